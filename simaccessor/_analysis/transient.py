"""The mean across replications, at each time."""

from typing import Any

import numpy as np

from .._data.layout import Name
from .._data.runs import AnyRuns, Runs
from .._errors import LayoutError, advice, call, listed, option
from .._roles.inference import with_running_totals
from .._stats import ragged
from .._stats.intervals import Estimates, Status, student
from .._stats.moments import moments
from .._stats.ragged import Array
from .._stats.trace import State, Trace
from .tables import IntervalRows, Remedies, interval_table, joint_level

_GRID_STEPS = 100
_REMEDIES: Remedies = {
    Status.CONSTANT: "no variation at that time; past a common start, check each run's seed",
    Status.INSUFFICIENT: advice(
        "one replication has a record at that time; add more, or give {}",
        option("transient", times=...),
    ),
}


def transient(runs: Runs, *, times: Any, simultaneous: bool, level: float) -> Any:
    if ragged.sums(runs.lengths > 0, runs.scenario_offsets).max() < 2:
        fix = call("layout", replication=...)
        raise LayoutError(
            "transient() averages across replications, and no scenario has two. Name them with "
            f"{fix}.",
            fix,
        )
    runs = with_running_totals(runs).in_memory()
    slack = _rounding(runs)
    grid = _default_grid(runs, slack) if times is None else _given_grid(runs, times)
    found = {name: _across_replications(runs, name, grid, slack) for name in runs.selected}
    if times is not None:
        _check_reached(runs, grid, {name: slots for name, (_, _, slots) in found.items()})
    each_level = joint_level(level, [e for e, _, _ in found.values()]) if simultaneous else level
    axis = runs.layout.time[0] if runs.layout.time else "time"
    findings = [
        IntervalRows(
            name,
            estimates.at(each_level),
            "t",
            runs.is_state(name),
            scenarios,
            {axis: runs.clock.moments(grid[slots])},
        )
        for name, (estimates, scenarios, slots) in found.items()
    ]
    return interval_table(runs, findings, level, _REMEDIES)


def _rounding(runs: Runs) -> float:
    """Times this close are one time, as 0.3 and 0.1 + 0.2 are. It stays far below a whole tick."""
    if runs.time.dtype.kind != "f":
        return 0
    return min(1e-10 * float(np.nanmax(runs.ends) - np.nanmin(runs.begins)), 1e-3)


def _check_reached(runs: AnyRuns, grid: Array, slots: dict[Name, Array]) -> None:
    if not any(map(len, slots.values())):
        first, last = runs.clock.moments(np.array([np.nanmin(runs.begins), np.nanmax(runs.ends)]))
        raise ValueError(f"No run has a value at these times. Give times from {first} to {last}.")
    for name, reached in slots.items():
        lacking = np.bincount(reached, minlength=len(grid)) < len(runs.scenarios)
        if lacking.any():
            shown = listed(map(str, runs.clock.moments(grid[lacking])), quote=False)
            runs.notes.add(
                f"Rows for {name!r} are left out at {shown}, where a scenario has no value of "
                "it. Give times within the runs.",
                kind="times_not_reached",
                subject=name,
            )


def _default_grid(runs: Runs, slack: float) -> Array:
    """The recorded times if replications share them; else even steps."""
    rows = np.arange(runs.offsets[-1]) if runs.records is None else runs.records
    times = runs.time[rows]
    distinct, slots = np.unique(times, return_inverse=True)
    is_apart = np.append(True, np.diff(distinct) > slack)
    distinct, slots = distinct[is_apart], (np.cumsum(is_apart) - 1)[slots]
    run = np.searchsorted(runs.offsets, rows, "right") - 1
    is_new = np.append(True, (np.diff(slots) != 0) | (np.diff(run) != 0))
    scenario = ragged.segment_ids(runs.scenario_offsets)[run[is_new]]
    sharers = np.unique(scenario * len(distinct) + slots[is_new], return_counts=True)[1]
    if not runs.has_clock or np.mean(sharers > 1) >= 0.5 or len(distinct) <= _GRID_STEPS:
        return distinct
    return np.linspace(distinct[0], np.nanmax(runs.ends), _GRID_STEPS, endpoint=False)


def _given_grid(runs: AnyRuns, times: Any) -> Array:
    if np.ndim(times) != 1 or not len(times):
        raise ValueError(f"times={times!r} must be a list of times on the log's clock.")
    origin = np.array([np.nanmin(runs.begins)])
    return np.unique([runs.clock.moment("times", time, origin)[0] for time in times])


def _across_replications(
    runs: Runs, name: Name, grid: Array, slack: float
) -> tuple[Estimates, Array, Array]:
    """The estimates, and the scenario and the place in the grid of each."""
    trace, rows = runs.located_trace(name)
    if isinstance(trace, State):
        values, run, slots = _held(trace, grid, slack)
    else:
        times = runs.time if rows is None else runs.time[rows]
        values, run, slots = _binned(trace, times, grid - slack)
    cells = ragged.segment_ids(runs.scenario_offsets)[run] * len(grid) + slots
    order = np.argsort(cells, kind="stable")
    cells, counts = np.unique(cells[order], return_counts=True)
    return student(moments(values[order], ragged.offsets_of(counts))), *np.divmod(cells, len(grid))


def _held(trace: State, grid: Array, slack: float) -> tuple[Array, Array, Array]:
    """The value in force at each time within each run."""
    first = np.searchsorted(grid + slack, trace.begins, "left")
    counts = np.where(
        trace.counts > 0, np.searchsorted(grid - slack, trace.ends, "right") - first, 0
    )
    run, slots = np.repeat(np.arange(len(counts)), counts), ragged.ranges(first, counts)
    return trace.values[trace.holding(run, grid[slots] + slack)], run, slots


def _binned(trace: Trace, times: Array, grid: Array) -> tuple[Array, Array, Array]:
    """Each run's mean from each time up to the next."""
    slots = np.searchsorted(grid, times, "right") - 1
    within = slots >= 0
    run, slots = ragged.segment_ids(trace.offsets)[within], slots[within]
    firsts = np.flatnonzero(np.diff(run * len(grid) + slots, prepend=-1))
    means = ragged.means(trace.values[within], np.append(firsts, len(slots)))
    return means, run[firsts], slots[firsts]
