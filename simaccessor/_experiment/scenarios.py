"""Scenarios, known by their factors' values and not by their place in a design."""

from __future__ import annotations

import enum
import hashlib
import inspect
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.layout import ATTRIBUTE
from .._errors import listed
from .factors import cells_of, column_of, is_several

REPLICATION = "replication"
SEED = "root_seed"
"""The columns that a log gets besides the factors and the model's own."""

Design = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Scenario(NamedTuple):
    key: int
    factors: dict[str, Any]

    @classmethod
    def of(cls, factors: dict[str, Any]) -> Scenario:
        """Return the scenario with its key, on which checkpoints and streams depend."""
        text = json.dumps(label(factors), sort_keys=True, separators=(",", ":"))
        return cls(int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]), factors)

    def spelt(self, most: int | None = 8) -> str:
        """Return ``servers=2, load=0.5``, for messages."""
        pairs = [f"{name}={spelt(value)}" for name, value in self.factors.items()]
        return listed(pairs, most or len(pairs), quote=False) or "the only scenario"


class Task(NamedTuple):
    scenario: Scenario
    replication: int

    @property
    def place(self) -> tuple[int, int]:
        return self.scenario.key, self.replication


def label(value: Any) -> Any:
    """Return JSON that stands for a value, and is the same in every process."""
    if isinstance(value, enum.Enum):
        return {"object": spelt(value)}
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        if not math.isfinite(value):
            return {"object": str(value)}
        return int(value) if value.is_integer() else value
    if isinstance(value, np.ndarray | np.number | np.bool_) and value.dtype.kind in "biuf":
        return label(value.tolist())
    if isinstance(value, Mapping):
        return {str(name): label(each) for name, each in value.items()}
    if isinstance(value, Set):
        return sorted(map(label, value), key=repr)
    if isinstance(value, list | tuple):
        return list(map(label, value))
    return {"object": str(value) if isinstance(value, pd.Timestamp) else spelt(value)}


def spelt(value: Any) -> str:
    """Return text that is as close to the code for a value as can be told."""
    if isinstance(value, enum.Enum):
        return f"{type(value).__name__}.{value.name}"
    if inspect.isroutine(value) or inspect.isclass(value):
        return str(value.__name__)
    if isinstance(value, float) and math.isinf(value):
        return f"float('{value}')"
    return _ADDRESS.sub("", repr(value))


def design_frame(design: Any) -> pd.DataFrame:
    """Return any accepted form of design as a frame with a column for each factor."""
    if design is None or isinstance(design, Mapping):
        frame = _from_mapping(design or {})
    elif isinstance(design, pd.Series):
        frame = _from_rows([design.to_dict()]) if design.name is None else design.to_frame()
    elif isinstance(design, pd.DataFrame):
        frame = _from_frame(design)
    elif isinstance(design, Sequence) and all(isinstance(row, Mapping) for row in design):
        frame = _from_rows(design)
    else:
        raise ValueError(
            f"The design must be a DataFrame with a row for each scenario, or a list of dicts, "
            f"not this {type(design).__name__}. simaccessor.design makes one from ranges."
        )
    if not len(frame):
        raise ValueError("The design has no rows, so there is nothing to run. Check its filter.")
    check_names(frame.columns.tolist())
    return frame


def check_names(names: list[Any]) -> None:
    odd = [name for name in names if not isinstance(name, str) or names.count(name) > 1]
    if odd:
        raise ValueError(
            f"The model gets the factors by name, so each needs a text name of its own, unlike "
            f"{listed(dict.fromkeys(odd))}. Rename the design's columns."
        )
    if taken := [name for name in names if name in (REPLICATION, SEED)]:
        raise ValueError(
            f"A factor cannot be called {listed(taken)}: the log gets a column of that name. Drop "
            "it from the design, or rename it."
        )


def _from_frame(design: pd.DataFrame) -> pd.DataFrame:
    if REPLICATION in design.columns and (SEED in design.columns or ATTRIBUTE in design.attrs):
        raise ValueError("This is a log, not a design. To add to it, pass it as extend=log.")
    named = [n for n in design.index.names if n is not None and n not in design.columns]
    frame = (design.reset_index(named) if named else design).reset_index(drop=True)
    frame.attrs = {}
    return frame


def _from_mapping(design: Mapping[str, Any]) -> pd.DataFrame:
    levels = {name: list(v) if is_several(v) else [v] for name, v in design.items()}
    if empty := [name for name, values in levels.items() if not values]:
        raise ValueError(f"The range of {listed(empty)} is empty. Give it a value or several.")
    if len(several := [name for name, values in levels.items() if len(values) > 1]) > 1:
        raise ValueError(
            f"{listed(several)} each have several values. For every combination, use "
            "simaccessor.design.factorial(factors); to pair them row by row, pd.DataFrame(factors)."
        )
    count = max(map(len, levels.values()), default=1)
    return _from_rows([{n: v[i % len(v)] for n, v in levels.items()} for i in range(count)])


def _from_rows(rows: Sequence[Mapping[Any, Any]]) -> pd.DataFrame:
    names = list(dict.fromkeys(name for row in rows for name in row))
    if gaps := [name for name in names if not all(name in row for row in rows)]:
        raise ValueError(f"Some scenarios lack {listed(gaps)}. Give every factor in each of them.")
    values = {name: column_of(row[name] for row in rows) for name in names}
    return pd.DataFrame(values, index=pd.RangeIndex(len(rows)))


def scenarios_in(frame: pd.DataFrame) -> list[Scenario]:
    """Return a scenario for each row."""
    cells = {name: cells_of(frame[name]) for name in frame.columns}
    for name, values in cells.items():
        check_distinguishable(name, values)
    return [Scenario.of({n: c[row] for n, c in cells.items()}) for row in range(len(frame))]


def check_distinguishable(name: str, values: Iterable[Any]) -> None:
    seen: dict[str, Any] = {}
    for value in values:
        if isinstance(stand_in := label(value), dict) and "object" in stand_in:
            first = seen.setdefault(str(stand_in), value)
            if first is not value and (first == value) is not True:
                raise ValueError(
                    f"Different values of {name!r} all read {spelt(value)}, so a log could not "
                    "tell their scenarios apart. Use names as levels, and let the model look "
                    "them up."
                )
