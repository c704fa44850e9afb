"""Fully sequential selection of the smallest mean under stochastic constraints.

Comparisons follow Kim and Nelson's KN++, and constraints Andradóttir and Kim's feasibility check.
In both, a running sum must leave a triangle that narrows as replications come in.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import ragged
from .intervals import t_quantile
from .moments import moments
from .ragged import Array

_CELLS_AT_ONCE = 2**18
_SHARE_FOR_HOPELESS = 0.05
"""Of the risk, over the square of the count: all looks together add under 4% to it."""


@dataclass(frozen=True)
class Triangle:
    """The region within which a mean cannot yet be told from zero."""

    zone: float
    """The size of a mean that must get the right sign."""
    risk: float
    jump: float = 0.0
    """The step of a discrete response. One unseen step joins each variance, which may else be 0."""
    kurtosis: float = 0.0
    """In excess of the normal's. It makes a variance worth fewer degrees of freedom."""

    def margin(self, counts: Array, squares: Array) -> Array:
        """Return how far from zero a mean must lie, given its values' sum of squared deviations."""
        dof = np.maximum(counts - 1, 1)
        worth = np.maximum(dof / (1 + self.kurtosis / 2), 1)
        h2 = worth * np.expm1(-2 / worth * np.log(2 * self.risk))
        variance = self._variance(dof, squares)
        margin = np.maximum(
            h2 * variance / (2 * self.zone * np.maximum(counts, 1)) - self.zone / 2, 0
        )
        return np.where(counts > 1, margin, np.inf)

    def beyond_doubt(self, counts: Array, squares: Array) -> Array:
        """Return a t test's margin, which is far the smaller where the noise dwarfs the zone."""
        dof = np.maximum(counts - 1, 1)
        critical = t_quantile(1 - 2 * _SHARE_FOR_HOPELESS * self.risk / (dof + 1) ** 2, dof)
        margin = critical * np.sqrt(self._variance(dof, squares) / (dof + 1))
        return np.where(counts > 1, margin, np.inf)

    def _variance(self, dof: Array, squares: Array) -> Array:
        return (np.maximum(squares, 0) + self.jump**2) / dof


def jump_of(values: Array) -> float:
    """Return the step of a response that is yes or no, a count, or mostly one value; else zero."""
    known = values[~np.isnan(values)]
    if np.isin(known, (0, 1)).all():
        return 1.0
    if not (values[:, 1:] != values[:, :1]).any():
        return 0.0
    # Common random numbers repeat whole rows, which says nothing of steps.
    rows = np.unique(values, axis=0)
    known = rows[~np.isnan(rows)]
    distinct, counts = np.unique(known, return_counts=True)
    if len(distinct) < 2 or (2 * len(distinct) > len(known) and 4 * counts.max() < len(known)):
        return 0.0
    commonest = distinct[counts.argmax()]
    if 2 * counts.max() > len(known):
        return float(np.abs(known[known != commonest] - commonest).mean())
    return float(np.diff(distinct).min())


def kurtosis_of(values: Array) -> float:
    """Return the kurtosis of a gamma distribution as varied as the rows, up to the exponential's.

    A sample's own is lowest just when it misleads. Values of either sign are taken as normal.
    """
    known = values[~np.isnan(values)]
    if not len(known) or known.min() < 0:
        return 0.0
    rows = moments(known, ragged.offsets_of((~np.isnan(values)).sum(axis=1)))
    room = np.minimum(rows.mean, 1 - rows.mean) if known.max() <= 1 else rows.mean
    variation = np.nan_to_num(ragged.divide(rows.sd, room), posinf=1)
    return 6 * float(np.minimum(variation, 1).mean()) ** 2


def spread_as_above(values: Array, limit: float, triangle: Triangle) -> Array:
    """Return the rows, each spread as widely as it would be with a mean just above the limit.

    Skewed values that are low by luck also vary little, which would end their test too soon.
    """
    if not triangle.kurtosis or limit <= 0:
        return values
    means = np.nanmean(values, axis=1, keepdims=True)
    low, high = max(limit - triangle.zone, limit / 2), limit + triangle.zone
    return (
        means
        + (values - means) * (high / np.clip(means, low, high)) ** (triangle.kurtosis / 6) ** 0.5
    )


def signs(values: Array, triangle: Triangle) -> Array:
    """Return the sign of each row's mean where it is decided, and else zero. NaN is no value."""
    known = ~np.isnan(values)
    counts = known.sum(axis=1)
    means = np.where(known, values, 0).sum(axis=1) / np.maximum(counts, 1)
    squares = (np.where(known, values - means[:, None], 0) ** 2).sum(axis=1)
    margin = triangle.margin(counts, squares)
    # Only a miss is called early: runs that lack a rare high value would pass a t test.
    is_above = means >= np.minimum(margin, triangle.beyond_doubt(counts, squares))
    return np.where(means <= -margin, -1, is_above)


def defeats(values: Array, triangle: Triangle) -> Array:
    """Return whether each row is decided to be larger than each other, by their paired values.

    Of two that tie when their triangle closes, the later loses.
    """
    known = ~np.isnan(values)
    count, filled = len(values), known.astype(float)
    # What the rows share cancels in each difference, and would cost digits.
    shared = np.where(known, values, 0).sum(axis=0) / np.maximum(filled.sum(axis=0), 1)
    centred = np.where(known, values - shared, 0)
    sums, squares = centred.sum(axis=1), (centred**2).sum(axis=1)
    beaten, is_whole = np.zeros((count, count), dtype=bool), known.all()
    step = max(_CELLS_AT_ONCE // count, 1)
    for start in range(0, count, step):
        own = slice(start, start + step)
        if is_whole:
            pairs, totals = np.array(float(values.shape[1])), sums[own, None] - sums
            raw = squares[own, None] + squares
        else:
            pairs, totals = (
                filled[own] @ filled.T,
                centred[own] @ filled.T - filled[own] @ centred.T,
            )
            raw = centred[own] ** 2 @ filled.T + filled[own] @ centred.T**2
        gaps = totals / np.maximum(pairs, 1)
        margin = triangle.margin(pairs, raw - 2 * centred[own] @ centred.T - gaps * totals)
        is_later = np.arange(count)[own, None] > np.arange(count)
        beaten[own] = (gaps > margin) | ((gaps == margin) & is_later)
    return beaten
