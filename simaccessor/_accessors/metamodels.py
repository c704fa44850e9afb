"""The verb that fits a metamodel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._dask.dispatch import adapter_of
from .._errors import check_probability, reporting_notes
from .base import Log, Verbs, callers_variables

if TYPE_CHECKING:
    from .._models.metamodel import Metamodel


class MetamodelVerbs(Verbs[Log]):
    def fit(
        self,
        formula: str,
        *,
        cov: Literal["auto", "iid", "diagonal", "full"] = "auto",
        method: Literal["ols", "ewls", "egls"] | None = None,
        inference: Literal["auto", "asymptotic", "jackknife", "bootstrap"] = "auto",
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
        method : {"ols", "ewls", "egls"}, optional
            Force the estimator. Its standard errors still respect ``cov``.
        inference : {"auto", "asymptotic", "jackknife", "bootstrap"}
            ``"auto"`` allows for estimated weights: exactly for EGLS, by the jackknife for EWLS.
            ``"asymptotic"`` is the textbook formula, which is too narrow with few replications.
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
                level=level,
                rng=rng,
            )
