"""Everything that a fit found, for the checks and uses that follow it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import unused_name
from .._errors import Notes
from .._stats import ragged
from .._stats.intervals import t_quantile
from .._stats.least_squares import Solution
from .._stats.ragged import Array
from . import estimators
from .design import Design
from .estimator_selection import Chooser, Fit
from .estimators import Uncertainty
from .sample import Sample


@dataclass(frozen=True, eq=False)
class Fitted:
    """The sample and the solution are for the response divided by ``scale``."""

    design: Design
    terms: tuple[str, ...]
    scenarios: pd.DataFrame
    sample: Sample
    ols: Solution
    ols_residual_sd: float
    scale: float
    chosen: Fit
    crn: bool | None
    seed: int
    are_batches: bool = False
    """Whether each scenario's values are stretches of one long run."""

    @property
    def coefficients(self) -> Array:
        return (self.ols.coefficients + self.ols.from_basis @ self.chosen.shift) * self.scale

    @property
    def uncertainty(self) -> Uncertainty:
        return self.chosen.uncertainty.transformed(self.ols.from_basis * self.scale)

    @property
    def mapping(self) -> Array:
        return estimators.estimator(self.chosen.method, self.sample)

    @property
    def residuals(self) -> Array:
        """Of each run."""
        return self.ols.residuals - self.ols.basis @ self.chosen.shift

    @property
    def runs(self) -> tuple[Array, Array]:
        """Each run's response and residual, also where the sample holds its batches."""
        if not self.are_batches:
            return self.sample.values, self.residuals
        return self.sample.within.mean, ragged.means(self.residuals, self.sample.offsets)

    def rsquared(self, response: Array, residuals: Array) -> float:
        ones = np.ones(len(self.ols.basis))
        has_constant = np.allclose(self.ols.basis @ (self.ols.basis.T @ ones), ones)
        total = ((response - response.mean() * has_constant) ** 2).sum()
        return float(1 - ragged.divide((residuals**2).sum(), total or np.nan))

    def intervals(self, contrasts: Array, level: float, among: int = 1) -> dict[str, Array]:
        """For combinations of the coefficients; the level holds ``among`` that many together."""
        estimate, uncertainty = (
            contrasts @ self.coefficients,
            self.uncertainty.transformed(contrasts),
        )
        half_width = t_quantile(1 - (1 - level) / among, uncertainty.dofs) * uncertainty.std_errors
        return {
            "estimate": estimate,
            "lower": estimate - half_width,
            "upper": estimate + half_width,
            "half_width": half_width,
            "std_error": uncertainty.std_errors,
            "dof": uncertainty.dofs,
            "level": np.full(len(estimate), level),
        }


def compare_estimators(fitted: Fitted, level: float, notes: Notes) -> pd.DataFrame:
    chosen, sample = fitted.chosen, fitted.sample
    weighted = chosen.method
    if weighted in ("ols", estimators.ON_MEANS):
        weighted = "egls" if chosen.cov == "full" and sample.covariance_root is not None else "ewls"
    chooser = Chooser(sample, fitted.ols_residual_sd, fitted.crn, notes)
    cov = "diagonal" if chosen.cov == "iid" else chosen.cov
    table, verdicts = pd.DataFrame({"term": fitted.terms}), []
    for method in ("ols", weighted):
        refit = replace(fitted, chosen=chooser.with_errors(cov, method, paired=chosen.paired))
        found = refit.intervals(np.eye(len(fitted.terms)), level)
        table[method], table[f"{method}_half_width"] = found["estimate"], found["half_width"]
        verdicts.append((found["lower"] > 0).astype(int) - (found["upper"] < 0))
    gain = 1 - table[f"{weighted}_half_width"] / table["ols_half_width"]
    return table.assign(gain=gain, agree=verdicts[0] == verdicts[1])


def beside(points: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """The points with our columns; one of theirs yields its name to one of ours."""
    labels = points.rename(columns=lambda name: unused_name(name, {*columns}, {*points}))
    labels.attrs = {}
    return labels.assign(**columns)
