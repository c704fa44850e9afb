"""Control variates, and diagnostics of importance sampling."""

from dataclasses import dataclass

import numpy as np

from . import ragged
from .intervals import bounded_skewness
from .moments import Moments, moments
from .ragged import Array

_DEPENDENT_BELOW = 1e-8
_EXPLAINED_BELOW = 1e-12
_SKEW_HIDES_BELOW = 50
"""Small samples show little of their skew, so theirs counts (1 + this/n) times."""
_FEW_FOR_THE_MEAN = 20
_FEW_FOR_THE_VARIANCE = 8
_STANDARD_ERRORS = 4
_IMPLAUSIBLE_MEAN = 2


@dataclass(frozen=True)
class Regression:
    """One entry for each sample."""

    estimate: Array
    std_error: Array
    """Lavenberg and Welch's, which is exact if the response is linear with normal noise."""
    jackknife_error: Array
    skewness: Array
    """Of the estimate, as its deleted residuals show it."""
    rank: Array
    """How many controls vary, and are not determined by the others."""


def regress_on_controls(
    response: Moments, controls: list[Moments], known_means: Array
) -> Regression:
    """``known_means`` has a row for each sample and a column for each control."""
    scores = np.nan_to_num(np.column_stack([response.scores, *(c.scores for c in controls)]))
    offsets = np.column_stack(
        [
            np.where(control.sd > 0, ragged.divide(control.mean - known, control.sd), 0)
            for control, known in zip(controls, known_means.T, strict=True)
        ]
    )
    shift, skewness, rank = np.zeros((3, len(offsets)))
    error, jackknife_error = np.full((2, len(offsets)), np.nan)
    for members, rows in ragged.by_length(np.arange(len(scores)), response.offsets, least=2):
        found = _regress_scores(scores[rows, 0], scores[rows, 1:], offsets[members])
        for column, values in zip(
            (shift, error, jackknife_error, skewness, rank), found, strict=True
        ):
            column[members] = values
    estimate = response.mean + np.where(np.isnan(error), 0, response.sd * shift)
    return Regression(estimate, response.sd * error, response.sd * jackknife_error, skewness, rank)


def _regress_scores(response: Array, controls: Array, offsets: Array) -> tuple[Array, ...]:
    """The same for standardised samples of one size: sample × value (× control)."""
    count, size = response.shape
    basis, lengths, axes = np.linalg.svd(controls, full_matrices=False)
    is_used = lengths > _DEPENDENT_BELOW * np.sqrt(size)
    basis, rank = basis * is_used[:, None], is_used.sum(axis=1)
    reach = np.einsum("sij,sj->si", axes, offsets) / np.where(is_used, lengths, np.inf)
    # The fit's value at the known means is a weighted sum of the responses.
    weights = 1 / size - np.einsum("sni,si->sn", basis, reach)
    residuals = response - np.einsum("sni,si->sn", basis, np.einsum("sni,sn->si", basis, response))
    residuals *= np.abs(residuals).max(axis=1, keepdims=True) > _EXPLAINED_BELOW
    dof = np.where(size - 1 > rank, size - 1 - rank, np.nan)
    error = np.sqrt((residuals**2).sum(axis=1) / dof * (weights**2).sum(axis=1))

    freedom = 1 - 1 / size - (basis**2).sum(axis=2)
    deleted = residuals / np.where(freedom > _DEPENDENT_BELOW, freedom, np.inf)
    jackknife_error = np.sqrt((size - 1) * (weights * deleted).var(axis=1))
    skewness = moments(deleted.ravel(), np.arange(count + 1) * size).skewness / np.sqrt(size)
    skewness = bounded_skewness((1 + _SKEW_HIDES_BELOW / size) * skewness) * (rank > 0)
    return (weights * response).sum(axis=1), error, jackknife_error, skewness, rank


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


def assess_weights(values: Array, weights: Array, offsets: Array) -> Weighting:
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
