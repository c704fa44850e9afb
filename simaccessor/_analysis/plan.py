"""The replications or run length that a precision takes, and a fair share for each scenario."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.clock import CalendarClock
from .._data.runs import AnyRuns
from .._errors import advice, option
from .._stats import ragged, sample_size
from .._stats.intervals import Status, t_quantile
from .._stats.ragged import Array
from . import tables
from .scenario_means import ScenarioMeans, as_counts, only_response, scenario_means
from .tables import REMEDIES

_PLAN_REMEDIES = REMEDIES | {
    Status.SHORT: "the pilot is too short to show its variance; run longer, and plan again",
    Status.INSUFFICIENT: "the pilot gives no variance; it needs two replications, or one long run",
}


def plan(runs: AnyRuns, *, half_width: float | None, relative: float | None, level: float) -> Any:
    parts = [_plan(scenario_means(runs, n), half_width, relative, level) for n in runs.selected]
    values = {name: tables.interleaved([part[name] for part in parts]) for name in parts[0]}
    count = len(runs.scenario_offsets) - 1
    scenarios = np.repeat(np.arange(count), len(parts))
    responses, firsts = (
        tables.response_names(runs.selected, count),
        runs.scenario_offsets[scenarios],
    )
    pilots = values.pop("pilot_status")
    tables.report_statuses(runs, pilots, responses, firsts, "plans", _PLAN_REMEDIES)

    values |= {name: as_counts(values[name]) for name in ("n", "needed", "extra")}
    values["status"] = tables.status_names(values["status"])
    return runs.table.as_table(tables.tidy(runs, scenarios, {"response": responses}, values))


def _plan(
    means: ScenarioMeans, half_width: float | None, relative: float | None, level: float
) -> dict[str, Array]:
    found = means.estimates.at(level)
    size, varies = np.abs(found.estimate), found.std_error > 0
    near_zero = varies & (found.lower <= 0) & (found.upper >= 0) & (relative is not None)
    target = np.full(len(size), half_width, dtype=float) if relative is None else relative * size
    # Within a standard error of zero, not even the mean's order of magnitude is known.
    is_undefined = near_zero & (size < found.std_error)
    target[is_undefined] = np.nan
    tables.note_scenarios(
        means.runs,
        means.response,
        near_zero,
        "The interval for the mean contains zero",
        advice(
            "relative precision is undefined near zero. Ask for an absolute {}, or extend the "
            "pilot",
            option("plan", half_width=...),
        ),
        kind="mean_near_zero",
    )
    nearness = np.where(is_undefined, Status.INSUFFICIENT, near_zero * Status.SHORT)

    is_lone = (means.replications == 1) & (found.n > 1)
    length, unit = _run_lengths(means) if is_lone.any() else (found.n, "")
    made = np.where(is_lone, length, means.replications)
    longer = made * ragged.divide(found.half_width, target) ** 2
    if is_lone.any() and (trace := means.runs.trace(means.response)).is_periodic:
        each = ragged.divide(
            made, ragged.sums(trace.by_period().counts, means.runs.scenario_offsets)
        )
        longer = sample_size.whole(ragged.divide(longer, each)) * each
    longer = longer if unit in ("time", "seconds") else sample_size.whole(longer)
    more = sample_size.for_half_width(means.sd, target, level)
    if means.estimates.skewness.any():
        # The stretch for skew fades as the root of the number of replications.
        skewness = means.estimates.skewness * np.sqrt(np.minimum(ragged.divide(made, more), 1))
        later = replace(means.estimates, skewness=np.nan_to_num(skewness))
        stretch = ragged.divide(
            later.at(level).half_width, t_quantile(level, found.dof) * found.std_error
        )
        more = sample_size.for_half_width(means.sd * np.fmax(stretch, 1), target, level)
    needed = np.where(is_lone, longer, more)
    needed = np.where(found.half_width <= target, np.minimum(needed, made), needed)
    needed = np.where(found.std_error == 0, made, needed)
    return {
        "estimate": found.estimate,
        "half_width": found.half_width,
        "target": target,
        "n": made,
        "needed": needed,
        "extra": np.maximum(needed - made, 0),
        "unit": np.where(is_lone, unit, "replications").astype(object),
        "level": np.full(len(size), float(level)),
        "status": np.maximum(found.status, nearness),
        "pilot_status": found.status,
    }


def _run_lengths(means: ScenarioMeans) -> tuple[Array, str]:
    """The length of each scenario's runs together, and its unit."""
    runs = means.runs
    if runs.layout.summary == "batches":
        return means.estimates.n, "batches"
    if not runs.is_state(means.response):
        return means.estimates.n, "observations"
    ticks = ragged.sums(runs.trace(means.response).extents, runs.scenario_offsets)
    unit = "seconds" if isinstance(runs.clock, CalendarClock) else "time"
    return ticks / runs.clock.ticks_per_unit, unit


def allocate(runs: AnyRuns, *, total: int | None) -> Any:
    means = scenario_means(runs, only_response(runs, "allocate"))
    sd, made = means.sd, means.replications
    if total is None:
        needed = sample_size.equally_precise(sd, made)
    elif total < made.sum():
        raise ValueError(
            f"total={total:,} counts the replications made already, and the log has "
            f"{made.sum():,}. For {total:,} more, use total={total + made.sum()}."
        )
    else:
        needed = sample_size.within_total(sd, made, total) if made.any() else made
    values = {
        "std_dev": sd,
        "n": made,
        "needed": as_counts(needed),
        "extra": as_counts(needed - made),
        "unit": np.full(len(sd), "replications", dtype=object),
        "status": means.estimates.status,
    }
    return means.table(values, "allocations", _PLAN_REMEDIES)
