"""Checks of the roles against whole runs: signs that a log is read otherwise than meant."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import scipy

from .._data import dtypes
from .._data.grouping import group_rows
from .._data.layout import Name
from .._data.runs import AnyRuns, Runs
from .._errors import call, given, listed
from .._stats import autocorrelation
from .._stats.moments import moments
from .._stats.ragged import Array
from .._stats.trace import Trace
from . import keys

_PROBED_RECORDS = 2000
_PROBED_ROWS = 100_000
_LEAST_RECORDS = 10
_STALE_GAPS = 50
_SIGNIFICANCE = 0.001
_LEAST_MOVES = 5
_LEAST_SHARE_BY_ONE = 0.75


def check_roles(runs: Runs) -> None:
    if runs.ticks is not None and runs.layout.summary is None:
        _undeclared_states(runs)
        _stale_end(runs)
        _merged_runs(runs)


def _undeclared_states(runs: Runs) -> None:
    states = runs.layout.states
    if states == ():
        return
    declared = (*states, *(runs.layout.responses or ())) if states else ()
    suspects = [
        name
        for name in runs.selected
        if name not in declared and (_looks_like_state(runs, name) or _follows_state(runs, name))
    ]
    if suspects:
        as_states = call("layout", states=[*(states or ()), *suspects])
        as_tallies = (
            call("layout", responses=list(runs.columns.responses))
            if states
            else call("layout", states=[])
        )
        runs.notes.add(
            f"Averaged over rows, though moving like a state on an irregular clock: "
            f"{listed(suspects)}. For the time average, use {as_states}; for a tally, "
            f"{as_tallies}.",
            as_states,
            as_tallies,
            kind="undeclared_state",
        )


def are_whole(values: Array) -> bool:
    """Return whether all the values are finite whole numbers."""
    return bool(np.isfinite(values).all() and not (values % 1).any())


def moves_like_state(values: Array, same_run: Array | None = None) -> bool:
    """Return whether a series goes up and down by one, as a queue's length does.

    ``same_run`` marks the neighbouring records of one run in a table, whose rows may repeat a
    value because another column changed. Without it, each record is a change of this series.
    """
    values = values[:_PROBED_RECORDS]
    if not are_whole(values):
        return False
    steps = np.diff(values) if same_run is None else np.diff(values)[same_run]
    moves = steps if same_run is None else steps[steps != 0]
    if len(moves) < _LEAST_MOVES or np.mean(np.abs(moves) == 1) < _LEAST_SHARE_BY_ONE:
        return False
    if same_run is None:
        return bool((moves < 0).any())
    # Every move of a yes-or-no tally is by one, but it repeats itself more often than a state.
    return np.ptp(values) > 1 or len(moves) >= 0.7 * len(steps)


def _looks_like_state(runs: Runs, name: Name) -> bool:
    values, rows = _opening(runs, name)
    same_run = np.diff(np.searchsorted(runs.offsets, rows, "right")) == 0
    return moves_like_state(values, same_run) and _is_irregular(np.diff(runs.time[rows])[same_run])


def _follows_state(runs: Runs, name: Name) -> bool:
    """Whether a declared state determines it, as the queue's length does ``busy``."""
    if not runs.layout.states:
        return False
    values, rows = _opening(runs, name)
    if len(rows) < _LEAST_RECORDS or not _is_irregular(np.diff(runs.time[rows])):
        return False
    distinct = len(np.unique(values))
    for state in runs.layout.states:
        held = runs.table.take(state, runs.grouping.rows(rows))
        levels, count = dtypes.codes(held)
        recurs = levels.min() >= 0 and 1 < distinct <= count <= len(rows) / 4
        if recurs and len(np.unique(np.column_stack([levels, values]), axis=0)) == count:
            return True
    return False


def _is_irregular(gaps: Array) -> bool:
    gaps = gaps[gaps > 0]
    return len(gaps) > 0 and np.mean(np.isclose(gaps, np.median(gaps), rtol=0.05, atol=0)) < 0.7


