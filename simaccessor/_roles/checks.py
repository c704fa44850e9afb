"""Checks of the roles against whole runs: signs that a log is read otherwise than meant."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import scipy

from .._data import dtypes
from .._data.layout import Name
from .._data.runs import AnyRuns, Runs
from .._errors import listed
from .._stats import autocorrelation
from .._stats.moments import moments
from .._stats.ragged import Array
from .._stats.trace import Trace

_PROBED_RECORDS = 2000
_PROBED_ROWS = 100_000
_LEAST_RECORDS = 10
_STALE_GAPS = 50
_SIGNIFICANCE = 0.001


def check_roles(runs: Runs) -> None:
    if runs.ticks is not None and runs.layout.summary is None:
        _undeclared_states(runs)
        _stale_end(runs)
        if not runs.notes.messages:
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
        silencer = f"responses={list(runs.columns.responses)!r}" if states else "states=[]"
        runs.notes.add(
            f"Averaged over rows, though moving like a state on an irregular clock: "
            f"{listed(suspects)}. For the time average, use "
            f"sim.layout(states={[*(states or ()), *suspects]!r}); for a tally, "
            f"sim.layout({silencer})."
        )


def _looks_like_state(runs: Runs, name: Name) -> bool:
    values, rows = _opening(runs, name)
    if not np.isfinite(values).all() or (values != np.round(values)).any():
        return False
    same_run = np.diff(np.searchsorted(runs.offsets, rows, "right")) == 0
    steps, gaps = np.abs(np.diff(values))[same_run], np.diff(runs.time[rows])[same_run]
    moves = steps[steps > 0]
    if len(moves) < 5 or np.mean(moves == 1) < 0.75:
        return False
    # Every move of a yes-or-no tally is by one, but it repeats itself more often than a state.
    if np.ptp(values) == 1 and len(moves) < 0.7 * len(steps):
        return False
    return _is_irregular(gaps)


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
        runs.notes.add(
            f"Every run falls silent long before end={runs.layout.end!r}, so its last state "
            "weighs heavily. After filtering or rescaling the time, declare sim.layout(end=...) "
            "again; if the runs do come to rest, use sim.layout(terminating=True)."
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
    if overlap and falls.min() > 0.4 * np.ptp(as_written):
        runs.notes.add(
            f"The clock starts again within one run{runs.where(0, ' at ')}, and the pieces were "
            "merged in time order. If they are separate runs, label them and use "
            "sim.layout(replication=...); if not, sort the log by time."
        )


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
    runs.notes.add(
        "The rows are serially correlated, so they were read as one run, not as replications. "
        "Name the clock with sim.layout(time=...) or start with sim.warmup(); if the rows are "
        "replications, name them with sim.layout(replication=...)."
    )
    return runs
