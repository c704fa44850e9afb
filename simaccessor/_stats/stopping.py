"""When a growing sample is precise enough.

Stopping as soon as an interval is narrow favours samples that are calm by luck, and under skew
those have a low mean. So each look fixes the size of the next in advance, with a margin, and a
sample may stop only at a size that a clearly smaller one chose. The constants were tuned on
simulations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import mean, ragged
from .intervals import Intervals, Status, t_quantile
from .moments import moments, present
from .ragged import Array

CONFIRMATION = 1.5
"""A final size is at least this many times the size that chose it."""
_RETRY = 1.2
_REACH = 4.0
"""A final size is at most this many times the size that chose it."""
_UNSETTLED = 1.5 * _REACH
"""The factor for a run whose variance cannot be trusted yet: no final size follows from it."""
_OVERSHOOT = 1.3
"""A step toward a distant size aims this far into the reach of it, so that one step is enough."""
_LEAST_DOF = 12
_SETTLED_DOF = 60
"""The final sample's t quantile is planned for at least this many degrees of freedom."""
_MARGIN = 1.5
"""In standard errors of the estimated variance."""
_SKEW_WEIGHT, _MOST_FOR_SKEW = 1.7, 7.0


@dataclass(frozen=True)
class Precision:
    """A half-width to reach. With both limits, the wider one counts."""

    half_width: float | None
    relative: float | None
    level: float

    def target(self, estimate: Array) -> Array:
        return np.maximum(self.half_width or 0.0, (self.relative or 0.0) * np.abs(estimate))


@dataclass(frozen=True)
class Look:
    """What a sample says of the work that remains."""

    is_met: bool
    factor: float
    """How many times its size would be safely enough."""


@dataclass(frozen=True)
class Stage:
    size: int
    is_final: bool = False

    def following(self, look: Look, budget: int) -> "Stage | None":
        """Return the next size to look at, or ``None`` to stop."""
        if (self.is_final and look.is_met) or self.size >= budget:
            return None
        is_near = look.factor <= _REACH
        if is_near:
            growth = max(look.factor, _RETRY if self.is_final else CONFIRMATION)
        else:
            growth = min(max(_OVERSHOOT * look.factor / _REACH, CONFIRMATION), _REACH)
        return Stage(min(math.ceil(self.size * growth), budget), is_near or self.is_final)


def pilot_size(least: int) -> int:
    return max(2, math.ceil(least / CONFIRMATION))


def _safe_factor(half_width: Array, target: Array, dof: Array, level: float, error: Array) -> Array:
    """Return the growth that reaches the target, given the variance's relative error."""
    settled = half_width * t_quantile(level, np.maximum(dof, _SETTLED_DOF)) / t_quantile(level, dof)
    with np.errstate(over="ignore"):
        factor = ragged.divide(settled, target) ** 2 * (1 + _MARGIN * error)
    return np.where(np.isnan(factor), np.inf, factor)


def look_within_run(intervals: Sequence[Intervals], precision: Precision) -> Look:
    """Return the work that remains, from each response's interval in one long run."""
    is_met, factor = True, 0.0
    for found in intervals:
        target, is_ok = precision.target(found.estimate), found.status[0] == Status.OK
        error = np.sqrt(2 / found.dof)
        needed = _safe_factor(found.half_width, target, found.dof, precision.level, error)[0]
        is_met &= bool(is_ok and found.half_width[0] <= target[0])
        factor = max(factor, needed, 0 if is_ok and found.dof[0] >= _LEAST_DOF else _UNSETTLED)
    return Look(is_met, factor)


def look_at_means(means: Array, precision: Precision, least: int) -> Look:
    """Return the work that remains, from ``means[replication, response]``, which may hold NaN."""
    values, offsets = present(means.T.ravel(), np.arange(means.shape[1] + 1) * len(means))
    sample = moments(values, offsets)
    found, counts = mean.of_values(values, offsets).at(precision.level), sample.counts
    target = precision.target(found.estimate)
    kurtosis = ragged.means(sample.scores**4, sample.offsets)
    error = np.sqrt(ragged.divide(np.maximum(kurtosis - 1, 0), counts))
    factor = _safe_factor(found.half_width, target, found.dof, precision.level, error)
    is_met = found.half_width <= target

    # Nothing but 0, or nothing but 1, may hide a rare event. Its chance is under this bound.
    may_hide = (sample.sd == 0) & np.isin(sample.mean, (0, 1))
    unseen = ragged.divide(-math.log((1 - precision.level) / 2), counts)
    factor = np.where(may_hide, np.nan_to_num(ragged.divide(unseen, target), nan=np.inf), factor)
    is_met = np.where(may_hide, unseen <= target, is_met)

    # Student's interval needs more values under skew, however narrow it is.
    skew = np.where(may_hide, np.inf, _SKEW_WEIGHT * sample.skewness**2)
    floor = least * np.clip(skew, 1, _MOST_FOR_SKEW)
    factor = np.fmax(factor, ragged.divide(floor, counts))
    return Look(bool((is_met & (counts >= least)).all()), float(factor.max()))
