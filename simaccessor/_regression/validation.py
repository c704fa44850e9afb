"""Prediction errors: of each scenario from the others, and of new runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._dask.dispatch import adapter_of
from .._errors import Notes, counted
from .._stats import ragged
from .._stats.intervals import t_pvalue
from .._stats.moments import moments
from .._stats.ragged import Array
from . import bootstrap, estimators, observations
from .design import Design
from .f_tests import require_spare_scenario
from .fitted import Fitted, beside
from .sample import Sample

_UNJUDGED = (
    "Without replicates nothing shows the noise, so there is no t and nothing is rejected; judge "
    "by relative_error. For a stochastic model, run some scenarios again with new seeds."
)


def cross_validate(fitted: Fitted, level: float, notes: Notes) -> pd.DataFrame:
    sample = fitted.sample
    require_spare_scenario(sample, "No scenario can be left out")
    errors, std_errors, dof = prediction_errors(fitted)
    if essential := np.count_nonzero(np.isnan(errors)):
        notes.add(
            f"{counted(essential, 'scenario')} cannot be left out, as the others do not determine "
            "every coefficient. Add scenarios, or drop a term.",
            kind="essential_scenarios",
        )
    if not sample.pure_dof:
        notes.add(_UNJUDGED, kind="no_replicates")
    return judged(fitted.scenarios, fitted.observed, errors, std_errors, dof, level)


def prediction_errors(fitted: Fitted) -> tuple[Array, Array, float]:
    """Return the results of leaving each scenario out, in the response's units."""
    errors, std_errors, dof = _left_out(fitted, fitted.sample, fitted.mapping)
    if not fitted.has_link:
        return errors * fitted.stretch, std_errors * fitted.stretch, dof
    # Runs that are all 0 or all 1 show no noise, but the family says how much there is.
    pooled = replace(fitted, chosen=replace(fitted.chosen, cov="iid", paired=False))
    std_errors = np.fmax(std_errors, _left_out(pooled, fitted.sample, fitted.mapping)[1])
    predicted = fitted.mean((fitted.sample.within.mean - errors) / fitted.roots)
    # A rare event's count is skewed: the variance halfway to it gives a nearly normal t.
    halfway = np.sqrt(fitted.slope((fitted.observed + predicted) / 2))
    return fitted.observed - predicted, std_errors * np.fmax(fitted.stretch, halfway), dof


def _left_out(fitted: Fitted, sample: Sample, mapping: Array) -> tuple[Array, Array, float]:
    """Each scenario's prediction error, its standard error, and their degrees of freedom."""
    if fitted.chosen.method == "egls":
        return _left_out_of_egls(sample, mapping)
    leverage = estimators.leverages(mapping, sample)
    stretch = 1 / np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
    errors, dof = estimators.misfit(mapping, sample) * stretch, sample.variance_dof.min()
    own = sample.sd / np.sqrt(sample.counts)
    if fitted.chosen.paired:
        noise = estimators.replication_noise(sample)
        return (
            errors,
            np.linalg.norm(noise - sample.basis @ (mapping @ noise), axis=1) * stretch,
            dof,
        )
    if fitted.chosen.cov == "iid":
        own, dof = np.sqrt(sample.pure_variance / sample.counts), sample.pure_dof
    # The diagonal of (I − H) V (I − H)', without forming it.
    covariance = (mapping * own) @ (mapping * own).T
    variances = own**2 * (1 - 2 * leverage) + ((sample.basis @ covariance) * sample.basis).sum(
        axis=1
    )
    return errors, np.sqrt(np.maximum(variances, 0)) * stretch, dof


def _left_out_of_egls(sample: Sample, mapping: Array) -> tuple[Array, Array, float]:
    """Leaving a scenario out is the same as giving it a coefficient of its own."""
    assert sample.covariance_root is not None
    root, leverage = sample.covariance_root, estimators.leverages(mapping, sample)
    to_residuals = np.eye(len(root)) - sample.basis @ mapping
    precision = np.linalg.inv(root @ root.T)
    weighted = precision @ to_residuals
    pivots = np.where(np.diag(weighted) > 1e-9 * np.diag(precision), np.diag(weighted), np.nan)
    contrasts = to_residuals + (leverage / pivots)[:, None] * weighted
    # The price of weights that were fitted to the same noise, as in the exact errors.
    dof = estimators.egls_dof(sample) + 1
    inflation = (sample.complete.shape[1] - 1) / dof * (1 + (sample.spare_scenarios - 1) / dof)
    return (
        contrasts @ sample.residuals,
        np.linalg.norm(contrasts @ root, axis=1) * np.sqrt(inflation),
        dof,
    )


