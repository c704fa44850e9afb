"""Which replications a call asks for."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._data import dtypes
from .._data.layout import unused_name
from .._errors import Notes, check_count, counted, listed
from .earlier import Earlier
from .factors import is_several
from .scenarios import Design, Scenario, Task, design_frame, scenarios_in

_EXTRA = ("extra_replications", "extra")
_MOST_REPLICATIONS = 10**8


@dataclass(frozen=True, eq=False)
class Scope:
    """The scenarios of a call: its design's, or else those of the log that it extends."""

    rows: list[Scenario]
    dtypes: dict[str, Any]
    earlier: Earlier | None

    @classmethod
    def read(cls, design: Design, extend: Any) -> Scope:
        frame = None if design is None and extend is not None else design_frame(design)
        if extend is None and frame is not None:
            return cls(scenarios_in(frame), _dtypes(frame), None)
        earlier = Earlier.read(extend, None if frame is None else list(frame.columns))
        rows = earlier.scenarios if frame is None else scenarios_in(frame)
        return cls(rows, _dtypes(pd.concat([earlier.design, frame])), earlier)

    @property
    def scenarios(self) -> dict[int, Scenario]:
        return {scenario.key: scenario for scenario in self.rows}

    def next_replications(self) -> Counter[int]:
        """For each scenario's key, the first label after those of the earlier log."""
        following: Counter[int] = Counter()
        for key, replication in self.earlier.places if self.earlier else ():
            following[key] = max(following[key], replication + 1)
        return following


def _dtypes(frame: pd.DataFrame) -> dict[str, Any]:
    return {name: frame[name].dtype for name in frame.columns}


def demanded(scope: Scope, replications: Any, notes: Notes) -> list[Task]:
    if isinstance(replications, xr.Dataset):
        cube = replications if replications.dims else replications.expand_dims("row")
        replications = cube.to_dataframe().reset_index()
    if isinstance(replications, pd.DataFrame):
        return _from_table(scope, replications, notes)
    if is_several(replications):
        counts = [check_count("replications", count, 0) for count in replications]
        if len(counts) != len(scope.rows):
            raise ValueError(
                f"replications= lists {counted(len(counts), 'number')} for a design of "
                f"{counted(len(scope.rows), 'row')}. Give one for each row, or one for all."
            )
    else:
        counts = [check_count("replications", replications, 1)] * len(scope.rows)
    # A row that the design repeats asks for further replications of its scenario.
    totals: Counter[int] = Counter()
    for scenario, count in zip(scope.rows, counts, strict=True):
        totals[scenario.key] += count
    _check_total(totals)
    return [Task(s, r) for key, s in scope.scenarios.items() for r in range(totals[key])]


def _from_table(scope: Scope, table: pd.DataFrame, notes: Notes) -> list[Task]:
    """What ``plan``, ``allocate`` or ``best`` asks for: the most, of a scenario's rows."""
    known = {s.key: s for s in (*(scope.earlier.scenarios if scope.earlier else ()), *scope.rows)}
    sizes = _sizes(table, is_extending=scope.earlier is not None)
    scenarios = scenarios_in(_keys(table, list(scope.dtypes)))
    if strangers := [scenario for scenario in scenarios if scenario.key not in known]:
        raise ValueError(
            f"The table in replications= has a row for {strangers[0].spelt()}, which is no "
            "scenario of this experiment. Make the table from this experiment's log."
        )
    if blank := [s.spelt() for s, size in zip(scenarios, sizes, strict=True) if np.isnan(size)]:
        notes.add(
            f"The table gives no number of replications in {counted(len(blank), 'row')} "
            f"({'; '.join(blank[:3])}), so those add none. Its status column says why."
        )
    most: Counter[int] = Counter()
    for scenario, size in zip(scenarios, np.nan_to_num(sizes), strict=True):
        most[scenario.key] = max(most[scenario.key], int(size))
    _check_total(most)
    first = scope.next_replications()
    return [Task(s, first[key] + r) for key, s in known.items() for r in range(most[key])]


def _check_total(counts: Counter[int]) -> None:
    if (total := counts.total()) > _MOST_REPLICATIONS:
        raise ValueError(
            f"replications= asks for {total:.3g} in all, too many to hold in memory. Try a wider "
            "half_width or relative in plan, a larger delta in best, or a total in allocate."
        )


def _sizes(table: pd.DataFrame, *, is_extending: bool) -> Any:
    found = [name for name in (_EXTRA if is_extending else ("needed",)) if name in table.columns]
    if not found and not is_extending and any(name in table.columns for name in _EXTRA):
        raise ValueError("The table asks for extra replications: add extend=log, with its log.")
    if not found:
        raise ValueError(
            "A table in replications= must come from sim.plan(), sim.allocate() or "
            f"sim.best(delta=...). This one has only {listed(table.columns, 12)}."
        )
    if "unit" in table.columns and len(units := {*table["unit"]} - {"replications"}):
        raise ValueError(
            f"The table asks for longer runs, in {listed(sorted(units))}, not for replications. "
            "Lengthen the model's run, or plan from two replications or more."
        )
    sizes = dtypes.as_floats(table[found[0]].infer_objects())
    if (sizes < 0).any() or np.isinf(sizes).any() or (np.ceil(sizes) > sizes).any():
        raise ValueError(f"The table's {found[0]!r} must hold whole numbers, 0 or more.")
    return sizes


def _keys(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The factors' columns. One that shares a name with a result has gained an underscore."""
    renamed = {name: unused_name(name, {name}, {*names}) for name in names}
    sources = {name: new if new in table.columns else name for name, new in renamed.items()}
    if missing := [name for name, source in sources.items() if source not in table.columns]:
        raise ValueError(
            f"The table in replications= has no column {listed(missing)}, so its scenarios are "
            "not known. Keep the factors' columns in it."
        )
    return pd.DataFrame({name: table[source] for name, source in sources.items()}, table.index)
