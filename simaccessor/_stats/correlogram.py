"""Autocorrelations by lag, and the lag at which they have died out."""

import numpy as np

from . import ragged
from .moments import moments
from .ragged import Array

_NEGLIGIBLE, _NEVER_NEGLIGIBLE = 0.05, 0.15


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
