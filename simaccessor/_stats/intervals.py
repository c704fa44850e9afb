"""Confidence intervals, and the verdict that goes with each."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
import scipy

from .moments import Moments
from .ragged import Array

_MOST_SKEWNESS = 0.7


class Status(IntEnum):
    """How far an interval can be trusted. Where several apply, the highest is reported."""

    OK = 0
    SHORT = 1
    DRIFTING = 2
    CONSTANT = 3
    INSUFFICIENT = 4


@dataclass(frozen=True)
class Intervals:
    """Finished intervals; one entry per row of a table."""

    estimate: Array
    lower: Array
    upper: Array
    half_width: Array
    std_error: Array
    dof: Array
    n: Array
    status: Array

    @classmethod
    def between(cls, estimate: Array, lower: Array, upper: Array, *others: Array) -> Intervals:
        with np.errstate(invalid="ignore"):
            return cls(estimate, lower, upper, (upper - lower) / 2, *others)

    def where(self, chosen: Array, other: Intervals) -> Intervals:
        """These intervals in the chosen rows, and ``other`` elsewhere."""
        return Intervals(
            *(np.where(chosen, mine, vars(other)[n]) for n, mine in vars(self).items())
        )


@dataclass(frozen=True)
class Estimates:
    """All that an interval needs except its level; one entry per scenario."""

    estimate: Array
    std_error: Array
    dof: Array
    n: Array
    status: Array
    skewness: Array
    """Of the estimator itself; zero gives a symmetric interval."""

    def limits(self, level: float) -> tuple[Array, Array]:
        below, above = self.arms(level)
        return self.estimate - below, self.estimate + above

    def at(self, level: float) -> Intervals:
        # From the arms, the half-width keeps its digits beside a large estimate.
        half_width = np.mean(self.arms(level), axis=0)
        return Intervals(
            self.estimate,
            *self.limits(level),
            half_width,
            self.std_error,
            self.dof,
            self.n,
            self.status,
        )

    def arms(self, level: float) -> tuple[Array, Array]:
        """Student's t interval, with the arm on the skewed side stretched."""
        arm = t_quantile(level, self.dof) * self.std_error
        z = scipy.special.ndtri(0.5 + level / 2)
        # Cornish-Fisher's first term as a share of the arm. It has a pole at z = 0, which is
        # of no concern at usual levels; the floor keeps it out of the unusual ones.
        shift = self.skewness / 6 * (2 * z**2 + 1) / max(z, 0.7)
        below = np.exp(np.where(shift < 0, -shift, -shift / 3))
        above = np.exp(np.where(shift > 0, shift, shift / 3))
        return arm * below, arm * above

    def overwritten(self, rows: Array, other: Estimates) -> Estimates:
        """These estimates with ``other`` in place of the given rows."""
        merged = {field.name: getattr(self, field.name).copy() for field in fields(self)}
        for name, values in merged.items():
            values[rows] = getattr(other, name)
        return Estimates(**merged)


def bounded_skewness(skewness: Array, most: float = _MOST_SKEWNESS) -> Array:
    """Return the skewness shrunk smoothly to ±``most``.

    A sample without extremes understates its skew, and one with them has a wide interval already.
    """
    return most * np.tanh(np.nan_to_num(skewness) / most)


def t_quantile(level: float, dof: Array | float) -> Array:
    """The multiplier of a two-sided interval; NaN without degrees of freedom."""
    return scipy.special.stdtrit(_usable(dof), 0.5 + level / 2)


def t_pvalue(statistic: Array, dof: Array | float) -> Array:
    """Two-sided; NaN without degrees of freedom."""
    return 2 * scipy.special.stdtr(_usable(dof), -np.abs(statistic))


def _usable(dof: Array | float) -> Array:
    # Older SciPy does not take infinity for the normal limit.
    return np.where(np.greater(dof, 0), np.minimum(dof, 1e10), np.nan)


def verdict(std_error: Array, *, short: Array | bool, drifting: Array | bool = False) -> Array:
    """The status of each row."""
    status = np.where(drifting, Status.DRIFTING, np.where(short, Status.SHORT, Status.OK))
    status = np.where(std_error == 0, Status.CONSTANT, status)
    return np.where(np.isnan(std_error), Status.INSUFFICIENT, status)


def student(
    sample: Moments, *, short: Array | bool = False, drifting: Array | bool = False
) -> Estimates:
    """The textbook interval for the mean of independent values."""
    std_error = sample.std_error
    return Estimates(
        estimate=sample.mean,
        std_error=std_error,
        dof=np.where(sample.counts > 1, sample.counts - 1.0, np.nan),
        n=sample.counts,
        status=verdict(std_error, short=short, drifting=drifting),
        skewness=np.zeros(len(std_error)),
    )
