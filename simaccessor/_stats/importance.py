"""What importance sampling gained, and whether a few weights carry its estimate."""

from dataclasses import dataclass

import numpy as np

from . import ragged
from .moments import Moments, moments
from .ragged import Array

_FEW_FOR_THE_MEAN = 20
_FEW_FOR_THE_VARIANCE = 8
_STANDARD_ERRORS = 4
_IMPLAUSIBLE_MEAN = 2


@dataclass(frozen=True)
class Weighting:
    """One entry for each sample."""

    crude_error: Array
    """The standard error that as many draws from the original distribution would have."""
    effective_size: Array
    """How many equal terms the weighted sum is worth."""
    is_dominated: Array
    are_too_large: Array
    """Likelihood ratios average 1, or less if the draws cannot reach everywhere."""


def assess(values: Array, weights: Array, offsets: Array) -> Weighting:
    """Judge the products, not the weights: a rare event's largest weights multiply zeros."""
    terms, ratios = moments(values * weights, offsets), moments(weights, offsets)
    variance = _crude_variance(values, weights, terms.mean, ratios)
    effective_size = _effective_count(np.abs(values * weights), offsets)
    is_few = effective_size < _FEW_FOR_THE_MEAN
    is_few |= _effective_count(terms.scores**2, offsets) < _FEW_FOR_THE_VARIANCE
    return Weighting(
        crude_error=np.sqrt(ragged.divide(variance, np.maximum(terms.counts - 1, 0))),
        effective_size=effective_size,
        is_dominated=is_few & (effective_size < terms.counts / 2) & (terms.sd > 0),
        are_too_large=ratios.mean - _STANDARD_ERRORS * ratios.std_error > _IMPLAUSIBLE_MEAN,
    )


def _crude_variance(values: Array, weights: Array, mean: Array, ratios: Moments) -> Array:
    """The variance under the original distribution, by the steadier of two estimates.

    The mean of w·y² less the squared mean drowns in the weights' noise where the mean dwarfs the
    spread. The mean of w·(y − mean)² does not, but holds only if the weights average 1.
    """
    centre = ragged.repeat(mean, ratios.offsets)
    raw = moments(weights * values * (values - 2 * centre) + centre**2, ratios.offsets)
    centred = moments(weights * (values - centre) ** 2, ratios.offsets)
    average_one = np.abs(ratios.mean - 1) <= _STANDARD_ERRORS * ratios.std_error
    prefers_raw = (raw.mean > 1e-9 * mean**2) & ~(average_one & (centred.sd < raw.sd))
    return np.where(prefers_raw, raw.mean, centred.mean)


def _effective_count(sizes: Array, offsets: Array) -> Array:
    """Kish's (Σx)²/Σx²; zero where all are."""
    shares = ragged.divide(sizes, ragged.repeat(ragged.sums(sizes, offsets), offsets))
    return np.nan_to_num(ragged.divide(1.0, ragged.sums(shares**2, offsets)), posinf=0)