def validate(fitted: Fitted, log: Any, level: float, notes: Notes) -> pd.DataFrame:
    sample, new = fitted.sample, new_runs(fitted.design, log, notes)
    predicted = fitted.predicted(fitted.design.at(new.scenarios), level)
    # A scenario that ran once borrows the variance of the fitted runs.
    borrowed = np.sqrt(sample.pure_variance * fitted.slope(predicted["estimate"])) * fitted.scale
    table = against(new, predicted, borrowed, sample.pure_dof or np.nan, level)
    if table["std_error"].hasnans:
        notes.add(_UNJUDGED, kind="no_replicates")
    return table


def new_runs(design: Design, log: Any, notes: Notes) -> observations.Observations:
    if not hasattr(log, "sim"):
        raise ValueError(f"validate takes a log of new runs, not a {type(log).__name__}.")
    table = adapter_of(log)
    design.formula.require(table.names)
    runs = observations.read(table, notes, design.formula)
    return observations.observe(runs, design.formula, design.training)


def against(
    new: observations.Observations,
    predicted: dict[str, Array],
    borrowed_sd: Array,
    borrowed_dof: float,
    level: float,
) -> pd.DataFrame:
    """Return the new scenarios' means beside their predictions."""
    means = moments(new.response, new.offsets)
    has_own = (means.counts > 1) & (means.sd > 0)
    own = np.where(has_own, means.sd, borrowed_sd) / np.sqrt(means.counts)
    own_dof = np.where(has_own, means.counts - 1, borrowed_dof)
    std_errors = np.hypot(own, np.nan_to_num(predicted["std_error"]))
    share = ragged.divide(own, std_errors) ** 2
    # Satterthwaite's sum is too liberal as far out as Bonferroni's critical value lies.
    dof = ragged.divide(1.0, share / own_dof + np.nan_to_num((1 - share) / predicted["dof"]))
    errors = means.mean - predicted["estimate"]
    return judged(new.scenarios, means.mean, errors, std_errors, dof, level)


def judged(
    scenarios: pd.DataFrame,
    observed: Array,
    errors: Array,
    std_errors: Array,
    dof: Array | float,
    level: float,
) -> pd.DataFrame:
    t = _studentised(errors, std_errors, observed)
    pvalues = t_pvalue(t, dof)
    tests = max(int(np.isfinite(pvalues).sum()), 1)
    columns = {
        "observed": observed,
        "predicted": observed - errors,
        "relative_error": ragged.divide(errors, np.abs(observed)),
        "std_error": std_errors,
        "t": t,
        "dof": np.where(np.isnan(t), np.nan, dof),
        "p_value": pvalues,
        "rejected": pvalues < (1 - level) / tests,
    }
    return beside(scenarios, columns)


def _studentised(errors: Array, std_errors: Array, observed: Array) -> Array:
    """Where the noise cancels exactly, rounding alone must not count as an error."""
    is_exact = (np.abs(errors) < 1e-11 * np.abs(observed).max()) & ~np.isnan(std_errors)
    return np.where(is_exact, 0, ragged.divide(errors, std_errors))


def bootstrap_ci(fitted: Fitted, level: float) -> pd.DataFrame:
    chosen, sample = fitted.chosen, fitted.sample
    fitted.require_least_squares("bootstrap_ci()")
    if chosen.inference != "bootstrap":
        raise ValueError("These intervals come from resamples. Fit with inference='bootstrap'.")

    # Errors from a few resampled runs would be near zero by chance, so the sample's own are kept.
    std_errors = _left_out(fitted, sample, fitted.mapping)[1]

    def statistics(each: Sample, mapping: Array) -> list[float]:
        fit = each.within.mean - estimators.misfit(mapping, each)
        rsquared = fitted.rsquared(each.values, each.values - ragged.repeat(fit, each.offsets))
        errors = _left_out(fitted, each, mapping)[0]
        largest = np.fmax.reduce(np.abs(_studentised(errors, std_errors, each.within.mean)))
        shift = fitted.ols.from_basis @ (mapping @ each.residuals)
        return [rsquared, largest, *(fitted.ols.coefficients + shift) * fitted.scale]

    refits = bootstrap.refits(chosen.method, sample, fitted.seed, paired=chosen.paired)
    resampled = np.array([statistics(each, mapping) for each, mapping in refits])
    estimates = statistics(sample, fitted.mapping)
    # Resampling adds noise to errors that hold noise already, which lifts the largest of them.
    resampled[:, 1] = np.maximum(resampled[:, 1] - np.median(resampled[:, 1]) + estimates[1], 0)
    lower, upper = np.quantile(
        resampled, [0.5 - level / 2, 0.5 + level / 2], axis=0, method="nearest"
    )
    names = ["rsquared", "cross_validation", *fitted.terms]
    return pd.DataFrame(
        {"statistic": names, "estimate": estimates, "lower": lower, "upper": upper, "level": level}
    )
