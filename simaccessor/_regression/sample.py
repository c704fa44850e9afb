"""The run means that a metamodel is fitted to, and what they say about their noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from .._stats import ragged
from .._stats.intervals import t_pvalue
from .._stats.moments import Moments, moments
from .._stats.ragged import Array

_SINGULAR_BELOW = 1e-10
_CORRELATED_BELOW = 0.01


@dataclass(frozen=True, eq=False)
class Sample:
    """Runs grouped by scenario, with the OLS fit already taken out of the response.

    Working on an orthonormal basis and on residuals leaves ill-conditioning to one solver.
    """

    basis: Array
    """A row for each scenario."""
    fitted: Array
    """The OLS fit in each scenario."""
    values: Array
    offsets: Array
    labels: Array | None
    """Each run's replication, numbered from 0, where scenarios share them."""

    @cached_property
    def within(self) -> Moments:
        return moments(self.values, self.offsets)

    @property
    def counts(self) -> Array:
        return self.within.counts

    @property
    def residuals(self) -> Array:
        """Of each scenario's mean."""
        return self.within.mean - self.fitted

    @cached_property
    def sd(self) -> Array:
        """A scenario with one run borrows the variance pooled over the others."""
        return np.where(self.counts > 1, self.within.sd, np.sqrt(self.pure_variance))

    @property
    def pure_dof(self) -> int:
        return len(self.values) - len(self.counts)

    @property
    def pure_variance(self) -> float:
        """Pooled within the scenarios, so that it does not depend on the formula."""
        return float(ragged.divide(np.nansum((self.counts - 1) * self.within.sd**2), self.pure_dof))

    @property
    def spare_scenarios(self) -> int:
        """How many more there are than coefficients."""
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def variance_dof(self) -> Array:
        return np.where(self.counts > 1, self.counts - 1, self.pure_dof)

    @property
    def deviations(self) -> Array:
        """Of each run from its scenario's mean."""
        return self.within.scores * ragged.repeat(np.nan_to_num(self.within.sd), self.offsets)

    @cached_property
    def grid(self) -> Array:
        """The deviations as scenario × replication, NaN where a run is missing."""
        assert self.labels is not None
        grid = np.full((len(self.counts), self.labels.max() + 1), np.nan)
        grid[ragged.segment_ids(self.offsets), self.labels] = self.deviations
        return grid

    @cached_property
    def complete(self) -> Array:
        """The columns of the grid that every scenario has."""
        return self.grid[:, ~np.isnan(self.grid).any(axis=0)]

    @property
    def is_balanced(self) -> bool:
        return self.labels is not None and self.complete.shape == self.grid.shape

    def without(self, label: int) -> Sample:
        assert self.labels is not None
        return self._only(self.labels != label)

    def balanced(self) -> Sample:
        """Just the replications that every scenario has."""
        assert self.labels is not None
        return self._only((np.bincount(self.labels) == len(self.counts))[self.labels])

    def _only(self, keep: Array) -> Sample:
        assert self.labels is not None
        values, offsets = ragged.select(self.values, self.offsets, keep)
        labels = np.unique(self.labels[keep], return_inverse=True)[1]
        return replace(self, values=values, offsets=offsets, labels=labels)

    @cached_property
    def covariance_root(self) -> Array | None:
        """A Cholesky factor of the scenario means' covariance; ``None`` if that is singular."""
        if self.complete.shape[1] <= len(self.counts):
            return None
        covariance = np.atleast_2d(np.cov(self.complete))
        sd = np.sqrt(np.diag(covariance))
        if not sd.all() or np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0] < _SINGULAR_BELOW:
            return None
        return np.linalg.cholesky(covariance * self.overlap)

    @property
    def overlap(self) -> Array:
        """What turns the covariances of runs into those of the scenarios' means."""
        weights = ~np.isnan(self.grid) / self.counts[:, None]
        return weights @ weights.T

    @property
    def is_evidently_correlated(self) -> bool:
        return self.independence_pvalue() < _CORRELATED_BELOW

    @property
    def skewness(self) -> float:
        """Of the noise, pooled over the scenarios."""
        return float(np.average(self.within.skewness, weights=self.counts))

    def independence_pvalue(self) -> float:
        """An F test of whether runs with the same label err on the same side."""
        assert self.labels is not None
        scores, runs_per_label = self.within.scores, np.bincount(self.labels)
        between = (np.bincount(self.labels, scores) ** 2 / runs_per_label).sum()
        dof = len(runs_per_label) - 1
        remaining_dof = len(scores) - len(self.counts) - dof
        remaining = max((scores**2).sum() - between, 0)
        statistic = ragged.divide(between * remaining_dof, remaining * dof)
        return float(np.nan_to_num(scipy.special.fdtrc(dof, remaining_dof, statistic), nan=1))

    def spread_pvalue(self) -> float:
        """Return a p-value for residuals whose size goes with neither the fit nor the leverage."""
        leverage = ragged.repeat((self.basis**2).sum(axis=1), self.offsets)
        fitted = ragged.repeat(self.fitted, self.offsets)
        sizes = np.abs(self.values - fitted) / np.sqrt(np.maximum(1 - leverage, 1e-9))
        dof, pvalues = len(sizes) - 2, [1.0]
        for along in (fitted, leverage):
            if np.ptp(along) > 1e-9 and np.ptp(sizes) > 1e-12:
                r = np.corrcoef(along, sizes)[0, 1]
                pvalues.append(float(t_pvalue(r * np.sqrt(dof / max(1 - r**2, 1e-12)), dof)))
        return min(pvalues)

    def bartlett(self) -> tuple[float, float]:
        """The statistic and p-value of Bartlett's test of equal variances."""
        dof, variances = self.counts[self.counts > 1] - 1, self.sd[self.counts > 1] ** 2
        if len(dof) < 2 or not variances.all():
            return (np.nan, 1.0) if len(dof) < 2 else (np.inf, 0.0)
        correction = 1 + ((1 / dof).sum() - 1 / dof.sum()) / (3 * (len(dof) - 1))
        statistic = max(dof @ np.log(self.pure_variance / variances) / correction, 0)
        return statistic, float(scipy.special.chdtrc(len(dof) - 1, statistic))

    @property
    def correlation(self) -> float:
        """Between scenarios in the same replication, on average."""
        if self.labels is None or self.complete.shape[1] < 3:
            return np.nan
        scores = moments(
            self.complete.ravel(), np.arange(len(self.counts) + 1) * self.complete.shape[1]
        )
        count, totals = (
            (scores.sd > 0).sum(),
            scores.scores.reshape(self.complete.shape).sum(axis=0),
        )
        return float((totals.var(ddof=1) - count) / (count * (count - 1) or np.nan))

    @property
    def is_evidently_skewed(self) -> bool:
        """Beyond three standard errors of normal noise that is correlated as this is."""
        m, scenarios = self.counts, len(self.counts)
        variance = np.mean(6 * np.maximum(m - 2, 0) / ((m + 1) * (m + 3))) / scenarios
        variance *= 1 + (scenarios - 1) * max(np.nan_to_num(self.correlation), 0) ** 3
        return bool(abs(self.skewness) > max(3 * np.sqrt(variance), 0.3))
