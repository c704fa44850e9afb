"""Serial correlation: a test for it, and the slow waves that measure it."""

from functools import lru_cache

import numpy as np

from . import ragged
from .moments import Moments
from .ragged import Array

SLOW_WAVES = 24
_MOST_WAVES = 64


def von_neumann(sample: Moments, groups: Array, *, least: int) -> Array:
    """Von Neumann's ratio as a standard normal score, pooled over each group of sequences.

    Positive for positive correlation. Constant sequences, and those with fewer than ``least``
    values, have no say; a group with no others scores zero.
    """
    starts, stops = sample.offsets[:-1], sample.offsets[1:]
    jumps = ragged.reduce_ranges(np.add, np.diff(sample.scores) ** 2, starts, stops - 1, 0.0)
    return von_neumann_score(
        jumps, sample.counts, (sample.counts >= least) & (sample.sd > 0), groups
    )


def von_neumann_score(jumps: Array, counts: Array, usable: Array, groups: Array) -> Array:
    """The same, from each standardised sequence's sum of squared successive differences."""
    counts = counts.astype(float)
    ratio = 1 - ragged.divide(jumps, 2 * (counts - 1))
    precision = ragged.divide(counts**2 - 1, counts - 2)
    evidence = ragged.sums(np.where(usable, ratio, 0) * np.where(usable, precision, 0), groups)
    information = ragged.sums(np.where(usable, precision, 0), groups)
    return np.nan_to_num(ragged.divide(evidence, np.sqrt(information)))


@lru_cache(maxsize=128)
def _cosine_basis(length: int) -> Array:
    waves = np.arange(1, min(_MOST_WAVES, length - 1) + 1)
    return np.sqrt(2 / length) * np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, waves))


def cosine_coefficients(rows: Array) -> Array:
    """Each row's slowest orthonormal DCT-II coefficients, without the constant one.

    For a stationary series they are nearly independent, and each has about the variance of
    the row's mean times its length.
    """
    return rows @ _cosine_basis(rows.shape[1])


def autocorrelation_time(lag_one: Array) -> Array:
    """How many values of an AR(1) series are worth one independent value."""
    return (1 + lag_one) / (1 - lag_one)


def mean_of_first(rows: Array, counts: Array) -> Array:
    """The mean of each row's first ``counts`` entries."""
    return np.cumsum(rows, axis=1)[np.arange(len(rows)), counts - 1] / counts
