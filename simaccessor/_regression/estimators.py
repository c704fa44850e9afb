"""OLS, EWLS and EGLS, and the ways to find their standard errors.

Each estimator is a matrix that maps the scenarios' mean residuals to coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._stats import ragged
from .._stats.moments import moments
from .._stats.ragged import Array
from .sample import Sample

ON_MEANS = "means"
"""OLS with equal weight on each scenario's mean, and not on each run."""
# Deleting a run can leave equal values behind, and an infinite weight.
_LEAST_SD_SHARE = 0.1


@dataclass(frozen=True)
class Uncertainty:
    """The coefficients' covariance, as ``root @ root.T``, and its degrees of freedom."""

    root: Array
    dof: Array | float
    """One number, or those of each scenario's variance."""
    shares: Array | None = None
    """With a number per scenario: the coefficients' error from each scenario alone."""
    independent: bool = False
    pooled: bool = False
    """Whether all errors are multiples of one estimated variance."""

    def transformed(self, matrix: Array) -> Uncertainty:
        shares = None if self.shares is None else matrix @ self.shares
        return replace(self, root=matrix @ self.root, shares=shares)

    @property
    def std_errors(self) -> Array:
        return np.hypot.reduce(self.root, axis=1, initial=0)

    @property
    def dofs(self) -> Array:
        """Satterthwaite's for independent scenarios; otherwise they do not add up, but average."""
        if self.shares is None:
            return np.full(len(self.root), self.dof, dtype=float)
        shares = (
            ragged.divide(self.shares, np.hypot.reduce(self.shares, axis=1, initial=0)[:, None])
            ** 2
        )
        dofs = 1 / (shares ** (2 if self.independent else 1) / self.dof).sum(axis=1)
        return np.where(np.isnan(dofs), np.min(self.dof), dofs.round(10))


def estimator(method: str, sample: Sample) -> Array:
    if method == "egls":
        assert sample.covariance_root is not None
        whitening = np.linalg.inv(sample.covariance_root)
        return _pseudo_inverse(whitening @ sample.basis) @ whitening
    if method == ON_MEANS:
        return _weighted(sample, np.sqrt(sample.counts))
    return _weighted(sample, sample.sd if method == "ewls" else 1.0)


def refit(method: str, resample: Sample, original: Sample) -> Array | None:
    """The estimator on some of the runs; ``None`` if EGLS does not exist there."""
    if method == "ewls":
        return _weighted(resample, np.maximum(resample.sd, _LEAST_SD_SHARE * original.sd))
    if method == "egls" and resample.covariance_root is None:
        return None
    return estimator(method, resample)


def misfit(mapping: Array, sample: Sample) -> Array:
    """Each scenario's mean less its fit."""
    return sample.residuals - sample.basis @ (mapping @ sample.residuals)


def leverages(mapping: Array, sample: Sample) -> Array:
    return np.einsum("ij,ji->i", sample.basis, mapping)


def _weighted(sample: Sample, sd: Array | float) -> Array:
    weights = np.sqrt(sample.counts) / sd
    return _pseudo_inverse(sample.basis * weights[:, None]) * weights


def _pseudo_inverse(matrix: Array) -> Array:
    basis, triangle = np.linalg.qr(matrix)
    return np.linalg.solve(triangle, basis.T)


def classical(mapping: Array, sample: Sample, residual_sd: float) -> Uncertainty:
    """One variance, from the residuals of all runs."""
    dof = len(sample.values) - sample.basis.shape[1]
    return Uncertainty(mapping * residual_sd / np.sqrt(sample.counts), dof or np.nan, pooled=True)


def sandwich(mapping: Array, sample: Sample) -> Uncertainty:
    """Return HC2 errors from the runs' residuals, with Satterthwaite's degrees of freedom."""
    counts = sample.counts
    free = np.maximum(1 - leverages(mapping, sample) / counts, 1e-3)
    squares = ragged.sums(
        (sample.values - ragged.repeat(sample.fitted, sample.offsets)) ** 2, sample.offsets
    )
    root = mapping * np.sqrt(squares / free) / counts
    return Uncertainty(root, counts * free, mapping / np.sqrt(counts), independent=True)


