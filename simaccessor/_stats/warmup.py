"""The warm-up of each group of runs, from the average of its replications."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import mean, published_rules, ragged, transient
from .intervals import Status
from .moments import moments
from .ragged import Array
from .trace import Trace

_UNSETTLED_BELOW = 4.5
"""Runs with a smaller effective sample size look like random walks."""


@dataclass(frozen=True)
class Rule:
    cut: Callable[[Array], Array]
    """From rows of standardised block means to the number of blocks to drop."""
    block_size: Callable[[Array], Array]
    """From the records in a run to the records in a block."""
    watches_spread: bool = False


def _adaptive_size(records: Array) -> Array:
    return np.maximum(np.ceil(records / 1024), np.clip(records // 40, 1, 5))


RULES = {
    "auto": Rule(transient.auto, _adaptive_size, watches_spread=True),
    "mser": Rule(published_rules.mser, lambda records: np.full(len(records), 5.0)),
    "welch": Rule(published_rules.welch, _adaptive_size),
    "conway": Rule(published_rules.conway, _adaptive_size),
    "crossing": Rule(published_rules.crossing, np.ones_like),
    "autocorrelation": Rule(published_rules.autocorrelation, _adaptive_size),
    "schruben": Rule(published_rules.schruben, _adaptive_size),
}
_LEAST_BLOCKS = 6


def find(trace: Trace, groups: Array, rule: Rule) -> tuple[Array, Array]:
    """The length to drop from the runs of each group, and the status of what remains."""
    usable = trace.extents > 0
    records = np.nan_to_num(ragged.medians(np.where(usable, trace.counts, np.nan), groups))
    extents = np.nan_to_num(ragged.medians(np.where(usable, trace.extents, np.nan), groups))
    size = rule.block_size(records)
    counts = np.where(records >= _LEAST_BLOCKS * size, records // size, 0).astype(np.int64)
    widths = extents * size / np.maximum(records, 1)

    run_widths = ragged.repeat(widths, groups)
    run_counts = np.minimum(trace.blocks_fitting(run_widths), ragged.repeat(counts, groups))
    blocks, _ = trace.block_means(run_widths, run_counts)
    offsets = ragged.offsets_of(counts)
    average, spread = _across_runs(blocks, run_counts, groups, offsets)
    cuts = _apply(rule.cut, average, offsets)
    if rule.watches_spread and len(blocks) > len(average):
        replicated = np.minimum(_for_replications(average, spread, offsets), counts // 2)
        cuts = np.maximum(cuts, replicated * (ragged.sums(usable, groups) > 1))

    lengths = cuts * widths
    status = _status(trace.after(ragged.repeat(lengths, groups)), groups)
    return lengths, np.where(counts > 0, status, Status.INSUFFICIENT)


def _across_runs(blocks: Array, counts: Array, groups: Array, offsets: Array) -> Array:
    """In each group, each block's mean over the runs that reach it, and their mean distance."""
    result, block_offsets = np.empty((2, offsets[-1])), ragged.offsets_of(counts)
    for lot in ragged.chunks(np.diff(block_offsets[groups])):
        runs, first = slice(groups[lot.start], groups[lot.stop]), offsets[lot.start]
        values = blocks[block_offsets[runs.start] : block_offsets[runs.stop]]
        starts = np.repeat(offsets[lot] - first, np.diff(groups[lot.start : lot.stop + 1]))
        slots = ragged.ranges(starts, counts[runs])
        contributors = np.bincount(slots)
        average = np.bincount(slots, values) / contributors
        spread = np.bincount(slots, np.abs(values - average[slots])) / contributors
        spread[spread <= 1e-14 * np.abs(average)] = 0
        result[:, first : offsets[lot.stop]] = average, spread
    return result


def _for_replications(average: Array, spread: Array, offsets: Array) -> Array:
    """A cut that also serves the replications which settle later than their average does."""
    shared, own = (_apply(transient.evident_transient, s, offsets) for s in (average, spread))
    # Replications that start on opposite sides have an average without a transient. Otherwise
    # the spread is left out: it would cut a busy period of any one of them.
    return np.where(own > 3 * shared, own, shared * 3 // 2)


def _apply(cut: Callable[[Array], Array], series: Array, offsets: Array) -> Array:
    cuts = np.zeros(len(offsets) - 1, dtype=np.int64)
    for members, rows in ragged.by_length(moments(series, offsets).scores, offsets, least=1):
        cuts[members] = np.minimum(cut(rows), rows.shape[1] // 2)
    return cuts


def _status(rest: Trace, groups: Array) -> Array:
    drifting, effective_size = mean.drifts(rest, groups)
    # Most groups show in their first and last records that they vary, which spares a pass.
    ends, is_constant = (
        np.column_stack([rest.first(), rest.last()]).ravel(),
        np.zeros_like(drifting),
    )
    if (ragged.minima(ends, 2 * groups) == ragged.maxima(ends, 2 * groups)).any():
        is_constant = np.equal(*rest.range_of(groups))
    return np.select(
        [is_constant, drifting, effective_size < _UNSETTLED_BELOW],
        [Status.CONSTANT, Status.DRIFTING, Status.SHORT],
        Status.OK,
    )
