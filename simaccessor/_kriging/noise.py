"""The covariance of the scenarios' means, from few replications of each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from .._regression.sample import Sample
from .._stats import ragged
from .._stats.ragged import Array
from .process import Data, Posterior

_LEAST_TO_SMOOTH, _LEAST_DOF = 4, 4
_MOST_CORRELATION, _LEAST_SHRINKAGE = 0.9, 0.3


@dataclass(frozen=True)
class Noise:
    variances: Array
    dof: float
    """With none, the variances are unknown, and given as zero."""
    shared: Array | None = None


def noise_of(
    sample: Sample, sd: Array, at: Data, crn: bool | None, fit: Callable[[Data], Posterior]
) -> Noise:
    """Return the noise of the means, given each scenario's ``sd`` on the model's scale."""
    counts = sample.counts
    if sample.pure_dof < _LEAST_DOF:
        return Noise(np.zeros(len(counts)), 0)
    sd = np.sqrt(_smoothed(sd**2, counts - 1, at, fit))
    may_be_paired = sample.labels is not None and crn is not False and sample.correlation > 0
    if not (may_be_paired and (crn or sample.is_evidently_correlated)):
        return Noise(sd**2 / counts, sample.pure_dof)
    common = min(sample.correlation, _MOST_CORRELATION)
    shared = np.outer(sd, sd) * _correlations(sample, common) * sample.overlap
    # Scenarios that share their noise also share the error of its variance.
    return Noise(sd**2 / counts, sample.pure_dof / (1 + (len(counts) - 1) * common**4), shared)


def _smoothed(variances: Array, dof: Array, at: Data, fit: Callable[[Data], Posterior]) -> Array:
    """A second process smooths the logarithms. Raw variances favour what is low by luck."""
    is_known = dof > 0
    known, dof = variances[is_known], dof[is_known]
    if len(known) < _LEAST_TO_SMOOTH:
        return np.full(len(variances), np.average(known, weights=dof))
    # Runs that are all equal, as rare events are, show only that the variance is small.
    known = np.where(known > 0, known, known[known > 0].min() / 2)
    logs = np.log(known) - scipy.special.digamma(dof / 2) + np.log(dof / 2)
    noise = scipy.special.polygamma(1, dof / 2)
    data = Data(at.points[is_known], at.owners, logs - logs.mean(), noise, nugget=np.ones(len(dof)))
    smooth = np.exp(fit(data).means(at.points) + logs.mean())
    # Skewed noise has variances that are mostly too low, and right on average.
    return smooth * np.average(known / smooth[is_known], weights=dof)


def _correlations(sample: Sample, common: float) -> Array:
    """Return the correlations between scenarios, shrunk towards a common one."""
    scores = np.nan_to_num(sample.grid)
    scores = np.nan_to_num(ragged.divide(scores, np.linalg.norm(scores, axis=1, keepdims=True)))
    share = max(len(scores) / (len(scores) + np.median(sample.counts)), _LEAST_SHRINKAGE)
    correlations = (1 - share) * scores @ scores.T + share * common
    np.fill_diagonal(correlations, 0)
    return correlations
