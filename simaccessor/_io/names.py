"""The caller's names and patterns, against the spellings in a file."""

import fnmatch
import re
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from .._data.layout import Name
from .._roles.vocabulary import plain


def as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def matching(pattern: Name, names: Collection[Name]) -> list[Name]:
    """The name itself, or those that fit its ``*`` and ``?``. Brackets are part of many names."""
    if not isinstance(pattern, str) or pattern in names:
        return [name for name in names if name == pattern]
    literal_brackets = pattern.replace("[", "[[]")
    return [name for name in names if fnmatch.fnmatchcase(str(name), literal_brackets)]


def _folded(name: Name) -> str:
    return "".join(str(name).replace("_", " ").split()).casefold()


def respelt(table: pd.DataFrame, spellings: Collection[Name]) -> pd.DataFrame:
    """The table with these spellings for columns that differ only in case and spacing."""
    columns = set(table.columns)
    missing = {_folded(name): name for name in spellings if name not in columns}
    if not missing:
        return table
    renamed = {
        name: missing.pop(_folded(name))
        for name in table.columns
        if _folded(name) in missing and name not in spellings
    }
    return table.rename(columns=renamed) if renamed else table


def has_columns(table: pd.DataFrame, names: Iterable[str]) -> bool:
    return {*map(_folded, names)} <= {*map(_folded, table.columns)}


def is_summary(label: object) -> bool:
    """Whether it heads a row or a column that sums up the others."""
    return isinstance(label, str) and re.sub(r"9[059]", "", plain(label)) in _SUMMARIES


_SUMMARIES = {
    *("total", "totals", "grandtotal", "subtotal", "sum", "mean", "average", "avg", "median"),
    *("std", "stdev", "stddev", "sd", "standarddeviation", "variance", "halfwidth"),
    *("min", "minimum", "max", "maximum", "stderr", "stderror", "standarderror"),
    *("ci", "confidenceinterval", "cilower", "ciupper", "lowerci", "upperci"),
}
