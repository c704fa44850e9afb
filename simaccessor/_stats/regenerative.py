"""The regenerative method: recurrent states, and the ratio estimator on their cycles.

Both estimators are a t interval on one adjusted value per cycle. A run may hold millions of
cycles, so each run sums up its own, and only those sums are pooled.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from . import autocorrelation, long_run_variance, ragged, stationarity
from .intervals import Estimates, Status, bounded_skewness, student
from .moments import ROUNDING, Moments, moments, present
from .ragged import Array
from .trace import AnyTrace, RunData, Tally, Trace, equal_blocks

RATIO_ESTIMATORS = ("jackknife", "classical")
_LEAST_CYCLES = 20
_LEAST_TO_SEE_CORRELATION = 8
# The classical interval ignores skew, so it needs more.
_LEAST_TELLING_JACKKNIFE, _LEAST_TELLING_CLASSICAL = 2, 8
_GLANCE, _SAMPLED = 200, 5000
_CORRELATED_ABOVE, _LEAST_CORRELATION = 3.3, 0.1
_INFLATION_SIGNIFICANCE = 1e-3
_SKEWNESS_FACTOR = 3


@dataclass(frozen=True)
class Cycles:
    """The total and length of each run's complete cycles."""

    totals: Array
    lengths: Array
    offsets: Array


def ratio_of_cycles(
    cycles: RunData[Cycles], groups: Array, *, jackknife: bool, drifting: Array
) -> Estimates:
    """The interval of each group of runs, from a source of ``Cycles``."""
    per_run, totals, lengths, reach = cycles.collect(_run_totals)
    offsets, length = ragged.offsets_of(per_run), ragged.sums(lengths, groups)
    counts, ratio = np.diff(offsets[groups]), ragged.divide(ragged.sums(totals, groups), length)
    # In this unit, fourth powers neither overflow nor vanish.
    unit = ragged.divide(ragged.maxima(reach, groups), length) * counts
    scale = np.where(unit > 0, ragged.divide(counts - jackknife, unit), 0)
    adjusted = cycles.map(
        partial(_adjusted, jackknife=jackknife),
        *(ragged.repeat(each, groups) for each in (ratio, length, scale)),
    )
    shape = _Shape.of(adjusted, offsets, groups)

    # How many cycles the variance rests on; a few long ones can outweigh thousands.
    telling = ragged.divide(shape.squares**2, shape.fourths)
    least = _LEAST_TELLING_JACKKNIFE if jackknife else _LEAST_TELLING_CLASSICAL
    short = (telling < least) | (counts < _LEAST_CYCLES) | shape.looks_dependent()
    sample = Moments(shape.mean * unit, np.sqrt(shape.variance) * unit, ratio[:0], offsets[groups])
    estimates = student(sample, short=short, drifting=drifting)
    # Copies of one run have many cycles, but no more information.
    are_copies = moments(*present(ragged.divide(totals, lengths), groups)).sd == 0
    are_copies &= ragged.minima(lengths, groups) == ragged.maxima(lengths, groups)
    estimates = replace(estimates, status=np.where(are_copies, Status.CONSTANT, estimates.status))
    if not jackknife:
        return replace(estimates, estimate=ratio)
    skewness = bounded_skewness(_SKEWNESS_FACTOR * ragged.divide(shape.cubes, shape.squares**1.5))
    return replace(estimates, estimate=ratio + sample.mean, skewness=skewness)


def _run_totals(cycles: Cycles) -> list[Array]:
    totals, offsets = cycles.totals, cycles.offsets
    reach = np.fmax(ragged.maxima(totals, offsets), -ragged.minima(totals, offsets))
    return [np.diff(offsets), *(ragged.sums(x, offsets) for x in (totals, cycles.lengths)), reach]


