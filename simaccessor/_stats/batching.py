"""Batch means: how many batches a run supports, and their values."""

import numpy as np

from . import ragged, stationarity
from .moments import snapped
from .ragged import Array
from .trace import AnyTrace

REVEALING_COUNT = 20
"""Without a steady state no count is right; this many let a later test see the problem."""
_JUDGED_RUNS = 4
_FEWER_PER_SQUARED_SKEWNESS = 0.6


def supported_counts(trace: AnyTrace, groups: Array) -> Array:
    """How many nearly independent batches each group's runs hold; NaN if none can be told."""
    usable, groups = ragged.select(np.arange(groups[-1]), groups, trace.counts > 1)
    judged, groups = ragged.select(usable, groups, ragged.positions(groups) < _JUDGED_RUNS)
    found = stationarity.diagnose_runs(trace.take(judged))
    varies = found.std_error > 0
    # Averaging the batches' lengths keeps one run that happens to look calm from setting them.
    lengths = ragged.sums(np.where(varies, 1 / found.batches, 0), groups)
    counts = ragged.divide(ragged.sums(varies, groups), lengths)
    # Student's t does not allow for skew; longer batches have less of it.
    skewness = ragged.divide(
        np.abs(ragged.sums(found.skewness, groups)), ragged.sums(varies, groups)
    )
    counts = np.round(counts * (1 - _FEWER_PER_SQUARED_SKEWNESS * skewness**2))
    mostly_drifts = 2 * ragged.sums(found.drifting, groups) > ragged.sums(varies, groups)
    return np.where(mostly_drifts, np.nan, counts)


def feasible_counts(counts: Array, trace: AnyTrace, groups: Array) -> Array:
    """The groups' counts for each run, lowered where it has too few records."""
    counts = ragged.repeat(np.where(np.isnan(counts), REVEALING_COUNT, counts), groups)
    return np.minimum(counts, trace.counts).astype(np.int64)


def by_count(trace: AnyTrace, counts: Array) -> tuple[Array, Array]:
    """Equal batches, with the remainder off the start. A run too short for them has none."""
    widths = trace.whole(trace.extents / np.maximum(counts, 1))
    return _last_batches(trace, widths, np.where(widths > 0, counts, 0))


def by_size(trace: AnyTrace, size: float) -> tuple[Array, Array]:
    """As many batches of this length as fit, with the remainder off the start."""
    counts = trace.blocks_fitting(np.full(len(trace.counts), size))
    return _last_batches(trace, np.full(len(counts), size), counts)


def _last_batches(trace: AnyTrace, widths: Array, counts: Array) -> tuple[Array, Array]:
    rest = trace.after(np.maximum(trace.extents - widths * counts, 0))
    means, offsets = rest.block_means(widths, counts)
    return snapped(means, ragged.repeat(rest.last(), offsets)), offsets
