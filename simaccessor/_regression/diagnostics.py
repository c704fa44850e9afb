"""Checks of the assumptions about the noise, each with what to do about it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from .._stats import ragged
from .._stats.ragged import Array
from .fitted import Fitted
from .sample import Sample

_POWERS = {
    -2: "I(y**-2)",
    -1: "I(1 / y)",
    -0.5: "I(y**-0.5)",
    0: "np.log(y)",
    0.5: "np.sqrt(y)",
    2: "I(y**2)",
}
_NOTHING = "Nothing to do."


class _Check(NamedTuple):
    check: str
    method: str
    statistic: float
    p_value: float
    advice: str


def diagnostics(fitted: Fitted, alpha: float) -> pd.DataFrame:
    checks = [
        _normality(fitted, alpha),
        *_equal_variances(fitted, alpha),
        _correlation(fitted, alpha),
        _box_cox(fitted, alpha),
    ]
    table = pd.DataFrame(checks)
    table.insert(4, "significant", table["p_value"] < alpha)
    return table


def _untested(check: str, method: str, needs: str) -> _Check:
    return _Check(check, method, np.nan, np.nan, f"Not tested: it needs {needs}.")


def _normality(fitted: Fitted, alpha: float) -> _Check:
    """Scenario by scenario: pooled, the residuals of unequal variances would not look normal."""
    from scipy import stats

    sample = fitted.sample
    groups = [
        g[:5000]
        for g in np.split(sample.within.scores, sample.offsets[1:-1])
        if len(g) > 2 and g.any()
    ]
    if 2 * len(groups) <= len(sample.counts):
        residuals = fitted.residuals[:5000]
        has_room = len(sample.values) - len(fitted.terms) >= 3 and np.ptp(residuals) > 1e-12
        groups = [residuals / np.ptp(residuals)] if has_room else []
    if not groups:
        return _untested("normality", "shapiro-wilk", "3 replications that differ")
    statistics, pvalues = np.transpose([tuple(stats.shapiro(group)) for group in groups])
    if fitted.chosen.cov == "full":
        # Simes's rule holds under positive correlation, where Fisher's does not.
        pvalue = (np.sort(pvalues) * len(pvalues) / np.arange(1, len(pvalues) + 1)).min()
    else:
        pvalue = scipy.special.chdtrc(
            2 * len(pvalues), -2 * np.log(np.maximum(pvalues, 1e-300)).sum()
        )
    advice = (
        f"The noise is not normal (skewness {sample.skewness:.2f}). Prefer method='ols' and "
        "cross_validate() to weights and lack_of_fit(); make the runs longer; or transform the "
        "response, or use rank() on both sides."
    )
    return _Check(
        "normality",
        "shapiro-wilk",
        statistics.mean(),
        pvalue,
        advice if pvalue < alpha else _NOTHING,
    )


def _equal_variances(fitted: Fitted, alpha: float) -> list[_Check]:
    sample = fitted.sample
    if np.count_nonzero(sample.counts > 2) < 2:
        needs = "3 replications in each of two scenarios"
        return [_untested("equal variances", method, needs) for method in ("conover", "bartlett")]
    sd = sample.sd * fitted.scale
    spread = f"Standard deviations range from {sd.min():.3g} to {sd.max():.3g}. "
    ignored = fitted.chosen.inference == "classical"
    advice = spread + (
        "These errors assume one variance: fit with cov='diagonal', or transform the response."
        if ignored
        else "The errors allow for that. More replications of the noisy scenarios would pay."
    )
    tests = {"conover": _conover(sample), "bartlett": sample.bartlett()}
    return [
        _Check("equal variances", method, statistic, pvalue, advice if pvalue < alpha else _NOTHING)
        for method, (statistic, pvalue) in tests.items()
    ]


def _conover(sample: Sample) -> tuple[float, float]:
    """The squared ranks test: a z for two scenarios, and a chi-square for more."""
    from scipy import stats

    counts = sample.counts[sample.counts > 2]
    distances = np.abs(sample.deviations[ragged.repeat(sample.counts > 2, sample.offsets)])
    # Rounding must not break ties.
    squares = stats.rankdata(np.round(distances / (distances.max() or 1), 9)) ** 2
    excess = ragged.sums(squares - squares.mean(), ragged.offsets_of(counts))
    statistic = float(np.nan_to_num(ragged.divide((excess**2 / counts).sum(), squares.var(ddof=1))))
    pvalue = float(scipy.special.chdtrc(len(counts) - 1, statistic))
    return (np.sign(excess[0]) * np.sqrt(statistic) if len(counts) == 2 else statistic), pvalue


def _correlation(fitted: Fitted, alpha: float) -> _Check:
    sample, correlation = fitted.sample, fitted.sample.correlation
    if np.isnan(correlation):
        return _untested(
            "correlation", "mean pairwise", "3 replication labels that all scenarios share"
        )
    pvalue = sample.independence_pvalue()
    if pvalue >= alpha and fitted.crn:
        advice = (
            "Common random numbers show no effect. Give each source of randomness its own stream, "
            "so that the scenarios stay synchronised."
        )
    elif pvalue >= alpha:
        advice = "None is evident. If the seeds are independent, say so with sim.layout(crn=False)."
    elif fitted.chosen.paired:
        advice = (
            f"Common random numbers remove up to {correlation:.0%} of the variance of a difference "
            "between scenarios, and the errors allow for that."
        )
    else:
        advice = "The scenarios are correlated, and the errors ignore it. Fit with cov='full'."
    return _Check("correlation", "mean pairwise", correlation, pvalue, advice)


def _box_cox(fitted: Fitted, alpha: float) -> _Check:
    """The power of the response that the formula fits best, against the power 1."""
    response, basis = fitted.sample.values, fitted.ols.basis
    if response.min() <= 0 or len(response) - basis.shape[1] < 2:
        return _untested(
            "transformation", "box-cox", "a positive response, and 2 more runs than terms"
        )
    logs = np.log(response) - np.log(response).mean()

    def deviance(power: float) -> float:
        values: Array = logs * scipy.special.exprel(power * logs)
        squares = ((values - basis @ (basis.T @ values)) ** 2).sum()
        return (len(response) - basis.shape[1]) * np.log(max(squares, 1e-25))

    powers = np.arange(-40, 41) / 20
    deviances = np.array([deviance(power) for power in powers])
    best = powers[deviances.argmin()]
    pvalue = scipy.special.chdtrc(1, deviance(1) - deviances.min())
    simplest = min([*_POWERS, 1], key=deviance)
    advice = _NOTHING
    if pvalue < alpha and simplest != 1:
        left = fitted.design.formula.left
        spelt = _POWERS[simplest].replace("y", left)
        advice = f"Try {spelt} on the left. The metamodel then explains that, not {left} itself."
    return _Check("transformation", "box-cox", best, pvalue, advice)