def _adjusted(
    cycles: Cycles, ratio: Array, length: Array, scale: Array, *, jackknife: bool
) -> Tally:
    """Each cycle's pseudo-value n·r − (n − 1)·r₋ᵢ, less r, in a form that does not cancel."""
    offsets = cycles.offsets
    values = ragged.repeat(-ratio, offsets)
    values *= cycles.lengths
    values += cycles.totals
    is_rounding = np.abs(values) <= ROUNDING * np.abs(cycles.totals)
    others = ragged.repeat(length.astype(float), offsets)
    if jackknife:
        others -= cycles.lengths
    values = ragged.divide(values, others)
    values[is_rounding | (others <= 0)] = 0
    values *= ragged.repeat(scale, offsets)
    return Tally.of(values, offsets)


@dataclass(frozen=True)
class _Shape:
    """Each group's adjusted values: their central power sums, and how they follow each other."""

    counts: Array
    mean: Array
    squares: Array
    cubes: Array
    fourths: Array
    jumps: Array
    blocks: stationarity.Diagnosis

    @classmethod
    def of(cls, adjusted: RunData[Any], offsets: Array, groups: Array) -> "_Shape":
        counts = np.diff(offsets[groups])
        blocks = equal_blocks(counts, stationarity.BLOCKS)
        widths = ragged.repeat(np.maximum(counts, 1) / np.maximum(blocks, 1), groups)
        earlier = offsets[:-1] - ragged.repeat(offsets[groups[:-1]], groups)
        first = (earlier / widths).astype(np.int64)
        stop = np.ceil((earlier + np.diff(offsets)) / widths).astype(np.int64)
        spanned = np.minimum(stop, ragged.repeat(blocks, groups)) - first
        *powers, jumps, heads, tails, (sums, _), (sizes, _) = adjusted.collect(
            _run_shape, earlier, widths, first, spanned
        )

        filled, filled_groups = ragged.select(np.arange(groups[-1]), groups, np.diff(offsets) > 0)
        seams = (heads[filled[1:]] - tails[filled[:-1]]) ** 2
        jumps[filled[1:]] += seams * ragged.neighbours(filled_groups)
        block_offsets = ragged.offsets_of(blocks)
        slots = ragged.ranges(ragged.repeat(block_offsets[:-1], groups) + first, spanned)
        block_means = np.bincount(slots, sums) / np.bincount(slots, sizes)

        # The values lie around zero, so their raw powers lose no digits.
        s1, s2, s3, s4 = (ragged.sums(each, groups) for each in powers)
        mean = ragged.divide(s1, counts)
        return cls(
            counts,
            mean,
            squares=np.maximum(s2 - mean * s1, 0),
            cubes=s3 - 3 * mean * s2 + 2 * mean**2 * s1,
            fourths=s4 - 4 * mean * s3 + 6 * mean**2 * s2 - 3 * mean**3 * s1,
            jumps=ragged.sums(jumps, groups),
            blocks=stationarity.Diagnosis(block_means, block_offsets, long_run_variance.cosine),
        )

    @property
    def variance(self) -> Array:
        return np.where(self.counts > 1, ragged.divide(self.squares, self.counts - 1), np.nan)

    def looks_dependent(self) -> Array:
        """Whether neighbours are correlated, or long stretches vary more than by chance."""
        counts, blocks = self.counts, self.blocks
        usable = (counts >= _LEAST_TO_SEE_CORRELATION) & (self.variance > 0)
        jumps = ragged.divide(self.jumps, self.variance)
        score = autocorrelation.von_neumann_score(jumps, counts, usable, np.arange(len(counts) + 1))
        # With many cycles, a correlation too weak to matter is significant all the same.
        correlated = (score > _CORRELATED_ABOVE) & (score > _LEAST_CORRELATION * np.sqrt(counts))
        inflation = ragged.divide(blocks.std_error**2 * counts, self.variance)
        return correlated | (
            scipy.special.chdtrc(blocks.dof, blocks.dof * inflation) < _INFLATION_SIGNIFICANCE
        )


