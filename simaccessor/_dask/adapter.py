"""A log that Dask holds, as a table that reads itself as runs."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, Self

import dask
import numpy as np
import pandas as pd
import xarray as xr

from .._data.adapter import Carry, LogAdapter, Tidy
from .._data.cube import CubeAdapter
from .._data.frame import FrameAdapter
from .._data.layout import Layout, Name, Names, as_names
from .._data.runs import AnyRuns, Runs
from .._errors import LayoutError, Notes, call
from .._roles.inference import find_runs, guess_keys, in_memory_adapter, to_runs
from .._stats import ragged
from .._stats.ragged import Array
from . import gathering, partitions, pending
from .roles import Roles
from .runs import LazyRunData, LazyRuns
from .sampling import PartitionSample, sample_partition

SAMPLED_ROWS = 200_000
"""A log with no more rows than this is analysed in memory."""
_MOST_SURVEYS = 4


class SampleAdapter(LogAdapter):
    """A few rows in place of the log's, with its names, its structure and its type of result."""

    def __init__(
        self, rows: pd.DataFrame, like: LogAdapter, layout: Layout, outputs: Collection[Name] = ()
    ) -> None:
        self._rows, self._like = FrameAdapter(rows.reset_index(drop=True)), like
        self._layout, self._outputs = layout, outputs
        self.names, self.size, self.masks_rows = self._rows.names, len(rows), like.masks_rows
        self.unnamed = like.unnamed
        self.data_names = tuple(
            n for n in self.names if n in like.data_names or n not in like.names
        )

    def stored_layout(self) -> Layout:
        return self._layout

    def column(self, name: Name) -> pd.Series:
        return self._rows.column(name)

    def take(self, name: Name, rows: Array) -> pd.Series:
        return self._rows.take(name, rows)

    def stretches(self, name: Name) -> Array:
        return self._rows.stretches(name)

    def may_be_key(self, name: Name) -> bool:
        return name not in self._outputs

    def arranged(self, layout: Layout, responses: Names) -> Self:
        self._like = self._like.arranged(layout, responses)
        return self

    def expanded(self, names: Names) -> Names:
        return self._like.expanded(names)

    def check_covered(self, layout: Layout) -> None:
        self._like.check_covered(layout)

    def varies_along_runs(self, name: Name) -> bool:
        return self._like.varies_along_runs(name)

    def with_layout(self, layout: Layout) -> Any:
        return self._like.with_layout(layout)

    def cut(self, keep: Array, carry: Carry | None, fixed: Collection[Name], layout: Layout) -> Any:
        raise LayoutError("This needs every row at hand. Call .compute() on the log first.")

    def as_log(self, tidy: Tidy, layout: Layout) -> Any:
        return self._like.as_log(tidy, layout)

    def as_table(self, tidy: Tidy) -> Any:
        return self._like.as_table(tidy)


