"""Intervals for the variance of one observation."""

from dataclasses import replace

import numpy as np
import scipy

from . import mean, ragged
from .intervals import Estimates, Intervals, Status, bounded_skewness
from .moments import ROUNDING
from .ragged import Array
from .trace import AnyTrace

_FLOOR_FADES_FROM = 8
_SKEWNESS_FACTOR = 2


def _unit_variance(trace: AnyTrace, groups: Array) -> tuple[AnyTrace, Array]:
    """Squared deviations from each group's mean, in a unit that keeps them finite; and that."""
    centre, (lowest, highest) = mean.run_means(trace, groups).mean, trace.range_of(groups)
    unit = np.fmax(highest - centre, centre - lowest)
    unit = np.where(unit <= ROUNDING * np.abs(centre), 0, unit)
    per_run = (ragged.repeat(each, groups) for each in (centre, np.where(unit > 0, unit, np.inf)))
    return trace.derived(_squared_deviations, *per_run), unit


def _squared_deviations(values: Array, centre: Array, unit: Array) -> Array:
    return ((values - centre) / unit) ** 2


def effective_observations(trace: AnyTrace, groups: Array) -> Array:
    """How many independent observations would give each group's mean its precision."""
    squares, unit = _unit_variance(trace, groups)
    estimates = mean.automatic(trace, groups, terminating=True)[0]
    sd = np.sqrt(mean.run_means(squares, groups).mean) * unit
    size = ragged.divide(sd, estimates.std_error) ** 2
    runs, records = ragged.sums(trace.counts > 0, groups), ragged.sums(trace.counts, groups)
    return np.clip(np.nan_to_num(size, posinf=0), runs, records)


def estimate(trace: AnyTrace, groups: Array, level: float) -> tuple[Intervals, Array]:
    """The interval for the mean squared deviation, on a scale that keeps it positive.

    Also returns whether it came from within one run.
    """
    squares, unit = _unit_variance(trace, groups)
    found, is_within = mean.automatic(squares, groups, terminating=True, textbook=True)
    found = _across_runs(found, squares, groups, ~is_within)
    counts = ragged.sums(trace.counts, groups)
    bessel = 1.0 if trace.is_timed else ragged.divide(counts, counts - 1)
    below, above = (np.nan_to_num(ragged.divide(arm, found.estimate)) for arm in found.arms(level))
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        scale = bessel * unit**2
        variance = found.estimate * scale
        # One run's upper arm is stretched already, and by enough.
        upper = variance * np.where(is_within, 1 + above, np.exp(above))
        lower, std_error = variance * np.exp(-below), found.std_error * scale
        upper = np.fmax(upper, _allowing_for_run_means(trace, groups, variance, upper, level))
    missing = np.where(found.status == Status.INSUFFICIENT, np.nan, 0)
    intervals = Intervals.between(
        variance, lower + missing, upper + missing, std_error, found.dof, found.n, found.status
    )
    return intervals, is_within


def _allowing_for_run_means(
    trace: AnyTrace, groups: Array, variance: Array, upper: Array, level: float
) -> Array:
    """Return an upper limit that covers the variance between a few runs, which their mean hides.

    It is the modified large-sample limit for a sum of variance components.
    """
    means = mean.run_means(trace, groups)
    between, dof = means.sd**2, np.maximum(means.counts - 1, 1)
    reach = between * (dof / scipy.special.chdtri(dof, 0.5 + level / 2) - 1)
    limit = variance + between / (dof + 1) + np.hypot(upper - variance, reach)
    return np.where(ragged.maxima(trace.counts, groups) > 1, limit, upper)


def _across_runs(found: Estimates, squares: AnyTrace, groups: Array, rows: Array) -> Estimates:
    """Return the estimates with the skewness of the runs' squares, and a floor on the error.

    A few squares understate their own spread, so normal theory sets a floor that fades with n.
    """
    sample = mean.run_means(squares, groups)
    is_plain = rows & (ragged.maxima(squares.counts, groups) == 1) & (found.estimate > 0)
    counts = np.maximum(sample.counts, 2)
    floor = (
        found.estimate
        * np.sqrt(2 / (counts - 1))
        * np.minimum(_FLOOR_FADES_FROM / counts, 1) ** 0.25
    )
    std_error = np.where(is_plain, np.maximum(found.std_error, floor), found.std_error)
    skewness = bounded_skewness(_SKEWNESS_FACTOR * sample.skewness / np.sqrt(counts))
    return replace(
        found,
        std_error=std_error,
        status=np.where(is_plain & (sample.counts > 1), Status.OK, found.status),
        skewness=np.where(rows, skewness, found.skewness),
    )
