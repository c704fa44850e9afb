"""The log in ``extend=``, and the scenarios of a call that may have one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.warmup import Options as Cut
from .._data import dtypes
from .._data.layout import Layout, require_columns
from .._errors import Notes, listed
from .._stats.ragged import Array
from .measures import run_means
from .outputs import layout_of, time_of
from .scenarios import REPLICATION, SEED, Design, Scenario, design_frame, scenarios_in

_CHANCE_ROWS = 12
"""By chance, a log would not lack so many rows that new runs have before its first."""


@dataclass(frozen=True, eq=False)
class Earlier:
    log: pd.DataFrame
    layout: Layout
    design: pd.DataFrame
    scenarios: list[Scenario]
    positions: Array
    """Each row's scenario."""
    runs: Array
    """Each row's run."""
    places: list[tuple[int, int]]
    """Each run's scenario key and replication."""
    seed: int | None

    @classmethod
    def read(cls, log: Any, names: Sequence[str] | None) -> Earlier:
        """Return the log's scenarios and runs. ``names`` are the design's factors, if any."""
        if not isinstance(log, pd.DataFrame) or REPLICATION not in log.columns or log.empty:
            raise ValueError(
                f"extend= takes a DataFrame as run() returned it, with rows and a {REPLICATION!r} "
                f"column, unlike this {type(log).__name__}."
                + " Give its .log."
                * hasattr(log, "calls")
            )
        layout = layout_of(log)
        if layout.summary is not None and SEED not in log.columns:
            raise ValueError(
                f"The log in extend= holds summaries of {layout.summary}, which new runs would "
                "not match. Extend the log as run() returned it, and sum it up afterwards."
            )
        labels = log[REPLICATION]
        if labels.dtype.kind not in "iu" or labels.hasnans or labels.min() < 0:
            raise ValueError(
                f"The log's {REPLICATION!r} must number the replications from 0, as run() does, "
                "since each number stands for a stream."
            )
        keys = _factor_names(log, layout, names)
        codes = dtypes.combined_codes([log[name] for name in keys], len(log))
        positions, openings = _numbered(codes)
        design = log[keys].take(openings).reset_index(drop=True)
        design.attrs = {}
        scenarios = scenarios_in(design)
        runs, firsts = _numbered(positions * (int(labels.max()) + 1) + labels.to_numpy(np.int64))
        places = [
            (scenarios[position].key, replication)
            for position, replication in zip(
                positions[firsts].tolist(), labels.take(firsts).tolist(), strict=True
            )
        ]
        return cls(log, layout, design, scenarios, positions, runs, places, _seed_of(log))

    def seems_cut(self, new: pd.DataFrame) -> bool:
        """Return whether the runs lack their start, by the record, the clock or the index."""
        if self.layout.is_cut:
            return True
        time = time_of(new)
        if time in self.log.columns and time in new.columns and len(self.places) < len(self.log):
            is_alike = self.log[time].dtype.kind == new[time].dtype.kind != "O"
            if (
                is_alike
                and (new[time] < self.log[time].min()).mean() * len(self.log) > _CHANCE_ROWS
            ):
                return True
        if self.log.index.dtype.kind != "i" or len(self.places) == len(self.log):
            return False
        rows = pd.Series(self.log.index).groupby(self.runs)
        first, last = (dict(zip(self.places, e, strict=True)) for e in (rows.min(), rows.max()))
        return any(first.get((key, r + 1), 0) > end + 1 for (key, r), end in last.items())

    def outputs(self) -> dict[tuple[int, int], pd.DataFrame]:
        """Return each run's records, as the model returned them."""
        records = self.log.drop(columns=[*self.design.columns, SEED], errors="ignore")
        return dict(zip(self.places, (rows for _, rows in records.groupby(self.runs)), strict=True))

    def means(
        self, names: tuple[str, ...], notes: Notes, cut: Cut | None
    ) -> dict[tuple[int, int], Array]:
        records = self.log.drop(columns=[*self.design.columns, SEED], errors="ignore")
        means = run_means(records, self.runs, len(self.places), names, notes, cut)
        return dict(zip(self.places, means, strict=True))


def _numbered(codes: Array) -> tuple[Array, Array]:
    """Return the codes renumbered in order of appearance, and where each first appears."""
    numbers = pd.factorize(codes)[0]
    return numbers, np.unique(numbers, return_index=True)[1]


def _factor_names(log: pd.DataFrame, layout: Layout, names: Sequence[str] | None) -> list[str]:
    if layout.scenario is None:
        if names is None:
            raise ValueError(
                "The log in extend= has lost its layout, as it does in a CSV file. Give the design "
                "too, and crn=False if the log was made so."
            )
        keys = list(names)
    else:
        keys = [str(name) for name in dict.fromkeys([*layout.scenario, *(layout.factors or ())])]
    if names is not None and {*names} != {*keys}:
        raise ValueError(
            f"The design's factors are {listed(names)}, and those of the log in extend= are "
            f"{listed(keys)}. They must be the same."
        )
    require_columns("the factors of the log in extend=", keys, list(log.columns))
    return keys


def _seed_of(log: pd.DataFrame) -> int | None:
    if SEED not in log.columns:
        return None
    seeds = log[SEED].dropna().unique().tolist()
    if len(seeds) > 1:
        raise ValueError(
            f"The log in extend= joins experiments with the seeds {listed(seeds, 3)}. Extend each "
            "on its own."
        )
    return int(seeds[0]) if seeds else None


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
        """Return, by scenario key, the first replication after those of the earlier log."""
        following: Counter[int] = Counter()
        for key, replication in self.earlier.places if self.earlier else ():
            following[key] = max(following[key], replication + 1)
        return following


def _dtypes(frame: pd.DataFrame) -> dict[str, Any]:
    return {name: frame[name].dtype for name in frame.columns}
