"""Everything that a fit found, for the checks and uses that follow it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import unused_name
from .._errors import Notes, option
from .._stats import ragged
from .._stats.intervals import t_quantile
from .._stats.least_squares import Solution
from .._stats.ragged import Array
from . import estimators
from .design import Design
from .estimator_selection import Chooser, Fit
from .estimators import Uncertainty
from .families import Working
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
    working: Working | None = None
    """Where least squares stands for a family or for Huber's estimator."""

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
        if self.working is not None:
            fits = self.mean(self.sample.fitted / self.working.roots)
            values = self.working.response
            return values, values - ragged.repeat(fits, self.sample.offsets)
        if not self.are_batches:
            return self.sample.values, self.residuals
        return self.sample.within.mean, ragged.means(self.residuals, self.sample.offsets)

    @property
    def roots(self) -> Array:
        return np.ones(len(self.scenarios)) if self.working is None else self.working.roots

    @property
    def observed(self) -> Array:
        """Each scenario's mean, in the response's units; under Huber, with outliers pulled in."""
        if self.working is None or not self.has_link:
            return self.sample.within.mean * self.stretch
        return ragged.means(self.working.response, self.sample.offsets)

    @property
    def has_link(self) -> bool:
        return self.working is not None and self.working.family != "gaussian"

    @property
    def run_variance(self) -> float:
        """The noise of one run, averaged over the scenarios."""
        if self.working is not None and not self.has_link:
            return float(np.mean(self.runs[1] ** 2))
        return float(np.mean(self.noise * (1 if self.are_batches else self.sample.counts)))

    def mean(self, linear: Array) -> Array:
        """Return the mean response for values of the formula's right side."""
        return linear if self.working is None else self.working.mean(linear)

    def slope(self, mean: Array) -> Array:
        return np.ones_like(mean) if self.working is None else self.working.slope(mean)

    @property
    def noise(self) -> Array:
        """The variance of each scenario's mean; without replicates, from the residuals."""
        sample = self.sample
        if not sample.pure_dof:
            return np.full(len(sample.counts), self.ols_residual_sd**2) * self.stretch**2
        return (sample.sd * self.stretch) ** 2 / sample.counts

    @property
    def stretch(self) -> Array:
        """The response's units for each of the sample's, in each scenario."""
        return self.scale * self.slope(self.mean(self.sample.fitted / self.roots)) / self.roots

    def surfaces(self, points: pd.DataFrame, count: int, rng: np.random.Generator) -> Array:
        """Return point × draw, for coefficients from their t distribution."""
        errors = self.uncertainty
        dof = np.clip(np.nan_to_num(errors.dofs.min(), nan=1e6), 1, 1e6)
        moves = np.nan_to_num(errors.root) @ rng.normal(size=(errors.root.shape[1], count))
        drawn = self.coefficients[:, None] + moves * np.sqrt(dof / rng.chisquare(dof, count))
        return self.mean(self.design.at(points) @ drawn)

    def rsquared(self, response: Array, residuals: Array) -> float:
        ones = ragged.repeat(self.roots, self.sample.offsets)
        has_constant = np.allclose(self.ols.basis @ (self.ols.basis.T @ ones), ones)
        total = ((response - response.mean() * has_constant) ** 2).sum()
        return float(1 - ragged.divide((residuals**2).sum(), total or np.nan))

    def intervals(self, contrasts: Array, level: float, among: int = 1) -> dict[str, Array]:
        """For combinations of the coefficients; the level holds ``among`` that many together."""
        errors = self.uncertainty.transformed(contrasts)
        estimate = contrasts @ self.coefficients
        return interval_columns(estimate, errors.std_errors, errors.dofs, level, among)

    def predicted(self, rows: Array, level: float, among: int = 1) -> dict[str, Array]:
        """Return intervals for the mean response at these rows of the design."""
        found = self.intervals(rows, level, among)
        if self.working is None:
            return found
        found |= {name: self.mean(found[name]) for name in ("estimate", "lower", "upper")}
        std_error = found["std_error"] * self.slope(found["estimate"])
        return found | {"half_width": (found["upper"] - found["lower"]) / 2, "std_error": std_error}

    def doubt_shares(self, found: dict[str, Array], notes: Notes) -> None:
        """Warn where least squares gives a yes/no response an impossible prediction."""
        if self.working is not None or not np.isin(self.runs[0] * self.scale, (0, 1)).all():
            return
        if (np.abs(found["estimate"] - 0.5) > 0.5 + 1e-9).any() or (
            found["half_width"] < 1e-9
        ).any():
            fix = option("fit", family="binomial")
            notes.add(
                "The response is yes or no, but a prediction lies outside 0 to 1, or has an "
                f"interval of no width. Fit with {fix}.",
                fix,
                kind="needs_family",
            )

    def require_least_squares(self, name: str) -> None:
        if self.working is not None:
            raise ValueError(
                f"{name} is for least squares, not for family= or method='robust'. Check this fit "
                "with lack_of_fit(), cross_validate() or plot.residuals()."
            )


def interval_columns(
    estimate: Array, std_error: Array, dof: Array, level: float, among: int
) -> dict[str, Array]:
    half_width = t_quantile(1 - (1 - level) / among, dof) * std_error
    return {
        "estimate": estimate,
        "lower": estimate - half_width,
        "upper": estimate + half_width,
        "half_width": half_width,
        "std_error": std_error,
        "dof": dof,
        "level": np.full(len(estimate), level),
    }


def compare_estimators(fitted: Fitted, level: float, notes: Notes) -> pd.DataFrame:
    fitted.require_least_squares("compare_estimators()")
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
