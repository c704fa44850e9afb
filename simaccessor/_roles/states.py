"""Checks of the states: one that is not declared, and one that holds for longer than it did."""

import numpy as np
import pandas as pd

from .._data import dtypes
from .._data.frame import FrameAdapter
from .._data.layout import Name
from .._data.runs import Runs
from .._errors import call, given, listed
from .._stats import ragged
from .._stats.ragged import Array
from . import evidence, patterns, vocabulary
from .evidence import moves_like_state

PROBED_RECORDS = 20_000
LEAST_RECORDS = 10
_STALE_GAPS = 50
_LEAST_HOLES, _LONG_HOLE, _LEAST_SHARE_IN_HOLES = 3, 5, 0.05


def undeclared_states(runs: Runs) -> None:
    states = runs.layout.states
    if states == () and not runs.layout.lost_states:
        return
    declared = (*states, *(runs.layout.responses or ())) if states else ()
    is_irregular = has_irregular_clock(runs)
    suspects = [
        n for n in runs.selected if n not in declared and _seems_state(runs, n, is_irregular)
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


def _seems_state(runs: Runs, name: Name, is_irregular: bool) -> bool:
    is_derived = _descends_from_state(runs, name)
    if not (is_derived or is_irregular or runs.table.cells(name).hasnans):
        return False
    values, rows = _opening(runs, name)
    if not len(values) or not np.isfinite(values).all():
        return False
    owners = np.searchsorted(runs.offsets, rows, "right")
    same_run, gaps = np.diff(owners) == 0, np.diff(runs.time[rows]).astype(float)
    if not evidence.is_irregular(gaps[same_run]):
        return is_derived and len(rows) < LEAST_RECORDS * runs.count
    if is_derived or moves_like_state(values, same_run) or _follows_state(runs, values, rows):
        return True
    is_tally = vocabulary.suggests_tally(name) or rows_are_entities(runs, rows[owners == owners[0]])
    return not is_tally and patterns.predicts_next_record(
        values, gaps, same_run, is_named=vocabulary.suggests_state(name)
    )


def has_irregular_clock(runs: Runs) -> bool:
    stop = min(runs.offsets[-1], PROBED_RECORDS // 10)
    return evidence.is_irregular(np.diff(runs.time[:stop]))


def _descends_from_state(runs: Runs, name: Name) -> bool:
    """Return whether the column is new since the states were declared, and no tally explains it."""
    layout = runs.layout
    if layout.columns is None or name in layout.columns:
        return False
    tallies = [n for n in runs.table.data_names if n in layout.columns and not runs.is_state(n)]
    tallies = [n for n in tallies if n in runs.columns.responses or n in runs.columns.ignored]
    has_tallies = any(dtypes.is_numeric(runs.table.cells(n)) and n != "seed" for n in tallies)
    return bool(layout.lost_states) or (bool(layout.states) and not has_tallies)


def rows_are_entities(runs: Runs, rows: Array) -> bool:
    """Return whether each row has an identifier or a second time, as a patient's has."""
    for name, reason in runs.columns.ignored.items():
        is_entity = reason == "identifier" and vocabulary.names_entities(name)
        is_telling = is_entity or (reason != "identifier" and vocabulary.may_be_clock(name))
        if is_telling and runs.table.take(name, runs.grouping.rows(rows)).nunique() > 0.9 * len(
            rows
        ):
            return True
    return False


def _follows_state(runs: Runs, values: Array, rows: Array) -> bool:
    """Return whether a declared state determines it, as the queue's length does ``busy``."""
    if len(rows) < LEAST_RECORDS or not np.ptp(values) > 0:
        return False
    for state in runs.layout.states or ():
        held = dtypes.as_floats(runs.table.take(state, runs.grouping.rows(rows)))
        if np.isnan(held).any():
            continue
        order = np.argsort(held, kind="stable")
        is_same, steps = np.diff(held[order]) == 0, np.diff(values[order])
        is_monotone = (steps >= 0).all() or (steps <= 0).all()
        if not steps[is_same].any() and (is_same.mean() >= 0.75 or is_monotone):
            return True
    return False


def _opening(runs: Runs, name: Name) -> tuple[Array, Array]:
    """A response's first records, and their rows."""
    if not dtypes.is_numeric(runs.table.cells(name)):
        return np.empty(0), np.empty(0, dtype=np.int64)
    probed = PROBED_RECORDS
    while True:
        rows = np.arange(min(runs.offsets[-1], probed))
        values = dtypes.as_floats(runs.table.take(name, runs.grouping.rows(rows)))
        rows = rows[~np.isnan(values)][:PROBED_RECORDS]
        if len(rows) == PROBED_RECORDS or probed >= runs.offsets[-1]:
            return values[rows], rows
        probed *= 8


def stale_end(runs: Runs) -> None:
    """Warn of an ``end`` that outlived a change of the clock, and so stretches the last state."""
    layout = runs.layout
    if layout.end is None or runs.terminating or not any(map(runs.is_state, runs.selected)):
        return
    filled = runs.lengths > 0
    last = runs.time[runs.last_records]
    tail, recorded = runs.ends - last, last - runs.begins
    is_silent = (tail > recorded / 4) & (tail * runs.lengths > _STALE_GAPS * recorded)
    is_stale = is_silent[filled].all() and runs.lengths.max() >= LEAST_RECORDS
    if not is_stale and (tail[filled] > ragged.divide(recorded, runs.lengths)[filled]).any():
        is_stale = _outlived_its_clock(runs, tail[filled], last[filled].max())
    if is_stale:
        end = given("layout", end=runs.layout.end)
        again, rests = call("layout", end=...), call("layout", terminating=True)
        runs.notes.add(
            f"{'Every run falls' if is_silent[filled].all() else 'Runs fall'} silent long before "
            f"{end}, so its last state weighs heavily. After filtering or rescaling the time, or "
            f"joining logs, declare {again} again; if the runs do come to rest, use {rests}.",
            end,
            again,
            rests,
            kind="stale_end",
        )


def _outlived_its_clock(runs: Runs, tails: Array, last: float) -> bool:
    times, offsets = runs.time, runs.offsets
    if runs.records is not None:
        times, offsets = times[runs.records], runs.records_before(offsets)
    gaps = np.append(np.diff(times) * ragged.neighbours(offsets), 0)
    longest = ragged.maxima(gaps, offsets)[runs.lengths > 0]
    if runs.layout.extent is None:
        is_regular = not has_irregular_clock(runs) and runs.lengths.max() >= LEAST_RECORDS
        return is_regular and bool((tails > LEAST_RECORDS * longest).all())
    then, size = runs.layout.extent
    lost = then - runs.clock.absolute(last)
    if lost > 1e-14 * abs(then) and (size == runs.table.size or lost >= longest.max()):
        return True
    # Joined cubes keep the attrs of the first.
    was_joined = runs.table.masks_rows and runs.table.size > size
    return was_joined and bool((tails > np.maximum(2 * longest, tails.min())).any())


def dropped_rows(runs: Runs) -> None:
    """Warn where the index shows that a filter took rows from between a state's records."""
    table, states = runs.table, [name for name in runs.selected if runs.is_state(name)]
    if not (states and isinstance(table, FrameAdapter) and table.frame.index.dtype.kind == "i"):
        return
    if table.frame.index.name is not None or isinstance(table.frame.index, pd.RangeIndex):
        return
    opening = np.arange(min(runs.offsets[1], PROBED_RECORDS))
    rows = runs.grouping.rows(opening)
    skips, gaps = np.diff(table.frame.index.take(rows)), np.diff(runs.time[opening])
    is_hole, is_next = skips > 1, skips == 1
    if is_hole.sum() < _LEAST_HOLES or is_next.mean() < 0.5:
        return
    if gaps[is_hole].sum() <= _LEAST_SHARE_IN_HOLES * gaps.sum():
        return
    are_long = gaps[is_hole].mean() > _LONG_HOLE * gaps[is_next].mean()
    for name in states:
        # Rows in which the state was blank, or did not change, can go without harm.
        steps = np.abs(np.diff(dtypes.as_floats(table.take(name, rows))))
        is_broken = np.mean(steps[is_next] == 1) > 0.95 and np.mean(steps[is_hole] == 1) < 0.5
        if is_broken or (are_long and np.mean(steps[is_hole] > 0) > 0.5):
            grouped = call("ci", by=...)
            runs.notes.add(
                f"The index shows that rows were dropped from within the runs, so {name!r} held "
                "its last value through their time. For its mean over a part of the time, keep "
                f"all rows, mark that part in a column and use {grouped}. If the state did hold, "
                "reset the index.",
                grouped,
                kind="dropped_rows",
                subject=name,
            )
