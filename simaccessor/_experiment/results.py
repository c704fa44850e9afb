"""What an experiment has made so far: as means to decide on, and as a log."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.warmup import Options as Cut
from .._errors import Notes, counted, given, listed
from .._stats.ragged import Array
from .execution import Failure
from .extend import Earlier
from .measures import drifting, measured, pooled, run_means
from .outputs import (
    Output,
    amended,
    joined,
    labelled,
    layout_of,
    seed_cell,
    stacked,
    with_layout,
)
from .scenarios import REPLICATION, SEED, Scenario
from .streams import Streams

_EXTEND = given("run", extend=...).spelt("extend=")


class Results:
    """Outputs and failures by their place: a scenario's key and a replication."""

    def __init__(
        self,
        dtypes: Mapping[str, Any],
        streams: Streams,
        required: tuple[str, ...],
        earlier: Earlier | None,
        notes: Notes,
        cut: Cut | None = None,
    ) -> None:
        self._dtypes, self._streams, self._required = dtypes, streams, required
        self._earlier, self._notes = earlier, notes
        self.outputs: dict[tuple[int, int], Output] = {}
        self.failures: dict[tuple[int, int], Failure] = {}
        self.scenarios = {s.key: s for s in earlier.scenarios} if earlier else {}
        self._given = set(earlier.places if earlier else ())
        self._cut = cut
        self._means: dict[tuple[int, int], Array] = {}
        self._series: dict[int, Array] = {}
        """The means of each scenario's first replications, as far as they were asked for."""

    @property
    def recuts(self) -> bool:
        """Whether a warm-up rule moves the cut, and so all means, as replications are added."""
        return self._cut is not None and self._cut.at is None

    @property
    def is_empty(self) -> bool:
        return not (self.outputs or self._earlier)

    def failed(self) -> list[Failure]:
        order = self._positions()
        return [self.failures[p] for p in sorted(self.failures, key=lambda p: (order[p[0]], p[1]))]

    def _positions(self) -> dict[int, int]:
        return {key: position for position, key in enumerate(self.scenarios)}

    def has(self, place: tuple[int, int]) -> bool:
        return place in self.outputs or place in self._given

    def means(self, scenario_runs: Sequence[tuple[Scenario, int]]) -> list[Array]:
        """Return the required responses' means in the first replications of each scenario.

        Each array has a row for each replication, which is NaN if that one failed.
        """
        names = self._required
        if self.recuts:
            return [pooled(self._recut(s.key, count), names) for s, count in scenario_runs]
        if self._earlier and not self._means:
            self._means = self._earlier.means(names, self._notes, self._cut)
        none = np.empty((0, 2 * len(names)))
        lacking = {
            s.key: [(s.key, r) for r in range(len(self._series.get(s.key, none)), count)]
            for s, count in scenario_runs
        }
        fresh = [
            p for own in lacking.values() for p in own if p in self.outputs and p not in self._means
        ]
        self._means.update(
            zip(fresh, self._means_of([self.outputs[p] for p in fresh]), strict=True)
        )
        blank = np.full(2 * len(names), np.nan)
        for key, places in lacking.items():
            added = [self._means.get(place, blank)[None] for place in places]
            self._series[key] = np.concatenate([self._series.get(key, none), *added])
        return [pooled(self._series[s.key][:count], names) for s, count in scenario_runs]

    def _means_of(self, outputs: Sequence[Output]) -> Array:
        names = self._required
        if all(isinstance(output, dict) for output in outputs):
            if outputs and self._cut is not None:
                raise ValueError(
                    "warmup= cuts records over time, but the model returns one row. Let it return "
                    "a DataFrame, or cut within the model."
                )
            if not outputs or all(name in outputs[0] for name in names):
                ones = [1] * len(names)
                return np.array([[each[n] for n in names] + ones for each in outputs], dtype=float)
        return run_means(*self._stacked(outputs), len(outputs), names, self._notes, self._cut)

    def _stacked(self, outputs: Sequence[Output]) -> tuple[pd.DataFrame, Array]:
        records, owners = stacked(outputs)
        if self._earlier:
            records = with_layout(records, amended(self._earlier.layout, records))
        return records, owners

    def drifting(self, scenario: Scenario, count: int) -> list[str]:
        """Return the required responses that drift in a scenario's first replications."""
        outputs = list(self._made(scenario.key, count).values())
        if all(isinstance(output, dict) for output in outputs):
            return []
        runs = measured(*self._stacked(outputs), self._required, Notes(), self._cut)
        return drifting(runs, self._required)

    @cached_property
    def _given_outputs(self) -> Mapping[tuple[int, int], Output]:
        return self._earlier.outputs() if self._earlier else {}

    def _made(self, key: int, count: int) -> dict[int, Output]:
        found = {
            r: self.outputs.get((key, r), self._given_outputs.get((key, r))) for r in range(count)
        }
        return {r: output for r, output in found.items() if output is not None}

    def _recut(self, key: int, count: int) -> Array:
        made, means = self._made(key, count), np.full((count, 2 * len(self._required)), np.nan)
        if made:
            means[list(made)] = self._means_of(list(made.values()))
        return means

    def log(self) -> pd.DataFrame:
        """Return all that has been made, by scenario and replication."""
        if self._earlier is None:
            log = self._new_rows()[0]
        else:
            log = self._earlier.log.assign(**{SEED: seed_cell(self._streams.seed)})
            if self.outputs:
                new, positions = self._new_rows()
                self._note_other_columns(log, new)
                if self._earlier.seems_cut(new):
                    self._notes.add(
                        f"Rows seem to have been cut from the runs in {_EXTEND}, and the new runs "
                        "are whole. Extend the uncut log, and cut the warm-up afterwards.",
                        _EXTEND,
                        kind="extended_cut_log",
                    )
                log = joined([log, new])
                positions = np.concatenate([self._earlier.positions, positions])
                order = np.lexsort((log[REPLICATION].to_numpy(), positions))
                log = log.take(order).reset_index(drop=True)
        names = tuple(self._dtypes)
        layout = replace(
            layout_of(log),
            scenario=names,
            factors=names,
            replication=(REPLICATION,),
            crn=self._streams.crn,
            sequential=None,
            is_antithetic=self._streams.antithetic or None,
            seeding=None if self._streams.seeding == "generator" else self._streams.seeding,
        )
        if rows := [output for output in self.outputs.values() if isinstance(output, dict)]:
            returned = set().union(*rows)
            layout = replace(layout, outputs=tuple(n for n in log.columns if n in returned))
        return with_layout(
            log, layout.marked("given", ["scenario", "factors", "replication", "crn"])
        )

    def _new_rows(self) -> tuple[pd.DataFrame, Array]:
        order = self._positions()
        places = sorted(self.outputs, key=lambda place: (order[place[0]], place[1]))
        outputs = [self.outputs[place] for place in places]
        self._note_missing_names(outputs)
        self._note_empty_runs(places)
        records, owners = stacked(outputs)
        positions, replications = np.array([(order[k], r) for k, r in places], np.int64)[owners].T
        scenarios, seed = list(self.scenarios.values()), self._streams.seed
        log = labelled(records, scenarios, self._dtypes, positions, replications, seed)
        return log, positions

    def _note_missing_names(self, outputs: Sequence[Output]) -> None:
        kinds = {tuple(output) for output in outputs if isinstance(output, dict)}
        if len(kinds) > 1 and (odd := set().union(*kinds) - set.intersection(*map(set, kinds))):
            self._notes.add(
                f"Only some replications returned {listed(sorted(odd))}, and the others have a "
                "blank there. If that is meant, let the model return NaN.",
                kind="uneven_outputs",
            )

    def _note_empty_runs(self, places: Sequence[tuple[int, int]]) -> None:
        if empty := [place for place in places if not len(self.outputs[place])]:
            key, replication = empty[0]
            self._notes.add(
                f"The model returned no rows in {counted(len(empty), 'replication')}, first in "
                f"replication {replication} of {self.scenarios[key].spelt()}. The log has no trace "
                "of those, which biases counts and totals. To keep one, return a row of NaN.",
                kind="empty_replications",
            )

    def _note_other_columns(self, earlier: pd.DataFrame, new: pd.DataFrame) -> None:
        ends = {*layout_of(earlier).end_column, *layout_of(new).end_column}
        if odd := ({*earlier.columns} ^ {*new.columns}) - ends:
            self._notes.add(
                f"{listed(sorted(map(str, odd)))} is in only the earlier or only the new "
                "replications, and blank in the others. Check that the model is the same.",
                kind="extended_other_columns",
            )
