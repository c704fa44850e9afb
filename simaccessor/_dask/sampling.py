"""What one partition tells of the log: which runs it has rows of, and a few telling rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.grouping import Grouping, group_rows
from .._data.layout import Layout, Name, Names
from .._roles.inference import in_memory_adapter, read_clock, unplaced_rows
from .._stats import ragged
from .._stats.ragged import Array

_OPENING_ROWS = 64
_STEPS = 10


@dataclass(frozen=True)
class PartitionSample:
    """A *fragment* is the partition's rows of one run. They count in the order of their keys."""

    rows: pd.DataFrame
    """Rows from which the rules for roles conclude what they would from all."""
    firsts: Array
    """Each fragment's first row among those."""
    sizes: Array
    size: int
    outputs: frozenset[Name]
    """The columns that change while a run goes on, and so are no keys."""
    stored: Layout


def fragments(table: LogAdapter, layout: Layout) -> tuple[Grouping, Array | None]:
    """The rows of each fragment as they were written, and the ticks."""
    grouping = group_rows(table, layout.scenario or (), layout.replication or ())
    ticks = read_clock(table, layout)[1]
    for rows in unplaced_rows(table, layout, ticks).values():
        grouping = grouping.without(rows)
    return grouping, ticks


def sample_partition(
    partition: Any, layout: Layout, responses: Names, sample_size: int
) -> PartitionSample | None:
    table = in_memory_adapter(partition).arranged(layout, responses)
    if not table.size:
        return None
    grouping, ticks = fragments(table, layout)
    others = [name for name in table.names if name not in layout.keys]
    telling = [np.linspace(0, table.size - 1, min(sample_size, table.size)).astype(np.int64)]
    for rows in unplaced_rows(table, layout, ticks).values():
        telling += [_first(rows & ~_blanks(table, name), 1) for name in others]
    outputs: set[Name] = set()
    if grouping.offsets[-1]:
        restarts, outputs = _restarts(table, grouping, ticks, others)
        grouping = grouping if ticks is None else grouping.by_time(ticks)
        places = [np.arange(min(_OPENING_ROWS, grouping.offsets[1])), *_ends(grouping.offsets)]
        places += [each for name in others for each in _witnesses(table, grouping, name)]
        telling += [restarts, grouping.rows(np.concatenate(places))]
    rows = np.unique(np.concatenate(telling))
    return PartitionSample(
        pd.DataFrame({name: table.take(name, rows) for name in table.names}),
        np.searchsorted(rows, grouping.first_rows),
        np.diff(grouping.offsets),
        table.size,
        frozenset(outputs),
        table.stored_layout(),
    )


def _restarts(
    table: LogAdapter, written: Grouping, ticks: Array | None, names: list[Name]
) -> tuple[Array, set[Name]]:
    """Rows around each place where a run may have begun anew, and what changes elsewhere."""
    if ticks is None:
        anew = np.diff(written.rows(np.arange(written.offsets[-1]))) > 1
    else:
        ticks = written.sorted(ticks)
        anew = ticks[1:] < ticks[:-1]
    anew = written.within_runs(anew)
    if np.count_nonzero(anew) > len(anew) // 10:  # The rows are mixed.
        anew[:] = False
    goes_on = written.within_runs(~anew)
    edges = np.concatenate([[0], np.flatnonzero(~goes_on) + 1, written.offsets[-1:]])
    rows = np.concatenate([*_ends(edges), (edges[:-1] + edges[1:]) // 2])
    changing = {n for n in names if (dtypes.changes(_in_order(table, written, n)) & goes_on).any()}
    return written.rows(rows), changing


def _witnesses(table: LogAdapter, grouping: Grouping, name: Name) -> list[Array]:
    """Places that show whether a column is blank, varies, rises or falls, and its extremes."""
    column, offsets = _in_order(table, grouping, name), grouping.offsets
    blank = column.isna().to_numpy()
    known = np.flatnonzero(~blank)
    if blank.any():
        column, offsets = column.take(known), np.searchsorted(known, offsets)
    together = ragged.neighbours(offsets)
    if dtypes.is_numeric(column):
        values = dtypes.as_floats(column)
        moves = [values[1:] > values[:-1], values[1:] < values[:-1]]
        extremes = [np.array([values.argmin(), values.argmax()])] if len(values) else []
    else:
        moves, extremes = [dtypes.changes(column)], []
    before = np.concatenate([_first(each & together, _STEPS) for each in moves])
    return [
        _first(blank, 3),
        *(known[each] for each in (*_ends(offsets), before, before + 1, *extremes)),
    ]


def _in_order(table: LogAdapter, grouping: Grouping, name: Name) -> pd.Series:
    return table.column(name) if grouping.order is None else table.take(name, grouping.order)


def _blanks(table: LogAdapter, name: Name) -> Array:
    return table.column(name).isna().to_numpy()


def _ends(offsets: Array) -> list[Array]:
    filled = np.diff(offsets) > 0
    return [offsets[:-1][filled], offsets[1:][filled] - 1]


def _first(marked: Array, count: int) -> Array:
    return np.flatnonzero(marked)[:count].copy()
