"""Deciding, as replications come in, whether an effect is large enough to matter."""

import math
from dataclasses import dataclass

import numpy as np

from .intervals import student
from .moments import moments, present
from .ragged import Array

_GROWTH = 1.5
_MIDPOINT = 0.75
"""An undecided effect matters above this share of ``delta``."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Effect:
    estimate: float
    half_width: float
    n: int
    matters: bool
    is_decided: bool


@dataclass(frozen=True)
class EffectTest:
    """Tells effects of ``delta`` or more from those of half that or less, in either direction."""

    delta: float
    risk: float
    """Of each of the two errors, over all the looks at one effect."""
    least: int
    most: int

    @property
    def sizes(self) -> list[int]:
        """The numbers of replications to look at."""
        sizes = [self.least]
        while sizes[-1] < self.most:
            sizes.append(min(math.ceil(sizes[-1] * _GROWTH), self.most))
        return sizes

    def judge(self, differences: Array, jump: float = 0.0) -> Effect:
        """Return the verdict on an effect from its estimate in each replication, or NaN there.

        A response that moves by ``jump`` can hide an effect in a few replications not yet seen.
        """
        sample = moments(*present(differences, np.array([0, len(differences)])))
        found = student(sample).at(1 - 2 * self.risk / len(self.sizes))
        estimate, arm, n = float(found.estimate[0]), float(found.half_width[0]), int(found.n[0])
        arm = math.hypot(arm, jump * math.log(len(self.sizes) / self.risk) / max(n, 1) / 2)
        size = abs(estimate) * (1 + _ROUNDING)
        if n >= self.least and size + arm < self.delta:
            return Effect(estimate, arm, n, matters=False, is_decided=True)
        if n >= self.least and size - arm > self.delta / 2:
            return Effect(estimate, arm, n, matters=True, is_decided=True)
        return Effect(estimate, arm, n, matters=size > _MIDPOINT * self.delta, is_decided=False)


def likely_rises(signs: Array, responses: Array) -> Array:
    """Return each factor's rise from fewer settings than factors, given that none is negative.

    With few that are not zero, that constraint alone singles them out.
    """
    from scipy.optimize import nnls

    return nnls(signs / 2, responses - responses.mean(), maxiter=50 * signs.shape[1])[0]
