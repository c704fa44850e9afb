"""Columns that evidently separate configurations, in a log that does not say so."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.grouping import Grouping
from .._data.layout import Name
from .._stats import ragged
from .._stats.ragged import Array
from . import vocabulary

_LEAST_RUN_ROWS = 3
_LEAST_COUNTER_VALUES = 30
_MOST_BLOCKS = 20


class KeySearch:
    """Judges columns against the rows' replication labels, in the order they were written."""

    def __init__(self, table: LogAdapter, by_label: Grouping, ticks: Array | None) -> None:
        self._table, self._by_label, self._ticks = table, by_label, ticks
        self._label_count = len(by_label.offsets) - 1

    def sift(self, names: Iterable[Name]) -> tuple[list[Name], list[Name]]:
        """The columns that behave as keys do, and the labels that may or may not be keys."""
        certain, possible = [], []
        for name in names:
            if (coded := self._coded(name)) is None:
                continue
            values, count = coded
            is_text = not dtypes.is_numeric(self._table.cells(name))
            if self._may_be_outcome(name, values):
                continue
            if not self._varies(values):
                if not vocabulary.labels_runs(name) and self._is_shared(values, is_text):
                    certain.append(name)
            elif (cells := self._cells(values, count)) is not None:
                if self._is_crossed(cells) or self._marks_runs(values, cells):
                    certain.append(name)
                elif is_text and _labels_recur(cells):
                    possible.append(name)
        return certain, possible

    def splitting_runs(self, names: Iterable[Name]) -> list[Name]:
        """The columns under whose values a run seems to start again."""
        if self._clock_always_advances:
            return []
        return [
            name
            for name in names
            if (coded := self._coded(name)) is not None
            and self._varies(coded[0])
            and (cells := self._cells(*coded)) is not None
            and (
                self._marks_runs(coded[0], cells)
                or (self._ticks is None and self._is_crossed(cells))
            )
        ]

    def changing_along_runs(self, names: Iterable[Name]) -> list[Name]:
        """The columns that change while the clock of a single run goes on."""
        if not self._clock_always_advances:
            return []
        return [n for n in names if self._varies(self._by_label.sorted(self._table.codes(n)[0]))]

    def _may_be_outcome(self, name: Name, values: Array) -> bool:
        """Return whether a 0/1 column looks like a random outcome, not a factor."""
        cells = self._table.cells(name)
        if self._label_count not in (1, len(values)) or not dtypes.is_numeric(cells):
            return False
        if values.max() != 1 or not np.isin(dtypes.as_floats(cells), (0, 1)).all():
            return False
        counts = None if self._ticks is None else self._cells(values, 2)
        if counts is not None and self._runs_side_by_side(values, counts):
            return False
        as_written = self._table.codes(name)[0]
        spells = np.diff(np.flatnonzero(np.diff(as_written, prepend=-1, append=-1)))
        return len(np.unique(spells)) > 1

    def _varies(self, values: Array) -> bool:
        return bool(self._by_label.within_runs(values[1:] != values[:-1]).any())

    @cached_property
    def _clock_always_advances(self) -> bool:
        if self._ticks is None:
            return False
        ticks = self._by_label.sorted(self._ticks)
        return not self._by_label.within_runs(ticks[1:] <= ticks[:-1]).any()

    def _coded(self, name: Name) -> tuple[Array, int] | None:
        """The column as codes in label order, unless it cannot be a key."""
        cells = self._table.cells(name)
        if vocabulary.labels_rows(name):
            return None
        if dtypes.is_numeric(cells) and len(cells) == self._table.size:
            # A key has no value that occurs once; this spares hashing a continuous response.
            numbers = dtypes.as_floats(cells)
            if np.count_nonzero(numbers == np.fmax.reduce(numbers)) < 2:
                return None
        values, count = self._table.codes(name)
        if not 2 <= count <= self._table.size / 2 or _is_counter(name, cells, count):
            return None
        values = self._by_label.sorted(values)
        blank = values < 0
        return (np.where(blank, count, values), count + 1) if blank.any() else (values, count)

    @cached_property
    def _labels(self) -> Array:
        return ragged.segment_ids(self._by_label.offsets)

    def _cells(self, values: Array, count: int) -> Array | None:
        """The number of rows under each label and value, unless most would be empty."""
        if self._label_count * count > 4 * len(values):
            return None
        cells = np.bincount(self._labels * count + values, minlength=self._label_count * count)
        return cells.reshape(self._label_count, count)

    def _is_shared(self, values: Array, is_text: bool) -> bool:
        """For a column that is constant under each label: whether it groups the runs."""
        sharers = np.bincount(values[self._by_label.offsets[:-1]])
        if is_text or len(values) >= 2 * self._label_count:
            return _mostly_shared(sharers)
        return sharers.min() == sharers.max() > 1

    def _is_crossed(self, cells: Array) -> bool:
        """Whether the values split the rows more evenly than chance would."""
        if self._label_count == 1:
            return cells.min() == cells.max() > 1
        if not _labels_recur(cells):
            return False
        expected = np.outer(cells.sum(axis=1), cells.sum(axis=0)) / cells.sum()
        misfit = ((cells - expected) ** 2 / expected).sum()
        dof = (cells.shape[0] - 1) * (cells.shape[1] - 1)
        return cells.max() == 1 or scipy.special.chdtr(dof, misfit) < 1e-5

    def _marks_runs(self, values: Array, cells: Array) -> bool:
        """Whether the value changes only from one run to the next, whatever the runs' lengths."""
        if self._ticks is None:
            changes = np.count_nonzero(self._by_label.within_runs(values[1:] != values[:-1]))
            one_block_each = changes + self._label_count == np.count_nonzero(cells)
            is_long = cells[cells > 0].min() >= _LEAST_RUN_ROWS and cells.shape[1] <= _MOST_BLOCKS
            return (one_block_each and is_long) or self._changes_only_at_restarts(values)
        return self._changes_only_at_restarts(values) or self._runs_side_by_side(values, cells)

    def _changes_only_at_restarts(self, values: Array) -> bool:
        if self._ticks is None:
            restarts = np.diff(self._by_label.rows(np.arange(len(values)))) > 1
        else:
            restarts = np.diff(self._by_label.sorted(self._ticks)) < 0
        restarts[self._by_label.offsets[1:-1] - 1] = True
        run_values = values[np.concatenate([[True], restarts])]
        return (
            len(values) >= _LEAST_RUN_ROWS * len(run_values)
            and not (values[1:] != values[:-1])[~restarts].any()
            and (self._label_count == 1 or _mostly_shared(np.bincount(run_values)))
        )

    def _runs_side_by_side(self, values: Array, cells: Array) -> bool:
        """Whether each time recurs under every value, and never more often than the first."""
        assert self._ticks is not None
        ticks, offsets = self._by_label.sorted(self._ticks), self._by_label.offsets
        cell = self._labels * cells.shape[1] + values
        is_first = ticks == ragged.repeat(ragged.minima(ticks, offsets), offsets)
        at_start = np.bincount(cell[is_first], minlength=cells.size)
        if not np.array_equal(at_start > 0, cells.ravel() > 0):
            return False
        distinct, moment = np.unique(ticks, return_inverse=True)
        found, rows = np.unique(cell * len(distinct) + moment, return_counts=True)
        moments = len(np.unique(self._labels * len(distinct) + moment))
        return len(found) >= 1.2 * moments and bool(
            (rows <= at_start[found // len(distinct)]).all()
        )


def _labels_recur(cells: Array) -> bool:
    return bool((np.count_nonzero(cells, axis=0) > 1).all())


def _mostly_shared(sharers: Array) -> bool:
    return 2 * sharers[sharers > 1].sum() >= sharers.sum()


def _is_counter(name: Name, cells: pd.Series, count: int) -> bool:
    """Whether the column numbers the rows within each run."""
    if vocabulary.plain(name) in vocabulary.POSSIBLE_TIME:
        return count >= vocabulary.LEAST_DISTINCT_TIMES
    if count < _LEAST_COUNTER_VALUES or cells.dtype.kind not in "iu":
        return False
    return cells.min() in (0, 1) and cells.max() - cells.min() == count - 1
