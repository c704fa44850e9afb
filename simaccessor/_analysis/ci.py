"""Confidence intervals for the mean, by the method that the caller chose."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._data.layout import Name
from .._data.runs import AnyRuns
from .._errors import check_choice
from .._roles import checks
from .._stats import long_run_variance, mean
from .._stats.intervals import Estimates, Status, student
from .._stats.ragged import Array
from .._stats.trace import AnyTrace
from .tables import REMEDIES, IntervalRows, Remedies, interval_table, joint_level, method_names

METHODS = ("auto", "t", "batch", *long_run_variance.ESTIMATORS)
_BATCH_REMEDIES = REMEDIES | {
    Status.SHORT: "the batch means are not independent; use fewer batches, or run longer"
}


@dataclass(frozen=True)
class Estimation:
    runs: AnyRuns
    """As they were read: rows without replication or time may have become replications."""
    trace: AnyTrace
    estimates: Estimates
    method: Array | str
    extras: Mapping[str, Array] = field(default_factory=dict)
    """Further columns for the table."""


def estimate(
    runs: AnyRuns, name: Name, method: str, derive: Callable[[AnyRuns], AnyTrace] | None = None
) -> Estimation:
    """Return a response's mean in each scenario. ``derive`` gives other records to average."""
    trace_in = derive or (lambda read: read.trace(name))
    if runs.rows_are_ambiguous and method == "t":
        rows = runs.in_memory().row_by_row()
        trace, short = trace_in(rows), checks.is_serially_correlated(trace_in(runs).in_memory())
        sample = mean.run_means(trace, rows.scenario_offsets)
        return Estimation(rows, trace, student(sample, short=short), "t")
    if method == "auto":
        runs = checks.resolve_rows(runs, [name])
    trace = trace_in(runs)
    return Estimation(runs, trace, *_by_method(runs, trace, method))


def ci(
    runs: AnyRuns,
    estimator: Callable[[AnyRuns, Name, str], Estimation] = estimate,
    own_remedies: Remedies | None = None,
    *,
    method: str,
    simultaneous: bool,
    level: float,
) -> Any:
    """Return the interval table. Variance reduction brings its own estimator and remedies."""
    check_choice("method", method, METHODS)
    found = {name: estimator(runs, name, method) for name in runs.selected}
    each_level = (
        joint_level(level, [e.estimates for e in found.values()]) if simultaneous else level
    )
    findings = [
        IntervalRows(
            name,
            each.estimates.at(each_level),
            each.method,
            runs.is_state(name),
            extras=each.extras,
        )
        for name, each in found.items()
    ]
    is_batched = method == "batch" or runs.layout.summary == "batches"
    remedies = _BATCH_REMEDIES if is_batched else REMEDIES
    return interval_table(runs, findings, level, remedies | dict(own_remedies or {}))


def _by_method(runs: AnyRuns, trace: AnyTrace, method: str) -> tuple[Estimates, Array | str]:
    groups, terminating = runs.scenario_offsets, runs.terminating
    if method in long_run_variance.ESTIMATORS:
        estimator = long_run_variance.ESTIMATORS[method]
        return mean.within_runs(trace, groups, estimator, terminating=terminating), method
    if runs.layout.summary == "batches":
        return mean.on_batch_means(trace, groups, terminating=terminating), "batch"
    if method == "batch":
        return mean.batched(trace, groups, terminating=terminating), "batch"
    if method == "t":
        return mean.across_runs(trace, groups, terminating=terminating), "t"
    estimates, is_within = mean.automatic(trace, groups, terminating=terminating)
    return estimates, method_names(is_within)
