"""Binomial, Poisson and robust regression, each restated as least squares.

statsmodels finds the coefficients. Least squares on its working response, with each scenario's row
scaled by a root weight, gives the same ones, so every kind of error and test applies unchanged.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from .._stats import least_squares, ragged
from .._stats.least_squares import Solution
from .._stats.ragged import Array
from .observations import Observations

REASONS = {
    "gaussian": "Huber's estimator limits the pull of outlying runs",
    "binomial": "The coefficients are log odds, by quasi-likelihood",
    "poisson": "The coefficients are on the log scale, by quasi-likelihood",
}
FAMILIES = tuple(REASONS)
_LEAST_WEIGHT, _SEPARATED_BELOW = 1e-14, 1e-8
_LEAST_RUNS_FOR_OWN_WEIGHT = 5


@dataclass(frozen=True, eq=False)
class Working:
    """How the least-squares problem relates to the user's."""

    family: str
    """``"gaussian"`` stands for Huber's estimator."""
    roots: Array
    """Of each scenario's weight."""
    response: Array
    """Each run's own."""

    def mean(self, linear: Array) -> Array:
        """Return the inverse link."""
        if self.family == "gaussian":
            return linear
        return scipy.special.expit(linear) if self.family == "binomial" else np.exp(linear)

    def slope(self, mean: Array) -> Array:
        """Return the inverse link's derivative at these means, which is also their variance."""
        if self.family == "gaussian":
            return np.ones_like(mean)
        return mean * (1 - mean) if self.family == "binomial" else mean


def restated(
    family: str, matrix: Array, observed: Observations, label: str
) -> tuple[Working, Solution, Array]:
    """Return the least-squares problem that stands for the fit: its solution and its response."""
    offsets = observed.offsets
    if family == "gaussian":
        working, coefficients, residuals = _huber(matrix, observed.response, offsets)
    else:
        working, coefficients, residuals = _generalised(
            family, matrix, observed.response, offsets, label
        )
    roots = ragged.repeat(working.roots, offsets)
    fits = matrix @ coefficients * roots
    solution = least_squares.solve(matrix * roots[:, None], fits)
    return working, replace(solution, residuals=residuals * roots), fits + residuals * roots


def _generalised(
    family: str, matrix: Array, response: Array, offsets: Array, label: str
) -> tuple[Working, Array, Array]:
    """Return a generalised linear model, its coefficients, and each run's working residual."""
    from statsmodels.genmod import families, generalized_linear_model

    if response.min() < 0 or (family == "binomial" and response.max() > 1):
        wanted = "yes or no, or a share from 0 to 1" if family == "binomial" else "counts or rates"
        raise ValueError(
            f"family={family!r} takes {wanted}, but the run means of {label} lie from "
            f"{response.min():g} to {response.max():g}. Rescale them, or use family='gaussian'."
        )
    rows, counts = matrix[offsets[:-1]], np.diff(offsets)
    basis, triangle = np.linalg.qr(rows)
    kind = families.Binomial() if family == "binomial" else families.Poisson()
    if np.ptp(response):
        means = ragged.means(response, offsets)
        found = _quietly(generalized_linear_model.GLM(means, basis, kind, var_weights=counts))
        working = Working(family, np.empty(0), response)
        fitted = working.mean(basis @ found)
        weights = np.maximum(working.slope(fitted), _LEAST_WEIGHT)
        least = np.linalg.svd(basis * np.sqrt(weights * counts)[:, None], compute_uv=False)[-1]
    if not np.ptp(response) or least**2 < _SEPARATED_BELOW:
        raise ValueError(
            f"The formula separates the scenarios in which {label} is always 0"
            f"{' or always 1' * (family == 'binomial')}, so a coefficient is infinite. Add runs or "
            "scenarios where it varies, drop a term, or use kriging()."
        )
    residuals = (response - ragged.repeat(fitted, offsets)) / ragged.repeat(weights, offsets)
    return Working(family, np.sqrt(weights), response), np.linalg.solve(triangle, found), residuals


def _huber(matrix: Array, response: Array, offsets: Array) -> tuple[Working, Array, Array]:
    """Return Huber's regression, its coefficients, and each run's pseudo-residual."""
    from statsmodels.robust import norms, robust_linear_model, scale

    (basis, triangle), norm, counts = np.linalg.qr(matrix), norms.HuberT(), np.diff(offsets)
    found = _quietly(robust_linear_model.RLM(response, basis, norm), conv="coefs")
    residuals = response - basis @ found
    spread = scale.mad(residuals, center=0)
    if not spread > 1e-9 * np.ptp(response):
        raise ValueError(
            "Half the runs or more lie exactly on the fit, so method='robust' has no scale to "
            "judge the others by. Use method='ols', or family= for yes/no outcomes and counts."
        )
    inside = norm.psi_deriv(residuals / spread).astype(float)
    # A noisy scenario has fewer runs inside Huber's limit, and so less pull on the fit.
    weights = np.full(len(counts), inside.mean())
    if counts.min() >= _LEAST_RUNS_FOR_OWN_WEIGHT:
        weights = (ragged.sums(inside, offsets) + 2 * weights) / (counts + 2)
    pulls = spread * norm.psi(residuals / spread) / ragged.repeat(weights, offsets)
    return Working("gaussian", np.sqrt(weights), response), np.linalg.solve(triangle, found), pulls


def _quietly(model: Any, **options: Any) -> Array:
    # What statsmodels would warn of, a perfect fit or separation, is judged by the caller.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return np.asarray(model.fit(maxiter=200, tol=1e-12, **options).params)
