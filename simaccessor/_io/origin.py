"""What a call asks of its readers, how they answer back, and how names are matched."""

from __future__ import annotations

import fnmatch
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, SupportsIndex

import pandas as pd

from .._data.layout import ROLES, Name
from .._errors import LayoutError, counted, listed, reporting_notes
from .._roles.vocabulary import plain

_MOST_REMARKS_OF_A_KIND = 3


class ReadError(LayoutError):
    """A file cannot be read as a log. The message names the file, the cause and the way out."""


class NoLogError(ReadError):
    """The file holds no records that we know. Among the files of a folder it is passed over."""


@dataclass(frozen=True)
class Request:
    """The caller's arguments. ``None`` leaves a matter to the content."""

    roles: Mapping[str, Any] = field(default_factory=dict)
    format: str = "auto"
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    skiprows: int | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if unknown := [name for name in self.roles if name not in ROLES]:
            raise TypeError(
                f"{listed(unknown)} is no argument of this function. The roles are "
                f"{listed(ROLES, len(ROLES))}."
            )

    def declares(self, role: str) -> bool:
        return self.roles.get(role) is not None

    def names(self, *roles: str) -> list[Name]:
        """The columns that the caller gave any of these roles."""
        return [name for role in roles for name in as_list(self.roles.get(role))]


class Remarks:
    """The doubts about any number of files, summed up by kind."""

    def __init__(self) -> None:
        self._messages: dict[str, dict[str, None]] = defaultdict(dict)
        self._omissions: dict[str, dict[str, int]] = defaultdict(dict)

    def add(self, kind: str, message: str) -> None:
        self._messages[kind][message] = None

    def omit(self, noun: str, origin: str, count: int) -> None:
        self._omissions[noun][origin] = self._omissions[noun].get(origin, 0) + count

    def __iter__(self) -> Iterator[str]:
        for noun, counts in self._omissions.items():
            where = listed(counts, 2, quote=False)
            yield f"Left out {counted(sum(counts.values()), noun)} in {where}."
        for messages in self._messages.values():
            yield from list(messages)[:_MOST_REMARKS_OF_A_KIND]
            if (rest := len(messages) - _MOST_REMARKS_OF_A_KIND) > 0:
                yield f"There are {rest:,} more like that."


@contextmanager
def reporting_remarks() -> Iterator[Remarks]:
    """Gather remarks, and make them one warning once the work has succeeded."""
    with reporting_notes() as notes:
        remarks = Remarks()
        yield remarks
        for message in remarks:
            notes.add(message)


@dataclass
class Origin:
    """Where some records come from: a file, or the caller's frame."""

    name: str
    request: Request
    remarks: Remarks

    def error(self, cause: str, kind: type[ReadError] = ReadError) -> ReadError:
        return kind(f"{self.name}: {cause}")

    def flaw(self, kind: str, message: str) -> None:
        """Warn of something in the content. Of each kind, the first few are shown."""
        self.remarks.add(kind, f"{self.name}: {message}")

    def left_out(self, count: SupportsIndex, noun: str) -> None:
        if count:
            self.remarks.omit(noun, self.name, int(count))

    def chose(self, role: str, message: str) -> None:
        """Warn of a likely choice, unless the caller has settled that role."""
        if not self.request.declares(role):
            self.remarks.add(role, message)

    def cut_off(self, place: str) -> None:
        self.flaw(
            "cut", f"{place} is cut off, as a crashed run leaves it. What precedes it was read."
        )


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
