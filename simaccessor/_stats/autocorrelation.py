"""Autocorrelation: by lag, von Neumann's test for it, and the cosine transform."""

from functools import lru_cache

import numpy as np

from . import ragged
from .moments import Moments, moments
from .ragged import Array

_NEGLIGIBLE, _NEVER_NEGLIGIBLE = 0.05, 0.15
SLOW_WAVES = 24
_MOST_WAVES = 64


def lagged_products(rows: Array, lags: int) -> Array:
    """Each row's sums of products at lags 0 to ``lags``."""
    size = 1 << (rows.shape[1] + lags).bit_length()
    spectrum = np.fft.rfft(rows, size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, : lags + 1]


def autocorrelations(values: Array, offsets: Array, groups: Array, lags: int) -> Array:
    """A row for each group of runs: its correlations about its mean. NaN if it is constant."""
    scores, owners = moments(values, offsets[groups]).scores, ragged.segment_ids(groups)
    products = np.zeros((len(groups) - 1, lags + 1))
    for runs, rows in ragged.by_length(scores, offsets, least=1):
        reach = min(lags, rows.shape[1] - 1)
        members, firsts = np.unique(owners[runs], return_index=True)
        products[members, : reach + 1] += np.add.reduceat(lagged_products(rows, reach), firsts)
    return ragged.divide(products, products[:, :1])


def standard_errors(correlations: Array, counts: Array | int) -> Array:
    """Bartlett's, for each lag if the true correlations end just before it."""
    squares = np.nan_to_num(correlations) ** 2
    earlier = np.cumsum(squares, axis=1) - squares
    return np.sqrt(ragged.divide(np.maximum(2 * earlier - 1, 0), np.reshape(counts, (-1, 1))))


def correlation_lengths(correlations: Array, counts: Array | int) -> Array:
    """The last lag that is not negligible, before a silence longer than itself."""
    noise = 2.5 * standard_errors(correlations, counts)[:, 1:]
    # A long memory inflates its own standard errors until it would hide behind them.
    bound = np.clip(noise, _NEGLIGIBLE, np.maximum(noise[:, :1], _NEVER_NEGLIGIBLE))
    return leading_span(np.abs(correlations[:, 1:]) > bound)


def leading_span(marked: Array) -> Array:
    """How many entries the marked ones at the start of each row span.

    A gap no longer than what precedes it does not end them, since an oscillation passes
    through zero.
    """
    number = np.arange(1, marked.shape[1] + 1)
    spanned = np.maximum.accumulate(marked * number, axis=1)
    ended = number >= 2 * spanned + 2
    ended[:, -1] = True
    return spanned[np.arange(len(spanned)), np.argmax(ended, axis=1)]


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
