"""The literature's warm-up rules. Each takes rows of standardised block means, and returns how
many to drop.
"""

import numpy as np
import scipy

from . import correlogram, long_run, ragged
from .moments import moments
from .ragged import Array
from .transient import from_second_half

_CROSSINGS = 25
_SCHRUBEN_STEPS = 20
_SCHRUBEN_SIGNIFICANCE = 0.05


def mser(rows: Array) -> Array:
    """The cut in the first half that minimises the naive standard error of what remains."""
    length = rows.shape[1]
    backwards = from_second_half(rows)[:, ::-1]
    remaining = np.arange(1, length + 1)
    squares = np.cumsum(backwards**2, axis=1) - np.cumsum(backwards, axis=1) ** 2 / remaining
    errors = np.maximum(squares / remaining**2, 0)[:, ::-1][:, : length // 2 + 1]
    # Among cuts that tie up to rounding, the earliest wins.
    return _first(errors <= errors.min(axis=1, keepdims=True) * (1 + 1e-9) + 1e-24)


def welch(rows: Array) -> Array:
    """Where Welch's moving average has flattened.

    He judges that by eye. Here it is where the curve enters the range that it keeps in the
    second half, and stays for a window.
    """
    length = rows.shape[1]
    window = max(length // 40, 1)
    centres = np.arange(length - window)
    reach = np.minimum(centres, window)
    totals = np.pad(np.cumsum(from_second_half(rows), axis=1), [(0, 0), (1, 0)])
    curve = (totals[:, centres + reach + 1] - totals[:, centres - reach]) / (2 * reach + 1)
    late = curve[:, length // 2 :]
    margin = 1e-9 + np.ptp(late, axis=1, keepdims=True) / 4
    outside = (curve < late.min(axis=1, keepdims=True) - margin) | (
        curve > late.max(axis=1, keepdims=True) + margin
    )
    strays = np.pad(np.cumsum(outside, axis=1), [(0, 0), (1, 0)])
    return _first(strays[:, 2 * window :] == strays[:, : -2 * window])


def conway(rows: Array) -> Array:
    """The first value that is neither the largest nor the smallest of what follows."""
    backwards = from_second_half(rows)[:, :0:-1]
    highest = np.maximum.accumulate(backwards, axis=1)[:, ::-1]
    lowest = np.minimum.accumulate(backwards, axis=1)[:, ::-1]
    values = from_second_half(rows)[:, :-1]
    return _first((lowest <= values) & (values <= highest))


def crossing(rows: Array) -> Array:
    """The value at which the series has crossed its mean 25 times."""
    above = rows > 0
    cuts = _first(np.cumsum(above[:, 1:] != above[:, :-1], axis=1) >= _CROSSINGS) + 1
    return np.where(above.any(axis=1), cuts, 0)


def autocorrelation(rows: Array) -> Array:
    """The lag beyond which the series has forgotten its past, and so its start."""
    length = rows.shape[1]
    products = correlogram.lagged_products(rows, length // 2)
    return correlogram.correlation_lengths(ragged.divide(products, products[:, :1]), length)


def schruben(rows: Array) -> Array:
    """The first of 20 ever later cuts after which Schruben's maximum test finds no bias."""
    count, length = rows.shape
    late = rows[:, length // 2 :]
    reference = moments(late.ravel(), np.arange(count + 1) * late.shape[1])
    variance, dof = long_run.cosine(long_run.BlockMeans(reference.scores.reshape(late.shape)))
    variance = np.maximum(variance * late.shape[1] * reference.sd**2, 1e-18)
    cuts = np.unique(np.arange(_SCHRUBEN_STEPS + 1) * (length // 2) // _SCHRUBEN_STEPS)
    pvalues = [schruben_pvalue(rows[:, cut:], variance, dof) for cut in cuts]
    passes = np.transpose(pvalues) >= _SCHRUBEN_SIGNIFICANCE
    return cuts[np.minimum(_first(passes), len(cuts) - 1)]


def schruben_pvalue(rows: Array, long_run_variance: Array, dof: Array) -> Array:
    """Two-sided: without bias, the centred partial sums are a Brownian bridge.

    Its maximum s, at t, makes s² / (3 t (1 − t)) an F variable with 3 degrees of freedom.
    """
    length = rows.shape[1]
    bridge = np.cumsum(rows - rows.mean(axis=1, keepdims=True), axis=1)[:, :-1] / np.sqrt(length)
    statistics = []
    for side in (bridge, -bridge):
        share = (side.argmax(axis=1) + 1) / length
        peak = np.maximum(side.max(axis=1), 0)
        statistics.append(peak**2 / (3 * long_run_variance * share * (1 - share)))
    return np.minimum(2 * scipy.special.fdtrc(3, dof, np.maximum(*statistics)), 1)


def _first(marked: Array) -> Array:
    """The first marked entry of each row, or the row's length."""
    return np.where(marked.any(axis=1), marked.argmax(axis=1), marked.shape[1])
