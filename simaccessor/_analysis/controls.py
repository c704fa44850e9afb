"""Control variates: the corrected estimate, and what is wrong with a control."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.layout import Name
from .._data.runs import Runs
from .._errors import LayoutError
from .._stats import control_variates, mean, ragged
from .._stats.intervals import Estimates, t_pvalue, verdict
from .._stats.moments import Moments, moments
from .._stats.ragged import Array
from . import results
from .techniques import VarianceReduction

_WRONG_MEAN_BELOW = 1e-6


def controlled(
    runs: Runs,
    name: Name,
    units: Array,
    offsets: Array,
    plain: Estimates,
    techniques: VarianceReduction,
    *,
    textbook: bool,
) -> Estimates:
    response, *controls = (moments(row, offsets) for row in units)
    known = np.column_stack([_known_means(runs, value) for value in techniques.controls.values()])
    fit = control_variates.regress(response, controls, known)
    _doubt_controls(
        runs, name, dict(zip(techniques.controls, controls, strict=True)), known, fit.rank
    )
    std_error = fit.std_error if textbook else np.maximum(fit.std_error, fit.jackknife_error)
    # One run's own analysis sees more of its skew than a few batches do.
    skewness = np.where(plain.skewness == 0, fit.skewness * (not textbook), plain.skewness)
    return Estimates(
        estimate=fit.estimate,
        std_error=std_error,
        dof=np.where(np.isnan(std_error), np.nan, response.counts - 1 - fit.rank),
        n=response.counts,
        status=np.maximum(plain.status, verdict(std_error, short=False)),
        skewness=skewness,
    )


def _known_means(runs: Runs, known: Any) -> Array:
    groups = runs.scenario_offsets
    if not isinstance(known, str):
        return np.full(len(groups) - 1, float(known))
    means = mean.run_means(runs.trace(known), groups)
    has_runs = ragged.sums(runs.lengths, groups) > 0
    if (is_bad := (means.sd > 0) | (np.isnan(means.mean) & has_runs)).any():
        raise LayoutError(
            f"The known mean {known!r} must have one value in each scenario, but is blank or "
            f"varies{runs.where(groups[np.argmax(is_bad)], ' at ', replication=False)}. Name a "
            "column that does, or give a number."
        )
    return means.mean


def _doubt_controls(
    runs: Runs, name: Name, controls: Mapping[Name, Moments], known: Array, rank: Array
) -> None:
    for (control, sample), expected in zip(controls.items(), known.T, strict=True):
        results.note_scenarios(
            runs,
            name,
            sample.sd == 0,
            f"The control {control!r} is constant",
            "it was left out. A control is something random in each run, such as the mean of the "
            "service times drawn",
        )
        score = ragged.divide(sample.mean - expected, sample.std_error)
        is_off = t_pvalue(score, sample.counts - 1) < _WRONG_MEAN_BELOW / len(score)
        results.note_scenarios(
            runs,
            name,
            is_off & (sample.sd > 0),
            f"The control {control!r} is far from its known mean",
            "a wrong mean biases the estimate. Check it; if it differs by scenario, give the name "
            "of a column that holds it",
        )
    varying = np.sum([sample.sd > 0 for sample in controls.values()], axis=0)
    counts = next(iter(controls.values())).counts
    results.note_scenarios(
        runs,
        name,
        (rank < varying) & (counts > varying),
        "Some controls are determined by the others",
        "those add nothing, and were left out",
    )
