"""Interval tables, and the one warning that sums up their doubtful rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import Name, unused_name
from .._data.runs import Runs
from .._stats import ragged
from .._stats.intervals import Estimates, Intervals, Status
from .._stats.ragged import Array
from . import results

REMEDIES = {
    Status.SHORT: "too few effectively independent observations; run longer or add replications",
    Status.DRIFTING: (
        "no steady state; cut the warm-up with sim.warmup(), run longer, or check that the system "
        "is stable. For runs with a natural start and end, use sim.layout(terminating=True)"
    ),
    Status.CONSTANT: "no variation; across replications, check that each has its own seed",
    Status.INSUFFICIENT: "no interval can be formed; add replications or observations",
}


@dataclass(frozen=True)
class IntervalRows:
    """Rows of an interval table for one response."""

    response: Name
    intervals: Intervals
    method: Array | str
    is_state: bool
    scenarios: Array | None = None
    """Each row's scenario, unless there is one row for each."""
    axis: Mapping[Any, Any] = field(default_factory=dict)
    """A column that tells a response's rows apart, such as the quantile."""
    extras: Mapping[str, Array] = field(default_factory=dict)
    """Columns to follow the usual ones."""


def method_names(is_within_one_run: Array) -> Array:
    return np.where(is_within_one_run, "cosine", "t").astype(object)


def joint_level(level: float, estimates: Iterable[Estimates]) -> float:
    """Bonferroni's level for each interval, which holds however they depend on each other."""
    count = sum(np.count_nonzero(each.std_error > 0) for each in estimates)
    return 1 - (1 - level) / max(int(count), 1)


def interval_table(
    runs: Runs,
    findings: Sequence[IntervalRows],
    level: float,
    remedies: Mapping[Status, str] = REMEDIES,
) -> Any:
    sizes = [len(finding.intervals.estimate) for finding in findings]
    scenarios = np.concatenate(
        [
            np.arange(size) if f.scenarios is None else f.scenarios
            for f, size in zip(findings, sizes, strict=True)
        ]
    )
    order = np.argsort(scenarios, kind="stable")
    owners = ragged.segment_ids(ragged.offsets_of(np.array(sizes)))
    parts = [interval_columns(finding, level) for finding in findings]
    values = {
        column: np.concatenate([part[column] for part in parts])[order] for column in parts[0]
    }
    responses = pd.Series([f.response for f in findings]).take(owners[order])
    axes = {"response": responses} | {
        unused_name(name, {"response", *values}, set()): pd.concat(
            [pd.Series(f.axis[name]) for f in findings]
        ).take(order)
        for name in findings[0].axis
    }
    first_runs = runs.scenario_offsets[scenarios[order]]
    named = results.naming(runs, responses, first_runs)

    def describe(row: int) -> str:
        places = (f", {name}={axes[name].iloc[row]}" for name in axes if name != "response")
        return named(row) + "".join(places)

    results.report_rows(runs.notes, values["status"], describe, "intervals", remedies)
    values["status"] = results.status_names(values["status"])
    return runs.table.as_table(results.tidy(runs, scenarios[order], axes, values))


def interval_columns(finding: IntervalRows, level: float) -> dict[str, Array]:
    intervals, size = finding.intervals, len(finding.intervals.estimate)
    return {
        "estimate": intervals.estimate,
        "lower": intervals.lower,
        "upper": intervals.upper,
        "half_width": intervals.half_width,
        "std_error": intervals.std_error,
        "dof": intervals.dof,
        "n": intervals.n,
        "level": np.full(size, float(level)),
        "method": np.broadcast_to(np.asarray(finding.method, dtype=object), size),
        "weighting": np.full(size, results.weighting(finding.is_state), dtype=object),
        "status": intervals.status,
        **finding.extras,
    }
