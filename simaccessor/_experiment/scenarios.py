"""Scenarios, known by their factors' values and not by their place in a design."""

from __future__ import annotations

import copy
import enum
import hashlib
import inspect
import json
import math
import random
import re
from collections import deque
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import partial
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
_DEEPEST = 12
_STREAMS = (random.Random, np.random.RandomState, np.random.Generator)
"""Their state changes with use, and is no part of a level."""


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
    named = {"object": str(value) if isinstance(value, pd.Timestamp) else spelt(value)}
    return named if _is_spelt_in_full(value) else named | {"content": digest(value)}


def _is_spelt_in_full(value: Any) -> bool:
    """Return whether the value's name or ``repr`` is all that there is to know of it."""
    if inspect.isfunction(value):
        return "<" not in value.__qualname__ and not value.__closure__
    if inspect.isclass(value) or inspect.isbuiltin(value):
        return True
    text = repr(value)
    is_table = isinstance(value, pd.DataFrame | pd.Series | pd.Index | np.ndarray)
    return not (is_table or _ADDRESS.search(text) or "..." in text)


def digest(value: Any) -> str:
    """Return a short hash of all that a value holds, which is the same in every process."""
    text = json.dumps(_content(value, frozenset()), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _content(value: Any, within: frozenset[int]) -> Any:
    if value is None or isinstance(value, bool | int | float | str | enum.Enum | np.number):
        return label(value)
    if id(value) in within or len(within) > _DEEPEST or isinstance(value, _STREAMS):
        return None
    of = partial(_content, within=within | {id(value)})
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        table = pd.DataFrame(value)
        return [
            of(each.to_numpy())
            for each in (table.index, table.columns, *(c for _, c in table.items()))
        ]
    if isinstance(value, np.ndarray):
        cells = (
            of(value.ravel().tolist())
            if value.dtype == object
            else hashlib.sha256(value.tobytes()).hexdigest()
        )
        return [value.shape, str(value.dtype), cells]
    if isinstance(value, Mapping):
        return {spelt(name): of(each) for name, each in value.items()}
    if isinstance(value, list | tuple | deque | Set):
        return (sorted if isinstance(value, Set) else list)(
            json.dumps(of(each), sort_keys=True) for each in value
        )
    if isinstance(value, partial):
        return of([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return [value.__name__, of(value.__self__)]
    if inspect.isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return of([value.__code__, value.__defaults__, value.__kwdefaults__, cells])
    if inspect.iscode(value):
        return [value.co_code.hex(), value.co_names, of(value.co_consts)]
    if type(value).__module__.startswith("scipy.stats") and hasattr(value, "dist"):
        support = getattr(value.dist, "xk", None), getattr(value.dist, "pk", None)
        return [value.dist.name, of([value.args, value.kwds, support])]
    if inspect.isclass(value) or inspect.ismodule(value):
        return value.__name__
    slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
    return [spelt(value), of(getattr(value, "__dict__", slots))]


def unshared(value: Any) -> Any:
    """Return the value with its containers copied, so that a model cannot change it for others.

    Other objects stay the same ones: a copied distribution would repeat its random numbers.
    """
    if type(value) in (list, tuple):
        return type(value)(map(unshared, value))
    if isinstance(value, dict):
        copied = copy.copy(value)
        for name, each in value.items():
            copied[name] = unshared(each)
        return copied
    is_container = isinstance(value, set | deque | np.ndarray | pd.DataFrame | pd.Series)
    return value.copy() if is_container else value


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
        if "object" in (stand_in := str(label(value))) and not isinstance(value, str):
            first = seen.setdefault(stand_in, value)
            if first is not value and digest(first) != digest(value):
                raise ValueError(
                    f"Different values of {name!r} all read {spelt(value)}, so a log could not "
                    "tell their scenarios apart. Use names as levels, and let the model look "
                    "them up."
                )
