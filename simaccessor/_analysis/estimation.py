"""The estimate of one response's mean in each scenario, by the method that the caller chose."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from .._data.layout import Name
from .._data.runs import AnyRuns
from .._roles import checks
from .._stats import long_run_variance, mean
from .._stats.intervals import Estimates, student
from .._stats.ragged import Array
from .._stats.trace import AnyTrace
from .tables import method_names

METHODS = ("auto", "t", "batch", *long_run_variance.ESTIMATORS)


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
    """``derive`` gives records to average in place of the response's own."""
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
