"""Tables about the terms: joint tests, and OLS beside a weighted estimator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from .._errors import Notes
from .._stats import ragged
from .._stats.intervals import t_pvalue
from .._stats.ragged import Array
from .choice import Chooser
from .estimators import Uncertainty
from .fitted import Fitted


def joint_tests(fitted: Fitted) -> pd.DataFrame:
    if np.isnan(fitted.uncertainty.std_errors).all():
        raise ValueError(
            "No term can be tested: the model is saturated and has no replicates. Run each "
            "scenario again, or drop a term."
        )
    identity, rows = np.eye(len(fitted.terms)), []
    for term, columns in fitted.design.matrix.design_info.term_name_slices.items():
        if term != "Intercept":
            uncertainty = fitted.uncertainty.transformed(identity[columns])
            rows.append((term, *_wald(fitted.coefficients[columns], uncertainty)))
    return pd.DataFrame(rows, columns=["term", "F", "df_num", "df_denom", "p_value", "method"])


def _wald(estimates: Array, uncertainty: Uncertainty) -> tuple[float, int, float, float, str]:
    count, errors = len(estimates), uncertainty.std_errors
    t = ragged.divide(estimates, errors)
    scaled = uncertainty.root / np.where(errors > 0, errors, 1)[:, None]
    correlation, dof = scaled @ scaled.T, float(uncertainty.dofs.min())
    is_regular = np.linalg.eigvalsh(correlation)[0] > 1e-10
    if is_regular and uncertainty.independent and uncertainty.shares is not None:
        # Satterthwaite's degrees of freedom, for a matrix.
        shares = uncertainty.shares / np.hypot.reduce(uncertainty.shares, axis=1)[:, None]
        weights = (shares * np.linalg.solve(shares @ shares.T, shares)).sum(axis=0)
        dof = count * (count + 1) / 2 / (weights**2 / uncertainty.dof).sum()
    # An estimated covariance matrix costs more than one estimated variance: Hotelling's T².
    denominator = dof if uncertainty.pooled else dof - count + 1
    if not (is_regular and denominator >= 1):
        pvalue = min(count * np.fmin.reduce(t_pvalue(t, uncertainty.dofs)), 1.0)
        return np.nan, count, np.nan, pvalue, "bonferroni"
    statistic = t @ np.linalg.solve(correlation, t) / count
    if np.isinf(dof):
        return statistic, count, dof, scipy.special.chdtrc(count, count * statistic), "wald"
    statistic *= denominator / dof
    return statistic, count, denominator, scipy.special.fdtrc(count, denominator, statistic), "wald"


def compare_estimators(fitted: Fitted, level: float, notes: Notes) -> pd.DataFrame:
    chosen, sample = fitted.chosen, fitted.sample
    weighted = chosen.method
    if weighted == "ols":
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
