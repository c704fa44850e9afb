"""Intervals for the mean of each group of runs."""

from dataclasses import replace

import numpy as np
import scipy

from . import autocorrelation, batching, long_run_variance, ragged, stationarity
from .intervals import Estimates, student, verdict
from .long_run_variance import Estimator
from .moments import Moments, moments, present
from .ragged import Array
from .trace import AnyTrace, Tally

_CORRELATED_ABOVE = 2.8
"""Von Neumann's score beyond which batch means are not taken as independent."""
_RUNS_DIFFER_BELOW = 1e-3


def run_means(trace: AnyTrace, groups: Array) -> Moments:
    """The means of each group's runs, leaving out runs without records."""
    return moments(*present(trace.means(), groups))


def lone_runs(trace: AnyTrace, groups: Array) -> tuple[Array, Array]:
    """The groups in which just one run has records, and those runs."""
    has_records = trace.counts > 0
    is_lone = ragged.sums(has_records, groups) == 1
    return np.flatnonzero(is_lone), np.flatnonzero(has_records & ragged.repeat(is_lone, groups))


def across_runs(trace: AnyTrace, groups: Array, *, terminating: bool) -> Estimates:
    """Student's t on the run means."""
    sample = run_means(trace, groups)
    check = not terminating and sample.counts.max() > 1
    return student(
        sample, drifting=stationarity.diagnose_replications(trace, groups)[0] if check else False
    )


def within_runs(
    trace: AnyTrace, groups: Array, estimator: Estimator, *, terminating: bool
) -> Estimates:
    """The mean of the run means, with a standard error that each run estimates for itself."""
    runs, groups = ragged.select(np.arange(groups[-1]), groups, trace.counts > 0)
    trace, counts = trace.take(runs), np.diff(groups)
    found, sample = stationarity.diagnose_runs(trace, estimator), run_means(trace, groups)
    total = ragged.reduce_ranges(np.hypot, found.std_error, groups[:-1], groups[1:], np.nan)
    shares = ragged.divide(found.std_error, ragged.repeat(total, groups))
    shares = np.where(found.std_error == 0, ragged.repeat(total == 0, groups), shares)
    dof = ragged.divide(1.0, ragged.sums(shares**4 / found.dof, groups))
    std_error = ragged.divide(total, counts)

    drifting = ragged.sums(found.drifting, groups) > 0
    if counts.max() > 1:
        drifting = np.where(
            counts > 1, stationarity.diagnose_replications(trace, groups)[0], drifting
        )
    effective_size = ragged.divide(counts, ragged.sums(1 / found.effective_size, groups))
    short = (
        (effective_size < stationarity.SHORT_BELOW)
        | drifting
        | _runs_differ(sample, std_error, dof)
    )
    return Estimates(
        estimate=sample.mean,
        std_error=std_error,
        dof=np.where(np.isnan(std_error), np.nan, dof.round(10)),
        n=ragged.sums(trace.counts, groups),
        status=verdict(
            np.where(sample.sd == 0, 0, std_error),
            short=short,
            drifting=drifting & (not terminating),
        ),
        skewness=np.nan_to_num(ragged.sums(found.skewness * shares**3, groups)),
    )


def automatic(trace: AnyTrace, groups: Array, *, terminating: bool) -> tuple[Estimates, Array]:
    """Across runs where there are several, else within the one; and whether it was within."""
    lone_groups, runs = lone_runs(trace, groups)
    estimates = across_runs(trace, groups, terminating=terminating)
    is_within = np.zeros(len(groups) - 1, dtype=bool)
    if len(runs):
        alone = np.arange(len(runs) + 1)
        within = within_runs(
            trace.take(runs), alone, long_run_variance.cosine, terminating=terminating
        )
        estimates = estimates.overwritten(lone_groups, within)
        is_within[lone_groups] = within.n > 1
    return estimates, is_within


def on_batch_means(batches: AnyTrace, groups: Array, *, terminating: bool) -> Estimates:
    """Student's t on the batch means of all the runs in each group."""
    batches = batches.in_memory()
    records, offsets = batches.records()
    each_run, pooled = (moments(batches.values[records], o) for o in (offsets, offsets[groups]))
    correlated = autocorrelation.von_neumann(each_run, groups, least=5) > _CORRELATED_ABOVE

    dof = np.maximum(each_run.counts - 1, 0)
    relative_sd = np.nan_to_num(ragged.divide(each_run.sd, ragged.repeat(pooled.sd, groups)))
    within = ragged.divide(ragged.sums(dof * relative_sd**2, groups), ragged.sums(dof, groups))
    std_error = np.sqrt(within) * pooled.std_error
    across = run_means(batches, groups)
    short = correlated | _runs_differ(across, std_error, ragged.sums(dof, groups))
    estimates = student(
        pooled, short=short, drifting=not terminating and drifts(batches, groups)[0]
    )
    # Copies of one run have many batches, but no more information.
    return replace(
        estimates,
        status=np.where(across.sd == 0, verdict(across.sd, short=False), estimates.status),
    )


def batched(trace: AnyTrace, groups: Array, *, terminating: bool) -> Estimates:
    """The plain mean, with the standard error of batch means whose number the data choose."""
    counts = batching.feasible_counts(batching.supported_counts(trace, groups), trace, groups)
    batches = Tally.of(*batching.by_count(trace, counts))
    estimates = on_batch_means(batches, groups, terminating=terminating)
    return replace(estimates, estimate=run_means(trace, groups).mean)


def drifts(trace: AnyTrace, groups: Array) -> tuple[Array, Array]:
    """Whether each group lacks a steady state, and the effective sample size of its runs."""
    lone_groups, runs = lone_runs(trace, groups)
    drifting, effective_size = stationarity.diagnose_replications(trace, groups)
    found = stationarity.diagnose_runs(trace.take(runs))
    drifting[lone_groups], effective_size[lone_groups] = found.drifting, found.effective_size
    return drifting, effective_size


def _runs_differ(means: Moments, std_error: Array, dof: Array) -> Array:
    """Whether run means vary more than a standard error from within the runs allows."""
    ratio = ragged.divide(means.std_error, std_error) ** 2
    pvalue = scipy.special.fdtrc(np.maximum(means.counts - 1, 1), np.maximum(dof, 1), ratio)
    return (pvalue < _RUNS_DIFFER_BELOW) | np.isinf(ratio)
