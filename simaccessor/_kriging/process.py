"""A Gaussian process with a Matérn 5/2 kernel, on coded points and standardised values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._stats.ragged import Array

_JITTER = 1e-10
"""Of the process's variance. It keeps the Cholesky factor in existence for any points."""
_LENGTH_PRIOR, _VARIANCE_PRIOR, _NUGGET_PRIOR = (-0.5, 1.25), (0.0, 2.0), (-4.0, 4.0)
"""The mean and standard deviation of each logarithm."""
_REACH = 4
"""A parameter stays within this many of its prior's standard deviations."""
_FEATURES, _MATERN_DOF = 512, 5
_PROPOSAL_DOF = 6


@dataclass(frozen=True, eq=False)
class Data:
    """What the process is fitted to.

    A parameter vector holds logarithms: of each factor's length and of the variance; of the same
    again for the main effects, if there are any; and of the nugget, if there is one.
    """

    points: Array
    owners: Array
    """The factor that each column of the points codes."""
    values: Array
    noise: Array
    """The values' variances."""
    has_slopes: bool = False
    nugget: Array | None = None
    """Each value's share of a further noise, whose variance is estimated."""
    shared: Array | None = None
    """The covariances from common random numbers, with zeros on the diagonal. They enter the
    errors but not the weights, which would take a steep rise for noise that all scenarios share."""
    has_main_effects: bool = False
    """Whether each factor adds a process of its own, so that a wiggle needs no interactions."""

    @property
    def factors(self) -> int:
        return int(self.owners.max()) + 1

    @cached_property
    def prior(self) -> Array:
        # Distances grow with the root of the number of factors, and so must the lengths.
        length = (_LENGTH_PRIOR[0] + np.log(self.factors) / 2, _LENGTH_PRIOR[1])
        nugget = [] if self.nugget is None else [_NUGGET_PRIOR]
        main = [*[_LENGTH_PRIOR] * self.factors, _VARIANCE_PRIOR] * self.has_main_effects
        return np.array([*[length] * self.factors, _VARIANCE_PRIOR, *main, *nugget]).T

    @cached_property
    def _trend_axes(self) -> Array:
        """Directions that the points span: a factor's levels, for one, sum to a constant."""
        _, sizes, axes = np.linalg.svd(self.points - self.points.mean(axis=0), full_matrices=False)
        return axes[(sizes > 1e-8 * sizes[0]) & self.has_slopes].T

    def trend(self, points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), points @ self._trend_axes])


