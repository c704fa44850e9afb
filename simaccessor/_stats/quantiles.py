"""Intervals for a quantile of one observation's distribution."""

import numpy as np
import scipy

from . import mean, ragged
from .empirical import Distribution, Sorted
from .intervals import Intervals, Status, t_quantile
from .moments import present
from .proportions import FEW_HITS, effective_hits
from .ragged import Array
from .trace import Tally, Trace


def of_independent_values(trace: Trace, groups: Array, q: float, level: float) -> Intervals:
    """Two order statistics of the runs' last values, with at most half the risk beyond each."""
    values, offsets = present(trace.last(), groups)
    pooled, each = Tally.of(values, offsets), np.arange(len(groups))
    sample, counts = Sorted.of(pooled, each), pooled.counts
    lower, upper = (
        ragged.pick(sample.values, offsets[:-1] + ranks - 1, (ranks >= 1) & (ranks <= counts))
        for ranks in (_safe_ranks(counts, q, level), counts + 1 - _safe_ranks(counts, 1 - q, level))
    )
    status = np.where(np.isnan(upper - lower), Status.INSUFFICIENT, Status.OK)
    status = np.where(_is_constant(pooled, each), Status.CONSTANT, status)
    estimate = sample.quantiles(np.full(len(counts), q))
    return _finished(estimate, lower, upper, np.full(len(counts), np.inf), counts, status, level)


def _is_constant(trace: Trace, groups: Array) -> Array:
    lowest, highest = trace.range_of(groups)
    return (lowest == highest) & (ragged.sums(trace.counts, groups) > 1)


def _safe_ranks(counts: Array, q: float, level: float) -> Array:
    """The highest rank that exceeds the quantile with no more than the tail's probability."""
    low, high = np.zeros_like(counts), counts.copy()
    while (low < high).any():
        middle = (low + high + 1) // 2
        is_safe = (
            scipy.special.bdtr(np.maximum(middle - 1, 0), counts, q) <= (1 - level) / 2 + 1e-12
        )
        low, high = (
            np.where(is_safe, middle, low),
            np.where(is_safe, high, np.maximum(middle - 1, low)),
        )
    return low


def of_runs(
    trace: Trace, groups: Array, sample: Distribution, q: float, level: float
) -> tuple[Intervals, Array]:
    """Invert the interval for the share of the runs below the estimate.

    Also returns whether that interval came from within one run.
    """
    estimate = sample.quantiles(np.full(len(groups) - 1, q))
    # Nothing exceeds an estimate that is the largest value, so count what falls short of it.
    is_largest = estimate == sample.quantiles(np.ones(len(estimate)))
    threshold = np.where(is_largest, np.nextafter(estimate, -np.inf), estimate)
    is_below = trace.derived(np.less_equal, ragged.repeat(threshold, groups))
    share, is_within = mean.automatic(is_below, groups, terminating=True)
    below, above = share.arms(level)
    lower, upper = sample.quantiles(q - above), sample.quantiles(q + below)

    leaves_data = (q - above <= 0) | (q + below >= 1)
    is_rare = effective_hits(share) < FEW_HITS
    status = np.maximum(share.status, np.where(leaves_data | is_rare, Status.SHORT, Status.OK))
    # Even independent observations would have no order statistic this far out.
    counts = ragged.sums(trace.counts, groups)
    too_few = (_safe_ranks(counts, min(q, 1 - q), level) == 0) & (not trace.is_timed)
    status = np.where(too_few, Status.INSUFFICIENT, status)
    status = np.where(_is_constant(trace, groups), Status.CONSTANT, status)
    return _finished(estimate, lower, upper, share.dof, share.n, status, level), is_within


def _finished(
    estimate: Array,
    lower: Array,
    upper: Array,
    dof: Array,
    n: Array,
    status: Array,
    level: float,
) -> Intervals:
    is_constant = status == Status.CONSTANT
    lower, upper = (
        np.select([is_constant, status == Status.INSUFFICIENT], [estimate, np.nan], limit)
        for limit in (lower, upper)
    )
    std_error = (upper - lower) / 2 / t_quantile(level, dof)
    return Intervals.between(
        estimate, lower, upper, std_error, np.where(np.isinf(dof), np.nan, dof), n, status
    )
