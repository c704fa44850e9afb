"""The verbs that fit a metamodel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._dask.dispatch import adapter_of
from .._errors import check_probability, reporting_notes
from .base import Columns, Log, Verbs, callers_variables

if TYPE_CHECKING:
    from .._models.kriging import Kriging
    from .._models.metamodel import Metamodel


class MetamodelVerbs(Verbs[Log]):
    def fit(
        self,
        formula: str,
        *,
        cov: Literal["auto", "iid", "diagonal", "full"] = "auto",
        method: Literal["ols", "ewls", "egls", "robust"] | None = None,
        inference: Literal["auto", "asymptotic", "jackknife", "bootstrap"] = "auto",
        family: Literal["gaussian", "binomial", "poisson"] = "gaussian",
        level: float = 0.95,
        rng: np.random.Generator | int | None = None,
    ) -> Metamodel | Any:
        """Regress the run means on the factors.

        Parameters
        ----------
        formula : str
            A patsy formula, such as ``"np.log(wait) ~ C(policy) * load + I(load**2)"``. It may
            use the caller's functions. A transformation on the left applies to the run means.
            ``rank()`` on both sides gives rank regression.
        cov : {"auto", "iid", "diagonal", "full"}
            The noise: one variance (OLS), a variance per scenario (EWLS), or correlated by
            common random numbers (EGLS). Where that estimator does not exist, OLS stands in
            with a warning. ``"auto"`` weights only where that can be trusted and pays.
        method : {"ols", "ewls", "egls", "robust"}, optional
            Force the estimator. Its standard errors still respect ``cov``. ``"robust"`` is
            Huber's, which resists outlying runs, and under skew does not estimate the mean.
        inference : {"auto", "asymptotic", "jackknife", "bootstrap"}
            ``"auto"`` allows for estimated weights: exactly for EGLS, by the jackknife for EWLS.
            ``"asymptotic"`` is the textbook formula, which is too narrow with few replications.
        family : {"gaussian", "binomial", "poisson"}
            ``"binomial"`` fits the log odds of a yes/no response or a share, and ``"poisson"``
            the logarithm of a count's mean. Predictions are on the response's scale.
        level : float
            The confidence level of the metamodel's tables and tests.
        rng : Generator or int, optional
            Seeds the bootstrap.

        Returns
        -------
        Metamodel
            Or ``Metamodels``, if the left side lists several responses: ``"wait + cost ~ load"``.

        References
        ----------
        Kleijnen, J. P. C. (1988). Analyzing simulation experiments with common random numbers.
        Management Science 34(1), 65-74.

        Examples
        --------
        >>> log = pd.DataFrame({"load": [1, 1, 2, 2, 3, 3], "wait": [1, 3, 4, 6, 7, 9]})
        >>> log.sim.fit("wait ~ load").params.round(6).to_dict()
        {'Intercept': -1.0, 'load': 3.0}
        """
        from .._models import fit

        check_probability("level", level, 0.95)
        variables = callers_variables()
        with reporting_notes() as notes:
            return fit.fit(
                adapter_of(self._log),
                notes,
                formula,
                variables=variables,
                cov=cov,
                method=method,
                inference=inference,
                family=family,
                level=level,
                rng=rng,
            )

    def kriging(
        self,
        formula: str,
        *,
        trend: Literal["auto", "constant", "linear"] = "auto",
        scale: Literal["auto", "identity", "log"] = "auto",
        level: float = 0.95,
        rng: np.random.Generator | int | None = None,
    ) -> Kriging:
        """Return a stochastic Kriging metamodel, for a surface that no polynomial fits.

        It smooths noisy means, and interpolates a deterministic model.

        Parameters
        ----------
        formula : str
            The response and the factors, as in ``"wait ~ load + servers + C(policy)"``.
        trend : {"auto", "constant", "linear"}
            What the surface returns to far from the data.
        scale : {"auto", "identity", "log"}
            Whether to fit the means or their logarithms. Results are in the response's units
            either way. ``"auto"`` takes what predicts left-out scenarios best.
        level : float
            The confidence level of the metamodel's tables and tests.
        rng : Generator or int, optional
            Seeds the draws of the kernel's parameters. The default is a fixed seed.

        References
        ----------
        Ankenman, B., Nelson, B. L. and Staum, J. (2010). Stochastic kriging for simulation
        metamodeling. Operations Research 58(2), 371-382.

        Examples
        --------
        >>> log = pd.DataFrame({"x": np.linspace(0, 6, 13)}).eval("y = sin(x)")
        >>> print(f"{log.sim.kriging('y ~ x').optimum(minimize=False).point['x']:.1f}")
        1.6
        """
        from .._models import fit_kriging

        check_probability("level", level, 0.95)
        variables = callers_variables()
        with reporting_notes() as notes:
            return fit_kriging.kriging(
                adapter_of(self._log),
                notes,
                formula,
                variables=variables,
                trend=trend,
                scale=scale,
                level=level,
                rng=rng,
            )

    def sensitivity(
        self,
        response: Columns | None = None,
        *,
        level: float = 0.95,
        rng: np.random.Generator | int | None = None,
    ) -> pd.DataFrame:
        """Return each factor's share of the variance of the mean response, as Sobol indices.

        The factors are uniform over the ranges or levels tried. The indices come from a Kriging
        metamodel, so any design with enough scenarios will do, and noise counts as no input.

        Parameters
        ----------
        response : name or list of names, optional
            By default all.
        level : float
        rng : Generator or int, optional
            Seeds the surfaces that are drawn. The default is a fixed seed.

        Returns
        -------
        DataFrame
            A row for each ``response``, ``factor`` and ``order``: ``"first"`` for the factor
            alone, ``"total"`` with its interactions. ``noise_share`` is the part of one run's
            variance that is noise. The ``status`` is not ``ok`` where the metamodel is poor.

        Examples
        --------
        >>> log = simaccessor.design.latin_hypercube({"a": (0.0, 1.0), "b": (0.0, 1.0)}, seed=0)
        >>> log = log.eval("y = 3 * a + b").sim.layout(scenario=["a", "b"])
        >>> log.sim.sensitivity()["estimate"].round(1).tolist()
        [0.9, 0.9, 0.1, 0.1]
        """
        from .._models import fit_kriging

        check_probability("level", level, 0.95)
        with reporting_notes() as notes:
            return fit_kriging.sensitivity(adapter_of(self._log), notes, response, level, rng)