@dataclass(frozen=True, eq=False)
class _Matern:
    """One term of the kernel, on some columns of the points."""

    columns: Array
    lengths: Array
    variance: float

    def stretched(self, points: Array) -> Array:
        return points[:, self.columns] / self.lengths

    def _distances(self, first: Array, second: Array) -> Array:
        return 5**0.5 * scipy.spatial.distance.cdist(first, second)

    def _distinct(self, points: Array) -> tuple[Array, Array | slice]:
        """One factor takes few values in a grid, or in the samples for Sobol indices."""
        if len(self.columns) > 1:
            return self.stretched(points), slice(None)
        values, places = np.unique(self.stretched(points).ravel(), return_inverse=True)
        return values[:, None], places

    def __call__(self, first: Array, second: Array) -> Array:
        distinct, places = self._distinct(first)
        r = self._distances(distinct, self.stretched(second))
        return (self.variance * (1 + r + r * r / 3) * np.exp(-r))[places]

    def derivatives(self, points: Array, owners: Array) -> list[Array]:
        """Return those by the logarithm of each factor's length."""
        points, owners = self.stretched(points), owners[self.columns]
        r = self._distances(points, points)
        slope = 5 / 3 * self.variance * (1 + r) * np.exp(-r)
        parts = (points[:, owners == factor] for factor in np.unique(owners))
        return [slope * scipy.spatial.distance.cdist(p, p, "sqeuclidean") for p in parts]

    def waves(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return point × draw from the prior, as sums of waves from the kernel's spectrum."""
        scales = np.sqrt(_MATERN_DOF / rng.chisquare(_MATERN_DOF, _FEATURES))
        frequencies = rng.normal(size=(len(self.columns), _FEATURES)) * scales
        phases = rng.uniform(0, 2 * np.pi, _FEATURES)
        sizes = rng.normal(size=(_FEATURES, count)) * np.sqrt(2 * self.variance / _FEATURES)
        distinct, places = self._distinct(points)
        return (np.cos((distinct @ frequencies + phases).astype(np.float32)) @ sizes)[places]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The process given the data and one parameter vector, with a flat prior on the trend."""

    data: Data
    parameters: Array

    @cached_property
    def _terms(self) -> list[_Matern]:
        owners, count, sizes = self.data.owners, self.data.factors, np.exp(self.parameters)
        terms = [_Matern(np.arange(len(owners)), sizes[owners], sizes[count])]
        for factor in range(count * self.data.has_main_effects):
            length, variance = sizes[count + 1 + factor], sizes[2 * count + 1] / count
            terms.append(_Matern(np.flatnonzero(owners == factor), length, variance))
        return terms

    @property
    def variance(self) -> float:
        return sum(term.variance for term in self._terms)

    @property
    def lengths(self) -> Array:
        """Each factor's shortest length."""
        count, rows = self.data.factors, 1 + self.data.has_main_effects
        return np.exp(self.parameters[: rows * (count + 1)].reshape(rows, -1)[:, :-1].min(axis=0))

    @cached_property
    def noise(self) -> Array:
        extra = np.full(len(self.data.values), _JITTER * self.variance)
        if self.data.nugget is not None:
            extra += np.exp(self.parameters[-1]) * self.data.nugget
        return self.data.noise + extra

    def kernel(self, first: Array, second: Array) -> Array:
        total = self._terms[0](first, second)
        for term in self._terms[1:]:
            total += term(first, second)
        return total

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """The covariance's Cholesky factor, and the QR decomposition of the whitened trend."""
        points = self.data.points
        root = np.linalg.cholesky(self.kernel(points, points) + np.diag(self.noise))
        return root, *np.linalg.qr(_solved(root, self.data.trend(points)))

    def _whitened(self, values: Array) -> tuple[Array, Array]:
        """Return the whitened values' part in the trend, and the rest."""
        root, basis, _ = self._factors
        white = _solved(root, values)
        along = basis.T @ white
        return along, white - basis @ along

    @cached_property
    def energy(self) -> float:
        """Minus the logarithm of the restricted likelihood times the prior."""
        (root, _, triangle), (centre, spread) = self._factors, self.data.prior
        scores = np.append(self._whitened(self.data.values)[1], (self.parameters - centre) / spread)
        pivots = np.append(np.diag(root), np.abs(np.diag(triangle)))
        return float(scores @ scores / 2 + np.log(pivots).sum())

    @cached_property
    def precision(self) -> Array:
        """The inverse covariance, with the trend projected out."""
        root, basis, _ = self._factors
        inverse = np.tril(scipy.linalg.lapack.dpotri(root, lower=True)[0])
        spent = _solved(root, basis, "T")
        return inverse + np.tril(inverse, -1).T - spent @ spent.T

    def derivatives(self) -> list[Array]:
        """Return the covariance's derivative by each parameter."""
        data, points, found = self.data, self.data.points, []
        for terms in filter(None, (self._terms[:1], self._terms[1:])):
            found += [each for term in terms for each in term.derivatives(points, data.owners)]
            jitter = _JITTER * np.eye(len(points))
            found.append(np.sum([t(points, points) + t.variance * jitter for t in terms], axis=0))
        if data.nugget is not None:
            found.append(np.diag(np.exp(self.parameters[-1]) * data.nugget))
        return found

    def gradient(self) -> Array:
        weights, (centre, spread) = self.precision @ self.data.values, self.data.prior
        gap = self.precision - np.outer(weights, weights)
        slopes = [np.vdot(gap, each) / 2 for each in self.derivatives()]
        return slopes + (self.parameters - centre) / spread**2

    def information(self) -> Array:
        """Return Fisher's information about the parameters, with the prior's."""
        parts = [(self.precision @ each) for each in self.derivatives()]
        traces = [[np.einsum("ij,ji", a, b) / 2 for a in parts] for b in parts]
        return traces + np.diag(self.data.prior[1] ** -2)

    def left_out(self) -> tuple[Array, Array]:
        """Return the error of predicting each value from the others, and its variance."""
        pivots = np.diag(self.precision)
        pivots = np.where(pivots > 1e-10 / (self.variance + self.noise), pivots, np.nan)
        weights = self.precision / pivots[:, None]
        return weights @ self.data.values, np.maximum(1 / pivots + self._shared_in(weights), 0)

    def _shared_in(self, weights: Array) -> Array | float:
        shared = self.data.shared
        return 0.0 if shared is None else (weights @ shared * weights).sum(axis=1)

    def means(self, points: Array, values: Array | None = None) -> Array:
        """Return the predictions from the data's values, or from each column of others."""
        root, _, triangle = self._factors
        along, rest = self._whitened(self.data.values if values is None else values)
        trend = self.data.trend(points) @ np.linalg.solve(triangle, along)
        return trend + self.kernel(points, self.data.points) @ _solved(root, rest, "T")

    def _explained(self, points: Array) -> tuple[Array, Array]:
        """Return roots of the covariance that the data remove, and that the trend's error adds."""
        root, basis, triangle = self._factors
        known = _solved(root, self.kernel(self.data.points, points))
        return known, np.linalg.solve(triangle.T, self.data.trend(points).T) - basis.T @ known

    def variances(self, points: Array) -> Array:
        known, unknown = self._explained(points)
        variances = self.variance - (known**2).sum(axis=0) + (unknown**2).sum(axis=0)
        if self.data.shared is not None:
            variances += self._shared_in(self.means(points, np.eye(len(self.noise))))
        return np.maximum(variances, 0)

    def covariance(self, points: Array) -> Array:
        known, unknown = self._explained(points)
        return self.kernel(points, points) - known.T @ known + unknown.T @ unknown

    def surfaces(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return point × draw: surfaces from the prior, moved to agree with the data."""
        both = np.vstack([self.data.points, points])
        prior = np.sum([term.waves(both, count, rng) for term in self._terms], axis=0)
        at_data, at_points = np.split(prior, [len(self.data.points)])
        covariance = np.diag(self.noise) + (0 if self.data.shared is None else self.data.shared)
        noise = np.linalg.cholesky(covariance) @ rng.normal(size=(len(covariance), count))
        misses = self.data.values[:, None] - at_data - noise
        return at_points + self.means(points, misses)


def _solved(root: Array, values: Array, trans: str = "N") -> Array:
    return scipy.linalg.solve_triangular(root, values, trans, lower=True, check_finite=False)


def mode(
    data: Data, starts: Array | None = None, tick: Callable[[], object] = lambda: None
) -> Posterior:
    """Return the most probable process. By default the search starts long and short."""
    centre, spread = data.prior
    if starts is None:
        starts = centre - np.outer([0, 1.5], np.arange(len(centre)) < data.factors)

    def objective(parameters: Array) -> tuple[float, Array]:
        tick()
        posterior = Posterior(data, parameters)
        return posterior.energy, posterior.gradient()

    bounds = np.column_stack([centre - _REACH * spread, centre + _REACH * spread])
    options = {"ftol": 1e-6, "maxfun": 60}
    found = [
        scipy.optimize.minimize(objective, s, jac=True, bounds=bounds, options=options)
        for s in starts
    ]
    return Posterior(data, min(found, key=lambda each: each.fun).x)


def draws(best: Posterior, proposals: int, count: int, rng: np.random.Generator) -> Array:
    """Return parameter vectors from their posterior, by importance resampling around the mode."""
    centre, spread = best.data.prior
    proposal = scipy.stats.multivariate_t(
        best.parameters, np.linalg.inv(best.information()), df=_PROPOSAL_DOF, seed=rng
    )
    tried = np.clip(proposal.rvs(proposals), centre - _REACH * spread, centre + _REACH * spread)
    logs = -np.array([Posterior(best.data, p).energy for p in tried]) - proposal.logpdf(tried)
    weights = np.exp(logs - logs.max())
    reached = np.cumsum(np.minimum(weights, weights.mean() * np.sqrt(proposals)))
    return tried[np.searchsorted(reached, (np.arange(count) + 0.5) / count * reached[-1])]
