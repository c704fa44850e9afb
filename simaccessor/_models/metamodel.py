"""The fitted metamodels that users hold. They carry the docstrings, and delegate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import Notes, check_flag, check_probability, is_number, listed, reporting_notes
from .._plot.metamodels import MetamodelPlots
from .._regression import diagnostics, f_tests, optimum, region, sensitivity, surface, validation
from .._regression.estimators import ON_MEANS
from .._regression.f_tests import LackOfFit
from .._regression.fitted import Fitted, beside, compare_estimators
from .._regression.optimum import StationaryPoint, SteepestPath
from .._regression.region import Optimum, Region
from .._stats import ragged
from .._stats.intervals import t_pvalue
from .._stats.ragged import Array
from .base import Model, as_points, generator
from .summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Metamodel(Model):
    """A regression of run means on factors, as returned by ``log.sim.fit``.

    It is frozen and picklable. Where statsmodels has a name for something, this uses it.

    Attributes
    ----------
    level : float
        The confidence level of its tables and tests, where a call gives no other.
    """

    _fitted: Fitted
    level: float

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._fitted.design.formula.text

    @property
    def method(self) -> str:
        """The estimator: ``"ols"``, ``"ewls"``, ``"egls"``, ``"robust"`` or ``"glm"``."""
        if self._fitted.working is not None:
            return "robust" if self.family == "gaussian" else "glm"
        return self._fitted.chosen.method.replace(ON_MEANS, "ols")

    @property
    def family(self) -> str:
        """``"gaussian"``, ``"binomial"`` (log odds) or ``"poisson"`` (logarithms)."""
        return "gaussian" if self._fitted.working is None else self._fitted.working.family

    @property
    def cov(self) -> str:
        """The noise, as given or as read from the data: ``"iid"``, ``"diagonal"`` or ``"full"``."""
        return self._fitted.chosen.cov

    @property
    def inference(self) -> str:
        """Where the standard errors come from; docs/metamodels.md lists the names."""
        return self._fitted.chosen.inference

    @property
    def reason(self) -> str:
        """Why this estimator, in a sentence."""
        return self._fitted.chosen.reason

    @property
    def nobs(self) -> int:
        """How many runs were fitted."""
        return len(self._fitted.runs[0])

    @property
    def scenarios(self) -> int:
        """How many scenarios were fitted."""
        return len(self._fitted.scenarios)

    @property
    def rsquared(self) -> float:
        """The share of the run means' variation that the fit explains, unweighted."""
        return self._fitted.rsquared(*self._fitted.runs)

    @property
    def residual_sd(self) -> float:
        """The standard deviation of the run means around the fit."""
        dof = self.nobs - len(self._fitted.terms) or np.nan
        return float(np.sqrt((self._fitted.runs[1] ** 2).sum() / dof) * self._fitted.scale)

    @property
    def params(self) -> pd.Series:
        """The coefficients, by term."""
        return self._by_term(self._fitted.coefficients)

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._by_term(self._fitted.uncertainty.std_errors)

    @property
    def dof(self) -> pd.Series:
        """The degrees of freedom of each coefficient's t statistic."""
        return self._by_term(self._fitted.uncertainty.dofs)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        fitted = self._fitted
        return self._by_term(ragged.divide(fitted.coefficients, fitted.uncertainty.std_errors))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero."""
        return self._by_term(t_pvalue(self.tvalues.to_numpy(), self._fitted.uncertainty.dofs))

    @property
    def plot(self) -> MetamodelPlots:
        """Plots: ``effects``, ``cross_validate``, ``residuals``, ``contour``, ``sensitivity``."""
        return MetamodelPlots(self)

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        root, names = self._fitted.uncertainty.root, list(self._fitted.terms)
        return pd.DataFrame(root @ root.T, index=names, columns=names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients' limits at level ``1 - alpha``, in columns 0 and 1."""
        if is_number(alpha) and 50 < alpha < 100:
            raise ValueError(f"For a level of {alpha:g}%, give alpha={1 - alpha / 100:g}.")
        check_probability("alpha", alpha, 0.05)
        found = self._fitted.intervals(np.eye(len(self._fitted.terms)), 1 - alpha)
        return pd.DataFrame(
            np.column_stack([found["lower"], found["upper"]]), list(self._fitted.terms)
        )

    def table(self, *, level: float | None = None, simultaneous: bool = False) -> pd.DataFrame:
        """A row for each ``term``: its interval, ``t`` and ``p_value``.

        With ``simultaneous``, the level holds for all intervals together.
        """
        check_flag("simultaneous", simultaneous)
        return self._table(level, len(self._fitted.terms) if simultaneous else 1)

    def summary(self, *, level: float | None = None) -> Summary:
        """The fit as text, which a notebook shows as a table."""
        facts = (
            f"{self.method.upper()} with {self.inference} errors, cov={self.cov!r}; "
            f"{self.nobs:,} runs in {self.scenarios:,} scenarios; R² = {self.rsquared:.4f}"
        )
        return Summary.of(f"Metamodel: {self.formula}", facts, self.table(level=level), self.reason)

    def predict(self, new: Any) -> pd.Series:
        """The fitted mean at new points, on the scale of the formula's left side.

        It warns of points beyond the ranges that were tried.

        Parameters
        ----------
        new : DataFrame, dict, Series or Dataset
            The factors' values: a row for each point, or one point.
        """
        with reporting_notes() as notes:
            return self._predicted(new, None, 0, notes)["estimate"].rename(None)

    def predict_ci(
        self, new: Any, *, level: float | None = None, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The new points, with an interval for the mean response at each.

        The interval allows for noise in the coefficients, not for a wrong formula, and is not
        one for a single new run.
        """
        check_flag("simultaneous", simultaneous)
        with reporting_notes() as notes:
            return self._predicted(new, level, int(simultaneous), notes)

    def joint_tests(self) -> pd.DataFrame:
        """Return an F test for each ``term``, given all that do not contain it (type II).

        So a qualitative factor gets one line, and no test depends on a baseline or on an origin.
        """
        return f_tests.joint_tests(self._fitted)

    def effects(self, *, level: float | None = None) -> pd.DataFrame:
        """Main effects, squares and two-factor interactions on the coded scale, largest first.

        Each factor's range is coded as −1 to 1, so a main effect is half the change from its low
        to its high end, at the centre of the others. A qualitative factor's levels are compared
        with their average.
        """
        return surface.effects(self._fitted, self._level(level))

    def compare_estimators(self, *, level: float | None = None) -> pd.DataFrame:
        """OLS beside EGLS or EWLS, each with errors that can be trusted.

        ``gain`` is the share of the half-width that weighting saves, and ``agree`` says whether
        both find the same sign, or both find none.
        """
        with reporting_notes() as notes:
            return compare_estimators(self._fitted, self._level(level), notes)

    def lack_of_fit(self) -> LackOfFit:
        """Test the formula against the noise that the replications show.

        The classic F test for ``cov="iid"``, Welch's weighted one for ``"diagonal"``, and Rao's
        for ``"full"``. Where weights cannot be trusted or do not exist, an unweighted test with
        corrected degrees of freedom stands in. All assume normal noise.
        """
        return f_tests.lack_of_fit(self._fitted)

    def cross_validate(self, *, level: float | None = None) -> pd.DataFrame:
        """Predict each scenario from the others.

        Returns
        -------
        DataFrame
            A row for each scenario: ``observed``, ``predicted``, ``relative_error``,
            ``std_error``, ``t``, ``dof``, ``p_value`` and ``rejected``. By Bonferroni's
            inequality, a true formula has any row rejected with probability ``1 - level`` or less.
        """
        with reporting_notes() as notes:
            return validation.cross_validate(self._fitted, self._level(level), notes)

    def validate(self, log: Any, *, level: float | None = None) -> pd.DataFrame:
        """As :meth:`cross_validate`, for a log of new runs with seeds of their own.

        Prepare the log as the fitted one was, warm-up included.
        """
        with reporting_notes() as notes:
            return validation.validate(self._fitted, log, self._level(level), notes)

    def bootstrap_ci(self, *, level: float | None = None) -> pd.DataFrame:
        """Return percentile intervals for R², cross-validation's largest ``abs(t)``, and each term.

        They come from the resamples of ``inference="bootstrap"``.
        """
        return validation.bootstrap_ci(self._fitted, self._level(level))

    def diagnostics(self, *, level: float | None = None) -> pd.DataFrame:
        """Checks of the noise: normality, equal variances, correlation and a Box-Cox power.

        Each row has a ``check``, ``method``, ``statistic``, ``p_value``, whether it is
        ``significant``, and ``advice``.
        """
        self._fitted.require_least_squares("diagnostics()")
        return diagnostics.diagnostics(self._fitted, 1 - self._level(level))

    def steepest_ascent(
        self, *, at: Mapping[Any, Any] | None = None, coded: bool = False
    ) -> SteepestPath:
        """The direction in which the fit rises fastest from the centre of the design.

        Parameters
        ----------
        at : dict, optional
            Factors to hold, and their values. Qualitative ones default to their first level.
        coded : bool
            Measure a step against each factor's range, and not in its own unit. Use this when
            the units differ. The direction is in the factors' own units either way.
        """
        check_flag("coded", coded)
        with reporting_notes() as notes:
            return optimum.steepest(self._fitted, 1, at, self.level, notes, coded=coded)

    def steepest_descent(
        self, *, at: Mapping[Any, Any] | None = None, coded: bool = False
    ) -> SteepestPath:
        """The opposite of :meth:`steepest_ascent`."""
        check_flag("coded", coded)
        with reporting_notes() as notes:
            return optimum.steepest(self._fitted, -1, at, self.level, notes, coded=coded)

    def stationary_point(self, *, at: Mapping[Any, Any] | None = None) -> StationaryPoint:
        """Where the fit is flat, with its canonical analysis.

        It warns of a saddle, a ridge, or a point beyond the ranges that were tried.

        Parameters
        ----------
        at : dict, optional
            Factors to hold, and their values. Qualitative ones, and two-level ones that only
            shift the surface, default to their first level.
        """
        with reporting_notes() as notes:
            return optimum.stationary_point(self._fitted, at, self.level, notes)

    def optimum(self, *, minimize: bool, at: Mapping[Any, Any] | None = None) -> Optimum:
        """Return the best point within the ranges tried, on an edge if need be.

        Qualitative factors take their best level, and integers stay whole.

        Parameters
        ----------
        minimize : bool
            Whether the smallest is the best.
        at : dict, optional
            Factors to hold, and their values.
        """
        fitted, design = self._fitted, self._fitted.design
        with reporting_notes() as notes:
            return region.optimum(
                Region.of(design, at),
                lambda points: design.at(points) @ fitted.coefficients,
                lambda point: fitted.predicted(design.at(point), self.level),
                minimize,
                notes,
            )

    def sensitivity(
        self, *, level: float | None = None, rng: np.random.Generator | int | None = None
    ) -> pd.DataFrame:
        """Return each ``factor``'s Sobol indices for the fitted mean, as ``sim.sensitivity``."""
        fitted = self._fitted
        evidence = sensitivity.Evidence(
            Region.of(fitted.design),
            fitted.scenarios,
            fitted.surfaces,
            fitted.observed,
            validation.prediction_errors(fitted)[0],
            fitted.noise,
            fitted.run_variance,
            is_flexible=False,
            knows_noise=fitted.sample.pure_dof > 0,
        )
        with reporting_notes() as notes:
            return sensitivity.indices(evidence, self._level(level), generator(rng), notes)

    def _by_term(self, values: Array) -> pd.Series:
        return pd.Series(values, index=list(self._fitted.terms), copy=True)

    def _table(self, level: float | None, among: int) -> pd.DataFrame:
        names = list(self._fitted.terms)
        intervals = self._fitted.intervals(np.eye(len(names)), self._level(level), among)
        tests = {"t": self.tvalues.to_numpy(), "p_value": self.pvalues.to_numpy()}
        return pd.DataFrame({"term": names, **intervals, **tests})

    def _predicted(
        self, new: Any, level: float | None, joint_tables: int, notes: Notes
    ) -> pd.DataFrame:
        """The level holds for all rows of ``joint_tables`` such tables; with 0, for each."""
        points, design = as_points(new), self._fitted.design
        rows = design.at(points)
        design.doubt_extrapolation(points, notes)
        among = max(joint_tables * len(points), 1)
        found = self._fitted.predicted(rows, self._level(level), among)
        self._fitted.doubt_shares(found, notes)
        return beside(points, found)


@dataclass(frozen=True, eq=False, repr=False)
class Metamodels(Mapping[str, Metamodel]):
    """What ``fit("wait + cost ~ ...")`` returns: a :class:`Metamodel` for each response.

    Each is the one that its own formula would give. The tables here are simultaneous by
    default: the level holds for all their rows together, by Bonferroni's inequality.
    """

    _models: dict[str, Metamodel]

    def __getitem__(self, response: str) -> Metamodel:
        if response not in self._models:
            raise KeyError(f"{response!r} was not fitted; the responses are {listed(self)}.")
        return self._models[response]

    if not TYPE_CHECKING:  # A type checker would take every name for an attribute.

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or not hasattr(Metamodel, name):
                raise AttributeError(f"'Metamodels' object has no attribute {name!r}")
            raise AttributeError(
                f"Each response has its own {name}: use models[{next(iter(self))!r}].{name}."
            )

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, as term × response."""
        return pd.DataFrame({name: model.params for name, model in self.items()})

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return pd.DataFrame({name: model.bse for name, model in self.items()})

    def table(self, *, level: float | None = None, simultaneous: bool = True) -> pd.DataFrame:
        """A row for each ``response`` and ``term``."""
        check_flag("simultaneous", simultaneous)
        among = sum(len(model.params) for model in self.values()) if simultaneous else 1
        return _stacked({name: model._table(level, among) for name, model in self.items()})

    def predict(self, new: Any) -> pd.DataFrame:
        """The fitted means at new points, with a column for each response."""
        with reporting_notes() as notes:
            tables = {name: model._predicted(new, None, 0, notes) for name, model in self.items()}
        return pd.DataFrame({name: table["estimate"] for name, table in tables.items()})

    def predict_ci(
        self, new: Any, *, level: float | None = None, simultaneous: bool = True
    ) -> pd.DataFrame:
        """A row for each ``response`` and point, with an interval for the mean there."""
        check_flag("simultaneous", simultaneous)
        tables = len(self) if simultaneous else 0
        with reporting_notes() as notes:
            return _stacked(
                {name: model._predicted(new, level, tables, notes) for name, model in self.items()}
            )

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "".join(model._repr_html_() for model in self.values())


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    stacked = pd.concat(tables, names=["response"]).rename(columns={"response": "response_"})
    return stacked.reset_index("response").reset_index(drop=True)
