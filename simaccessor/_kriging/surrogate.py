"""A fitted Kriging model in the response's own units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import Notes, counted
from .._regression import validation
from .._regression.design import Design
from .._regression.fitted import interval_columns
from .._regression.region import Region
from .._stats import ragged
from .._stats.ragged import Array
from .process import Data, Posterior

_CANDIDATES = 1024
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Surrogate:
    design: Design
    scenarios: pd.DataFrame
    observed: Array
    """Each scenario's mean."""
    counts: Array
    """Each scenario's runs."""
    data: Data
    """The means, or their logarithms, less ``centre`` and over ``spread``."""
    centre: float
    spread: float
    is_log: bool
    draws: Array
    """Parameter vectors from their posterior. Every result is an average over them."""
    dof: float

    @cached_property
    def posteriors(self) -> list[Posterior]:
        return [Posterior(self.data, parameters) for parameters in self.draws]

    @cached_property
    def region(self) -> Region:
        return Region.of(self.design)

    def _natural(self, values: Array) -> Array:
        values = self.centre + self.spread * values
        return np.exp(values) if self.is_log else values

    def _slopes(self, means: Array) -> Array:
        """Return the response's units for each of the process's, at these means."""
        return self.spread * (means if self.is_log else np.ones_like(means))

    def _pieces(self, points: pd.DataFrame) -> list[Array]:
        coded = self.region.coded(points)
        return np.array_split(coded, 1 + len(coded) * len(self.observed) // _CELLS_AT_ONCE)

    def means(self, points: pd.DataFrame) -> Array:
        parts = [np.mean([p.means(x) for p in self.posteriors], 0) for x in self._pieces(points)]
        return self._natural(np.concatenate(parts))

    def predicted(self, points: pd.DataFrame, level: float, among: int = 1) -> dict[str, Array]:
        parts = [
            _mixed([(each.means(coded), each.variances(coded)) for each in self.posteriors])
            for coded in self._pieces(points)
        ]
        mean, sd = np.concatenate(parts, axis=1)
        found = interval_columns(mean, sd, np.full(len(mean), self.dof), level, among)
        found |= {name: self._natural(found[name]) for name in ("estimate", "lower", "upper")}
        half_width = (found["upper"] - found["lower"]) / 2
        return found | {"half_width": half_width, "std_error": sd * self._slopes(found["estimate"])}

    def surfaces(self, points: pd.DataFrame, count: int, rng: np.random.Generator) -> Array:
        """Return point × draw for one of the parameter vectors."""
        posterior = self.posteriors[rng.integers(len(self.posteriors))]
        return self._natural(posterior.surfaces(self.region.coded(points), count, rng))

    @cached_property
    def noise(self) -> Array:
        """The variance of each scenario's mean."""
        variances = np.mean([each.noise for each in self.posteriors], axis=0)
        return variances * self._slopes(self.observed) ** 2

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The error of predicting each scenario from the others, and its standard error."""
        errors, sd = _mixed([Posterior(self.data, each).left_out() for each in self.draws])
        natural = self._natural(self.data.values) - self._natural(self.data.values - errors)
        slopes = np.where(errors == 0, self._slopes(self.observed), ragged.divide(natural, errors))
        return natural, sd * slopes

    def cross_validate(self, level: float, notes: Notes) -> pd.DataFrame:
        errors, std_errors = self.left_out
        if alone := np.count_nonzero(np.isnan(errors)):
            notes.add(
                f"{counted(alone, 'scenario')} cannot be left out, as the others do not determine "
                "the trend. Add scenarios, or use trend='constant'.",
                kind="essential_scenarios",
            )
        return validation.judged(self.scenarios, self.observed, errors, std_errors, self.dof, level)

    def validate(self, log: Any, level: float, notes: Notes) -> pd.DataFrame:
        new = validation.new_runs(self.design, log, notes)
        predicted = self.predicted(new.scenarios, level)
        # A scenario that ran once borrows the noise of the nearest that was fitted.
        nearest = self._nearest(self.region.coded(new.scenarios))
        borrowed = np.sqrt(self.noise * self.counts)[nearest]
        return validation.against(new, predicted, borrowed, self.dof, level)

    def _nearest(self, coded: Array) -> Array:
        return self.posteriors[0].kernel(coded, self.data.points).argmax(axis=1)

    def suggest(self, count: int) -> pd.DataFrame:
        """Return new points, each of which most lowers the variance over the whole region."""
        region = self.region
        points = region.points(region.sobol(_CANDIDATES)).drop_duplicates(ignore_index=True)
        coded = region.coded(points)
        nearest = self._nearest(coded)
        is_new = np.abs(coded - self.data.points[nearest]).max(axis=1) > 1e-9
        if is_new.sum() < count:
            raise ValueError(
                f"Only {counted(int(is_new.sum()), 'point')} of the region can be new. Ask for "
                "fewer, or add replications; sim.allocate() says where."
            )
        covariance = np.mean([each.covariance(coded) for each in self.posteriors[::4]], axis=0)
        noise = self.posteriors[0].noise[nearest]
        weights, chosen = self._slopes(self.means(points)) ** 2, []
        for _ in range(count):
            totals = np.maximum(np.diag(covariance), 0) + noise
            best = int(np.argmax(np.where(is_new, weights @ covariance**2 / totals, -1)))
            covariance = covariance - np.outer(covariance[best], covariance[best]) / totals[best]
            is_new[best] = False
            chosen.append(best)
        constant = [n for n in self.scenarios if self.scenarios[n].nunique(dropna=False) == 1]
        design = points.take(chosen).merge(self.scenarios[constant][:1], how="cross")
        return design[[name for name in self.scenarios if name in design]]


def _mixed(parts: list[tuple[Array, Array]]) -> Array:
    """Return the mean and the standard deviation of a mixture, from each part's two moments."""
    means, variances = np.swapaxes(parts, 0, 1)
    return np.array([means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))])