def _run_shape(
    adjusted: Tally, earlier: Array, widths: Array, first: Array, spanned: Array
) -> list[Array | tuple[Array, Array]]:
    """Power sums, and each run's part of the blocks into which its group's cycles are pooled."""
    values, offsets = adjusted.values, adjusted.offsets
    power, sums = values.copy(), []
    for _ in range(3):
        power *= values
        sums.append(ragged.sums(power, offsets))
    steps = np.subtract(values[1:], values[:-1], out=power[1:])
    steps *= steps
    jumps = ragged.reduce_ranges(np.add, steps, adjusted.starts, adjusted.stops - 1, 0.0)

    edges = ragged.offsets_of(spanned + 1)
    places = adjusted.whole(ragged.ranges(first, spanned + 1) * ragged.repeat(widths, edges))
    places -= ragged.repeat(earlier, edges)
    parts = adjusted.totals_between(
        np.clip(places, 0, ragged.repeat(adjusted.counts, edges)), edges
    )
    return [
        ragged.sums(values, offsets),
        *sums,
        jumps,
        adjusted.first(),
        adjusted.last(),
        *((part, ragged.offsets_of(spanned)) for part in parts),
    ]


def entries(values: Array, offsets: Array) -> Array:
    """Whether each value starts its sequence, or differs from the one before it."""
    is_new = np.ones(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:-1])
    is_new[offsets] = True
    return is_new[:-1]


def most_recurrent(trace: AnyTrace, groups: Array) -> Array:
    """The value that each group of runs visits most, the smallest among ties; NaN if none.

    It is judged by 200 records, spread over the runs, or by 5,000 where those leave a doubt.
    """
    records = ragged.repeat(ragged.sums(trace.counts, groups), groups)
    commonest, in_doubt = np.full(len(groups) - 1, np.nan), np.ones(len(groups) - 1, dtype=bool)
    for size in (_GLANCE, _SAMPLED):
        share = np.minimum(size / np.maximum(records, 1), 1) * ragged.repeat(in_doubt, groups)
        values, offsets = trace.source.collect(_visits, np.ceil(share * trace.counts - 1e-9))
        leader, is_clear = _commonest(values, offsets[groups])
        commonest[in_doubt] = leader[in_doubt]
        in_doubt &= ~is_clear
        if not in_doubt.any():
            break
    return commonest


def _visits(trace: Trace, sizes: Array) -> tuple[Array, Array]:
    """So many of each run's values, less those at which a state only stays where it was."""
    offsets = ragged.offsets_of(sizes.astype(np.int64))
    place, counts = ragged.positions(offsets), ragged.repeat(trace.counts, offsets)
    # Steps of the golden ratio never fall in with a period of the process.
    scattered = ((place + 1) * 0.6180339887498949 % 1 * counts).astype(np.int64)
    place = np.where(ragged.repeat(sizes < trace.counts, offsets), scattered, place)
    chosen = ragged.repeat(trace.starts, offsets) + place
    values = trace.values[chosen]
    if not trace.is_timed:
        return values, offsets
    return ragged.select(values, offsets, (place == 0) | (values != trace.values[chosen - 1]))


def _commonest(values: Array, offsets: Array) -> tuple[Array, Array]:
    """Each sequence's commonest value, and whether its lead is beyond chance."""
    leader, is_clear = np.full(len(offsets) - 1, np.nan), np.zeros(len(offsets) - 1, dtype=bool)
    for members, rows in ragged.by_length(values, offsets, least=1):
        rows, each, place = np.sort(rows, axis=1), np.arange(len(rows)), np.arange(rows.shape[1])
        is_first = entries(rows.ravel(), each * rows.shape[1]).reshape(rows.shape)
        repeats = place + 1 - np.maximum.accumulate(is_first * place, axis=1)
        leader[members], most = rows[each, repeats.argmax(axis=1)], repeats.max(axis=1)
        second = (repeats * (rows != leader[members, None])).max(axis=1)
        is_clear[members] = most - second > 4 * np.sqrt(most + second)
    return leader, is_clear