class LazyAdapter(SampleAdapter):
    """Knows the names and the layout without computing. It has no rows of its own."""

    def __init__(self, log: Any) -> None:
        self.log = log
        self.is_cube = isinstance(log, xr.Dataset | xr.DataArray)
        self.like = CubeAdapter(log) if self.is_cube else FrameAdapter(log._meta)
        rows = pd.DataFrame(columns=list(self.like.names))
        super().__init__(rows, self.like, self.like.stored_layout())

    def is_loaded(self, name: Name) -> bool:
        return False

    def likely_keys(self, spoken_for: Names = ()) -> Layout:
        """The layout with the keys that the names suggest."""
        return guess_keys(self, spoken_for=spoken_for)

    def sample(self, count: int) -> pd.DataFrame:
        layout = self.likely_keys()
        surveys = _surveyed(self._partitions(layout, ()), layout, ())
        return gathering.joined([each.rows for each in surveys if each]).head(count)

    def to_runs(
        self, notes: Notes, responses: Any, sequential: bool, regressors: Names | None
    ) -> AnyRuns:
        """Small logs, summaries, and rows that may or may not be runs come into memory."""
        pending.compute_pending(self.log, notes)
        if self.stored_layout().summary is None:
            runs = self.remote_runs(notes, responses, sequential, regressors, unless_small=True)
            if runs is not None:
                return runs
        self._in_memory.by = self.by
        return to_runs(
            self._in_memory, notes, responses, sequential=sequential, regressors=regressors
        )

    @cached_property
    def _in_memory(self) -> LogAdapter:
        log = self.log.compute()
        if self.is_cube or in_memory_adapter(log).stored_layout() != Layout():
            return in_memory_adapter(log)
        # A shuffle drops the partitions' attrs.
        return in_memory_adapter(in_memory_adapter(log).with_layout(self.stored_layout()))

    def remote_runs(
        self,
        notes: Notes,
        responses: Any,
        sequential: bool,
        regressors: Names | None = None,
        *,
        unless_small: bool = False,
    ) -> LazyRuns | None:
        named = () if responses is None else as_names("responses", responses, self.names)
        layout = self.likely_keys((*named, *(regressors or ()), *self.by))
        spanning = named or layout.responses or ()
        for _ in range(_MOST_SURVEYS):
            parts = self._partitions(layout, regressors or ())
            surveys = _surveyed(parts, layout, spanning)
            found = [each for each in surveys if each is not None]
            is_whole = all(len(each.rows) == each.size for each in found)
            if not found or (is_whole and unless_small):
                return None
            table, noted = self._stand_in(found, is_whole), Notes()
            runs = find_runs(table, noted, responses, sequential=sequential, regressors=regressors)
            if runs.rows_are_ambiguous or (runs.layout.summary and unless_small):
                return None
            surveyed, layout = layout, runs.layout
            if _key_roles(surveyed) == _key_roles(layout):
                notes.extend(noted)
                return self._located(replace(runs, notes=notes), parts, surveys, spanning, named)
        fix = call("layout")
        raise LayoutError(f"The keys of this log are not clear. Declare them with {fix}.", fix)

    def _partitions(self, layout: Layout, regressors: Names) -> list[Any]:
        if isinstance(self.like, CubeAdapter):
            return partitions.CubeChunks.of(self.like, layout, regressors).delayed()
        return partitions.of_frame(self.log)

    def _stand_in(self, surveys: list[PartitionSample], is_whole: bool) -> SampleAdapter:
        # After a cut, the partitions know more of the layout than could be said beforehand.
        own, layout = {each.stored for each in surveys} - {Layout()}, self.stored_layout()
        layout = own.pop() if len(own) == 1 and layout not in own else layout
        outputs = set() if is_whole else {name for each in surveys for name in each.outputs}
        rows = gathering.joined([each.rows for each in surveys])
        table = SampleAdapter(rows, self.like, layout, outputs)
        table.is_sample, table.by = not is_whole, self.by
        return table

    def _located(
        self,
        runs: Runs,
        parts: list[Any],
        surveys: list[PartitionSample | None],
        spanning: Names,
        named: Names,
    ) -> LazyRuns:
        run_of_row = np.full(runs.table.size, -1)
        run_of_row[runs.grouping.rows(np.arange(runs.offsets[-1]))] = ragged.segment_ids(
            runs.offsets
        )
        held, sizes, start = [], [], 0
        for each in surveys:
            held.append(run_of_row[start + each.firsts] if each else run_of_row[:0])
            sizes.append(each.sizes if each else run_of_row[:0])
            start += len(each.rows) if each else 0
        roles = Roles(
            runs.layout, runs.columns, runs.selected, spanning, runs.clock, runs.has_one_row_each
        )
        whole = gathering.gather(
            parts, held, sizes, roles, None if self.is_cube else self.log._meta
        )
        runs.notes.extend(gathering.visit(whole[:1], [partial(roles.suspicions, named=named)])[0])
        found = {field.name: getattr(runs, field.name) for field in fields(AnyRuns)}
        source = LazyRunData[Runs](roles, whole, [()] * len(whole), runs.notes)
        return LazyRuns(**found, remote=source, partitions=held, sizes=sizes)


def _surveyed(parts: list[Any], layout: Layout, spanning: Names) -> list[PartitionSample | None]:
    share = -(-SAMPLED_ROWS // len(parts))
    look = partial(sample_partition, layout=layout, responses=spanning, sample_size=share)
    return list(dask.compute(*(gathering.in_one_task(look, part) for part in parts)))


def _key_roles(layout: Layout) -> tuple[Names, ...]:
    return layout.scenario or (), layout.replication or (), layout.time or ()