def _opening(runs: Runs, name: Name) -> tuple[Array, Array]:
    """A response's first records, and their rows."""
    if not dtypes.is_numeric(runs.table.cells(name)):
        return np.empty(0), np.empty(0, dtype=np.int64)
    probed = _PROBED_RECORDS
    while True:
        rows = np.arange(min(runs.offsets[-1], probed))
        values = dtypes.as_floats(runs.table.take(name, runs.grouping.rows(rows)))
        rows = rows[~np.isnan(values)][:_PROBED_RECORDS]
        if len(rows) == _PROBED_RECORDS or probed >= runs.offsets[-1]:
            return values[rows], rows
        probed *= 8


def _stale_end(runs: Runs) -> None:
    """An ``end`` that outlived a filter on time gives the last state most of the weight."""
    if runs.layout.end is None or runs.terminating or not any(map(runs.is_state, runs.selected)):
        return
    last = runs.time[runs.last_records]
    tail, recorded = runs.ends - last, last - runs.begins
    is_stale = (tail > recorded / 4) & (tail * runs.lengths > _STALE_GAPS * recorded)
    if is_stale[runs.lengths > 0].all() and runs.lengths.max() >= _LEAST_RECORDS:
        end = given("layout", end=runs.layout.end)
        again, rests = call("layout", end=...), call("layout", terminating=True)
        runs.notes.add(
            f"Every run falls silent long before {end}, so its last state weighs heavily. After "
            f"filtering or rescaling the time, declare {again} again; if the runs do come to "
            f"rest, use {rests}.",
            end,
            again,
            rests,
            kind="stale_end",
        )


def _merged_runs(runs: Runs) -> None:
    """Runs that were joined without a label show as a clock that starts again."""
    order, ticks = runs.grouping.order, runs.ticks
    if order is None or ticks is None or runs.table.masks_rows or runs.records is not None:
        return
    rows = order[: min(runs.offsets[1], _PROBED_ROWS)]
    as_written = ticks[np.sort(rows)]
    falls = -np.diff(as_written)
    falls = falls[falls > 0]
    overlap = 0 < len(falls) < len(rows) / _LEAST_RECORDS and as_written[-1] > as_written[0]
    if overlap and falls.min() > 0.4 * np.ptp(as_written) and not _has_missing_key(runs):
        fix = call("layout", replication=...)
        runs.notes.add(
            f"The clock starts again within one run{runs.where(0, ' at ')}, and the pieces were "
            f"merged in time order. If they are separate runs, label them and use {fix}; if not, "
            "sort the log by time.",
            fix,
            kind="clock_restarts",
        )


def _has_missing_key(runs: Runs) -> bool:
    """Return whether a column explains the restarts, which makes that column the fault."""
    layout = runs.layout
    if not layout.scenario:
        return False
    written = group_rows(runs.table, layout.scenario, layout.replication or ())
    return bool(keys.missing_keys(runs.table, layout, written, runs.ticks, ()))


def is_serially_correlated(trace: Trace) -> bool:
    """Von Neumann's two-sided test on the rows in their order, pooled over the scenarios."""
    everything = np.array([0, len(trace.starts)])
    score = autocorrelation.von_neumann(moments(trace.values, trace.offsets), everything, least=8)[
        0
    ]
    return 2 * scipy.special.ndtr(-abs(score)) < _SIGNIFICANCE


def resolve_rows(runs: AnyRuns, names: Iterable[Name], *derived: Trace) -> AnyRuns:
    """The reading that these responses, and any series derived from them, support."""
    if not runs.rows_are_ambiguous:
        return runs
    runs = runs.in_memory()
    if not any(map(is_serially_correlated, chain(map(runs.trace, names), derived))):
        return runs.row_by_row()
    clock, cut, label = call("layout", time=...), call("warmup"), call("layout", replication=...)
    runs.notes.add(
        "The rows are serially correlated, so they were read as one run, not as replications. "
        f"Name the clock with {clock} or start with {cut}; if the rows are replications, name "
        f"them with {label}.",
        clock,
        cut,
        label,
        kind="rows_as_one_run",
    )
    return runs