def independent(mapping: Array, sample: Sample) -> Uncertainty:
    """Each scenario's own variance."""
    shares = mapping * sample.sd / np.sqrt(sample.counts)
    return Uncertainty(shares, sample.variance_dof, shares, independent=True)


def per_replication(mapping: Array, sample: Sample) -> Uncertainty:
    """The spread of the coefficients fitted to each replication, whatever the correlation."""
    root = mapping @ replication_noise(sample)
    return replace(independent(mapping, sample), root=root, independent=False)


def replication_noise(sample: Sample) -> Array:
    """A root of the scenario means' covariance. A scenario with one run counts as independent."""
    counts = sample.counts
    shared = np.nan_to_num(sample.grid) / np.sqrt(counts * np.maximum(counts - 1, 1))[:, None]
    alone = (np.arange(len(counts))[:, None] == np.flatnonzero(counts == 1)) * sample.sd[:, None]
    return np.hstack([shared, alone])


def asymptotic_egls(mapping: Array, sample: Sample) -> Uncertainty:
    """The textbook formula, which takes the estimated covariance as known."""
    assert sample.covariance_root is not None
    return Uncertainty(mapping @ sample.covariance_root, np.inf)


def exact_egls(mapping: Array, sample: Sample) -> Uncertainty:
    """Allows for the estimated covariance; exact for normal noise and equal replications."""
    inflation = (sample.complete.shape[1] - 1 + hotelling(mapping, sample)) / egls_dof(sample)
    return Uncertainty(asymptotic_egls(mapping, sample).root * np.sqrt(inflation), egls_dof(sample))


def hotelling(mapping: Array, sample: Sample) -> float:
    """T² of the scenario means around the fit."""
    assert sample.covariance_root is not None
    return (np.linalg.solve(sample.covariance_root, misfit(mapping, sample)) ** 2).sum()


def egls_dof(sample: Sample) -> int:
    return sample.complete.shape[1] - 1 - sample.spare_scenarios


def jackknife_replications(method: str, mapping: Array, sample: Sample) -> Uncertainty:
    """Refit without each replication, weights and all."""
    count = sample.grid.shape[1]
    refits = np.empty((len(mapping), count))
    for label in range(count):
        rest = sample.without(label)
        if (refitted := refit(method, rest, sample)) is None:
            raise ValueError(
                "Without one of the replications the covariance is singular, so EGLS cannot be "
                f"jackknifed; that takes at least {len(sample.counts) + 2} replications. Use "
                "inference='auto', which is exact."
            )
        refits[:, label] = refitted @ rest.residuals
    root = (refits - refits.mean(axis=1, keepdims=True)) * np.sqrt((count - 1) / count)
    return replace(per_replication(mapping, sample), root=root)


def jackknife_runs(mapping: Array, sample: Sample) -> Uncertainty:
    """Refit EWLS without each single run. One scenario changes, so each refit is an update."""
    own = ragged.segment_ids(sample.offsets)
    count, variance, deviations = sample.counts[own], sample.sd[own] ** 2, sample.deviations
    variance_left = ((count - 1) * variance - count / (count - 1) * deviations**2) / (count - 2)
    weight_ratio = (
        (count - 1) / count * variance / np.maximum(variance_left, _LEAST_SD_SHARE**2 * variance)
    )
    gap, leverage = misfit(mapping, sample)[own], leverages(mapping, sample)[own]
    pull = weight_ratio * (gap - deviations / (count - 1)) - gap
    pulls = moments(pull / (1 + (weight_ratio - 1) * leverage), sample.offsets)
    shares = mapping * pulls.sd * (sample.counts - 1) / np.sqrt(sample.counts)
    return Uncertainty(shares, sample.variance_dof, shares, independent=True)
