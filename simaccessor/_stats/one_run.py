"""The mean of one long run: its standard error, and whether the run supports it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from . import long_run, ragged, serial
from .intervals import bounded_skewness, t_pvalue
from .long_run import BlockMeans, Estimator
from .moments import moments
from .ragged import Array
from .trace import Trace
from .transient import evident_transient

BLOCKS = 500
SHORT_BELOW = 24
"""Effective sample size under which a run is ``short``."""
_WANDERING_BELOW = 8
_BLOCKS_TO_SEE_WANDERING = 100
_BLOCKS_TO_SEE_DRIFT = 10
DRIFT_SIGNIFICANCE = 1e-4


class Diagnosis:
    """What each run's block means say about its mean, worked out when asked."""

    def __init__(self, block_means: Array, offsets: Array, estimator: Estimator) -> None:
        self._sample, self._estimator = moments(block_means, offsets), estimator
        self._blocks = [
            (runs[lot], BlockMeans(scores[lot]))
            for runs, scores in ragged.by_length(self._sample.scores, offsets, least=2)
            for lot in ragged.chunks(np.full(len(runs), scores.shape[1] // 4))
        ]

    def _each(self, measure: Callable[[BlockMeans], Any], otherwise: Any = np.nan) -> Array:
        result = np.full((len(self._sample.mean), *np.shape(otherwise)), otherwise)
        for runs, blocks in self._blocks:
            result[runs] = np.transpose(measure(blocks))
        return result

    @cached_property
    def _variance_and_dof(self) -> Array:
        return self._each(self._estimator, [np.nan, np.nan])

    @property
    def std_error(self) -> Array:
        return np.sqrt(self._variance_and_dof[:, 0]) * self._sample.sd

    @property
    def dof(self) -> Array:
        return self._variance_and_dof[:, 1]

    @cached_property
    def effective_size(self) -> Array:
        return self._each(lambda blocks: blocks.effective_size)

    @cached_property
    def batches(self) -> Array:
        return self._each(lambda blocks: blocks.batches)

    @cached_property
    def skewness(self) -> Array:
        # A mean is more skewed than independent blocks would make it: high values come in spells.
        spells = 3 + 6 * np.maximum(self._each(lambda blocks: blocks.lag_one), 0)
        return bounded_skewness(spells * self._sample.skewness / np.sqrt(self.effective_size))

    @cached_property
    def drifting(self) -> Array:
        return self._each(_drifts, False)


def diagnose_runs(trace: Trace, estimator: Estimator = long_run.cosine) -> Diagnosis:
    """Reduce each run to at most 500 block means, and work on those."""
    return Diagnosis(*trace.split(trace.block_counts(BLOCKS)), estimator)


def _drifts(blocks: BlockMeans) -> Array | bool:
    if blocks.length < _BLOCKS_TO_SEE_DRIFT:
        return False
    return _wanders(blocks) | _trends(blocks) | _has_initial_bias(blocks.scores)


def _wanders(blocks: BlockMeans) -> Array:
    """Whether a long run is worth as few values as a random walk is."""
    return (blocks.effective_size < _WANDERING_BELOW) & (blocks.length >= _BLOCKS_TO_SEE_WANDERING)


def _trends(blocks: BlockMeans) -> Array:
    """Whether the slowest wave, which is nearly a straight line, towers over the next ones."""
    powers = blocks.powers
    others = np.minimum(np.maximum(blocks.waves, 8), powers.shape[1] - 1)
    ratio = ragged.divide(powers[:, 0], serial.mean_of_first(powers[:, 1:], others))
    return t_pvalue(np.sqrt(ratio), others) < DRIFT_SIGNIFICANCE


def _has_initial_bias(scores: Array) -> Array:
    """Whether an evident transient moves the mean by more than the rest's standard error."""
    length = scores.shape[1]
    cuts = evident_transient(scores)
    suspects = np.flatnonzero(cuts)
    kept = np.arange(length) >= cuts[suspects, None]
    rest_mean = (scores[suspects] * kept).sum(axis=1) / kept.sum(axis=1)
    rest = (scores[suspects] - rest_mean[:, None]) * kept
    slow_powers = serial.cosine_coefficients(rest)[:, :8] ** 2
    result = np.zeros(len(scores), dtype=bool)
    result[suspects] = rest_mean**2 > slow_powers.mean(axis=1) / kept.sum(axis=1)
    return result
