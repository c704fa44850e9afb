"""The Kriging metamodel that users hold. It carries the docstrings, and delegates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import Notes, check_count, check_flag, reporting_notes
from .._kriging.surrogate import Surrogate
from .._plot.kriging import KrigingPlots
from .._regression import region
from .._regression.fitted import beside
from .._regression.region import Optimum, Region
from .._regression.sensitivity import Evidence, indices
from .base import Model, as_points, generator
from .summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Kriging(Model):
    """A Gaussian process through the scenarios' means, as returned by ``log.sim.kriging``.

    It is frozen and picklable. All results are in the response's own units.

    Attributes
    ----------
    level : float
        The confidence level of its tables and tests, where a call gives no other.
    """

    _surrogate: Surrogate
    level: float

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._surrogate.design.formula.text

    @property
    def trend(self) -> str:
        """What the surface returns to far from the data: ``"constant"`` or ``"linear"``."""
        return "linear" if self._surrogate.data.has_slopes else "constant"

    @property
    def scale(self) -> str:
        """The scale on which the means were fitted: ``"identity"`` or ``"log"``."""
        return "log" if self._surrogate.is_log else "identity"

    @property
    def nobs(self) -> int:
        """How many runs were fitted."""
        return int(self._surrogate.counts.sum())

    @property
    def scenarios(self) -> int:
        """How many scenarios were fitted."""
        return len(self._surrogate.scenarios)

    @property
    def plot(self) -> KrigingPlots:
        """Plots: ``contour``, ``cross_validate`` and ``sensitivity``."""
        return KrigingPlots(self)

    def summary(self, *, level: float | None = None) -> Summary:
        """Return the fit as text, with each factor's correlation length as a share of its range."""
        fit = self._surrogate
        checks = fit.cross_validate(self._level(level), Notes())
        unexplained = ((checks["observed"] - checks["predicted"]) ** 2).mean() / fit.observed.var()
        noise = "noise from the runs" + " with common random numbers" * (
            fit.data.shared is not None
        )
        if not fit.data.noise.any():
            noise = "no noise" if fit.data.nugget is None else "noise estimated with the surface"
        facts = (
            f"{self.scale} scale, {self.trend} trend, {noise}; "
            f"{self.nobs:,} runs in {self.scenarios:,} scenarios"
        )
        lengths = np.median([each.lengths for each in fit.posteriors], axis=0)
        shown = {
            str(name): {"tried": _tried(fit.region, name), "length": f"{length:.2f}"}
            for name, length in zip(fit.region.names, lengths, strict=True)
        }
        verdict = (
            f"Cross-validation explains {max(1 - unexplained, 0):.1%} of the means' variance, and "
            f"rejects {checks['rejected'].sum()} of them."
        )
        return Summary.around(f"Kriging: {self.formula}", facts, pd.DataFrame(shown).T, verdict)

    def predict(self, new: Any) -> pd.Series:
        """Return the mean response at new points. It warns beyond the ranges that were tried.

        Parameters
        ----------
        new : DataFrame, dict, Series or Dataset
            The factors' values: a row for each point, or one point.
        """
        points = as_points(new)
        with reporting_notes() as notes:
            means = self._surrogate.means(points)
            self._surrogate.design.doubt_extrapolation(points, notes)
        return pd.Series(means, points.index)

    def predict_ci(
        self, new: Any, *, level: float | None = None, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return the new points, with an interval for the mean response at each.

        The interval allows for noise, for the distance to the points that were tried, and for
        the uncertain smoothness. It is not one for a single new run.
        """
        points = as_points(new)
        among = max(len(points), 1) if check_flag("simultaneous", simultaneous) else 1
        with reporting_notes() as notes:
            found = self._surrogate.predicted(points, self._level(level), among)
            self._surrogate.design.doubt_extrapolation(points, notes)
        return beside(points, found)

    def cross_validate(self, *, level: float | None = None) -> pd.DataFrame:
        """Return each scenario's prediction from the others, as ``Metamodel.cross_validate``."""
        with reporting_notes() as notes:
            return self._surrogate.cross_validate(self._level(level), notes)

    def validate(self, log: Any, *, level: float | None = None) -> pd.DataFrame:
        """Return the table of :meth:`cross_validate` for a log of new runs, with new seeds."""
        with reporting_notes() as notes:
            return self._surrogate.validate(log, self._level(level), notes)

    def optimum(self, *, minimize: bool, at: Mapping[Any, Any] | None = None) -> Optimum:
        """Return the best point within the ranges tried, as ``Metamodel.optimum``."""
        fit = self._surrogate
        with reporting_notes() as notes:
            within = Region.of(fit.design, at)
            return region.optimum(
                within, fit.means, lambda point: fit.predicted(point, self.level), minimize, notes
            )

    def suggest(self, n: int = 1) -> pd.DataFrame:
        """Return a design of ``n`` new points, where runs would most improve the whole surface.

        It is ready for ``run(model, design, extend=log)``.
        """
        return self._surrogate.suggest(check_count("n", n, 1))

    def sensitivity(
        self, *, level: float | None = None, rng: np.random.Generator | int | None = None
    ) -> pd.DataFrame:
        """Return each ``factor``'s Sobol indices for the mean response, as ``sim.sensitivity``."""
        with reporting_notes() as notes:
            return indices(self._evidence, self._level(level), generator(rng), notes)

    @property
    def _evidence(self) -> Evidence:
        fit = self._surrogate
        return Evidence(
            fit.region,
            fit.scenarios,
            fit.surfaces,
            fit.observed,
            fit.left_out[0],
            fit.noise,
            float(np.mean(fit.noise * fit.counts)),
            is_flexible=True,
        )


def _tried(within: Region, name: Any) -> str:
    if name in within.levels:
        return f"{len(within.levels[name])} levels"
    return "{:.4g} to {:.4g}".format(*within.design.ranges.loc[name])
