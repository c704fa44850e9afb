"""Estimators of the variance of a correlated series' mean.

Each takes rows of standardised block means, and returns each row's variance and degrees of
freedom. All take their tuning from one effective sample size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import autocorrelation
from .moments import moments
from .ragged import Array

_LEAST_BATCHES, MOST_BATCHES = 5, 31
_BATCHES_CORRELATED_ABOVE = 1.645
# Both counts grow as the effective sample size to the power 2/3, which is best for tests.
_WAVES_FACTOR, _LEAST_WAVES, _BATCHES_FACTOR = 0.42, 5, 0.3
_PARZEN_DOF_FACTOR = 1.854


@dataclass(frozen=True, eq=False)
class BlockMeans:
    """Rows of equal length, each with mean 0 and variance 1, or all zero."""

    scores: Array

    @property
    def length(self) -> int:
        return self.scores.shape[1]

    @cached_property
    def powers(self) -> Array:
        return autocorrelation.cosine_coefficients(self.scores) ** 2

    @cached_property
    def lag_one(self) -> Array:
        return np.einsum("ij,ij->i", self.scores[:, 1:], self.scores[:, :-1]) / (self.length - 1)

    @cached_property
    def effective_size(self) -> Array:
        """The effective sample size of each row.

        The slow waves reveal correlation under fast noise, which the lag-1 autocorrelation
        misses; the worse of the two counts.
        """
        slow = self.powers[:, : autocorrelation.SLOW_WAVES].mean(axis=1)
        return self.length / np.maximum(autocorrelation.autocorrelation_time(self.lag_one), slow)

    @cached_property
    def waves(self) -> Array:
        """How many of the slowest cosines share the spectrum's height at zero."""
        waves = np.maximum(_WAVES_FACTOR * self.effective_size ** (2 / 3), _LEAST_WAVES)
        return np.minimum(waves, self.powers.shape[1]).astype(int)

    @cached_property
    def batches(self) -> Array:
        """How many batches each row supports; halved while von Neumann's test rejects them."""
        counts = np.clip(
            1 + _BATCHES_FACTOR * self.effective_size ** (2 / 3), _LEAST_BATCHES, MOST_BATCHES
        )
        counts = np.minimum(counts, self.length).astype(int)
        for count in range(counts.max(), _LEAST_BATCHES, -1):
            rows = np.flatnonzero(counts == count)
            if len(rows):
                means = batched(self.scores[rows], count).mean(axis=2).ravel()
                each = np.arange(len(rows) + 1)
                score = autocorrelation.von_neumann(moments(means, each * count), each, least=3)
                counts[rows[score > _BATCHES_CORRELATED_ABOVE]] = max(count // 2, _LEAST_BATCHES)
        return counts


Estimator = Callable[[BlockMeans], tuple[Array, Array]]


def batched(rows: Array, count: int) -> Array:
    """Row × batch × value, with the remainder off the start."""
    return rows[:, rows.shape[1] % count :].reshape(len(rows), count, -1)


def cosine(blocks: BlockMeans) -> tuple[Array, Array]:
    """Return the equal-weighted cosine (EWC) estimate, and its degrees of freedom."""
    return autocorrelation.mean_of_first(blocks.powers, blocks.waves) / blocks.length, blocks.waves


def spectral(blocks: BlockMeans) -> tuple[Array, Array]:
    """The autocovariances under Parzen's window, as wide as gives the cosines' dof."""
    length = blocks.length
    span = np.minimum(_PARZEN_DOF_FACTOR * length / (blocks.waves + 1), length)
    lags = np.minimum(np.arange(length) / span[:, None], 1)
    window = np.where(lags < 0.5, 1 - 6 * lags**2 + 6 * lags**3, 2 * (1 - lags) ** 3)
    window[:, 1:] *= 2
    total = (window * autocorrelation.lagged_products(blocks.scores, length - 1)).sum(
        axis=1
    ) / length
    # Subtracting the sample mean took this share of the variance with it.
    lost = (window * (1 - np.arange(length) / length)).sum(axis=1) / length
    return np.maximum(total, 0) / (1 - lost) / length, blocks.waves


def autoregressive(blocks: BlockMeans) -> tuple[Array, Array]:
    """The spectrum at zero of a Yule-Walker fit, with its order chosen by AIC."""
    length = blocks.length
    most = min(length - 2, int(10 * np.log10(length)))
    covariances = autocorrelation.lagged_products(blocks.scores, most) / length
    is_constant = covariances[:, 0] == 0
    innovation, weights = covariances[:, 0] + is_constant, covariances[:, :0]
    best, variance, dof = np.full((3, len(covariances)), np.inf)
    for order in range(most + 1):
        if order:  # Levinson and Durbin's recursion
            predicted = (weights * covariances[:, order - 1 : 0 : -1]).sum(axis=1)
            partial = ((covariances[:, order] - predicted) / innovation)[:, None]
            weights = np.hstack([weights - partial * weights[:, ::-1], partial])
            innovation = innovation * (1 - partial[:, 0] ** 2)
        criterion = length * np.log(innovation) + 2 * order
        better, gain, spare = criterion < best, 1 - weights.sum(axis=1), length - order - 1
        # The delta method, for the error in the sum of the weights.
        leverage = (order - weights @ (order - 2 * np.arange(1, order + 1))) / gain
        best[better] = criterion[better]
        variance[better] = (innovation / spare / gain**2)[better]
        dof[better] = np.maximum(spare / (1 + 2 * leverage), 1)[better]
    return np.where(is_constant, 0, variance), dof


def _by_batch_count(
    counts: Callable[[BlockMeans], Array], formula: Callable[[Array, int], tuple[Array, float]]
) -> Estimator:
    def estimator(blocks: BlockMeans) -> tuple[Array, Array]:
        chosen, (variance, dof) = counts(blocks), np.empty((2, len(blocks.scores)))
        for count in np.unique(chosen):
            variance[chosen == count], dof[chosen == count] = formula(
                blocks.scores[chosen == count], count
            )
        return variance, dof

    return estimator


def overlapping(rows: Array, count: int) -> tuple[Array, float]:
    """Every stretch as long as one of ``count`` batches is a batch."""
    length = rows.shape[1]
    size = length // count
    totals = np.pad(np.cumsum(rows, axis=1), [(0, 0), (1, 0)])
    means = (totals[:, size:] - totals[:, :-size]) / size
    return (means**2).mean(axis=1) * size / (length - size), min(
        1.5 * (length / size - 1), length - 1
    )


def areas_and_means(rows: Array, count: int) -> tuple[Array, float]:
    """The area under each batch's standardised time series, pooled with the batch means."""
    batches = batched(rows, count)
    size = batches.shape[2]
    squares, dof = size * count * batches.mean(axis=2).var(axis=1), count - 1
    if size > 1:
        areas = batches @ ((size + 1) / 2 - np.arange(1, size + 1))
        squares, dof = squares + 12 / (size**3 - size) * (areas**2).sum(axis=1), dof + count
    return squares / dof / rows.shape[1], dof


ESTIMATORS: dict[str, Estimator] = {
    "cosine": cosine,
    "obm": _by_batch_count(lambda blocks: blocks.batches, overlapping),
    "spectral": spectral,
    "ar": autoregressive,
    # An area has three times the bias of a batch mean, so these batches are twice as long.
    "sts": _by_batch_count(lambda blocks: np.maximum(blocks.batches // 2, 2), areas_and_means),
}
