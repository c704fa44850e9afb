"""Whether the replications of a scenario share a course that is no steady state."""

import numpy as np

from . import ragged, serial
from .intervals import t_pvalue
from .moments import Moments, moments
from .one_run import DRIFT_SIGNIFICANCE
from .ragged import Array
from .trace import Trace

_BLOCKS_OF_SHORT_RUNS, _MOST_BLOCKS = 17, 32
_LEAST_BLOCKS = 10
_TREND_WAVES = 3
_RUNNING_AWAY_BELOW = 2.6


def diagnose_replications(trace: Trace, groups: Array) -> tuple[Array, Array]:
    """Whether each group of runs drifts, and the effective sample size of a typical run in it.

    A pattern counts if the replications agree on it, which holds under any autocorrelation,
    and it stands out in their average, which a periodic steady state does not.
    """
    available = np.where(trace.extents > 0, trace.counts, 0)
    longest = ragged.maxima(available, groups)
    blocks = np.minimum(np.clip(longest // 16, _BLOCKS_OF_SHORT_RUNS, _MOST_BLOCKS), longest)
    wanted = ragged.repeat(blocks, groups)
    means, offsets = trace.split(np.where(available >= wanted, wanted, 0).astype(np.int64))
    scores = moments(means, offsets[groups]).scores
    owners = ragged.segment_ids(groups)
    drifting, effective_size = (
        np.zeros(len(groups) - 1, dtype=bool),
        np.full(len(groups) - 1, np.inf),
    )
    for runs, rows in ragged.by_length(scores, offsets, _LEAST_BLOCKS):
        members, counts = np.unique(owners[runs], return_counts=True)
        local = ragged.offsets_of(counts)
        levels = rows.mean(axis=1)
        rows = rows - levels[:, None]
        rows[np.abs(rows) < 1e-9] = 0
        course = np.add.reduceat(rows, local[:-1]) / counts[:, None]
        drifting[members] = _bends(rows, course, local) | _share_initial_bias(
            rows, course, moments(levels, local)
        )
        lagged = ragged.sums(np.einsum("ij,ij->i", rows[:, 1:], rows[:, :-1]), local)
        squares = ragged.sums(np.einsum("ij,ij->i", rows, rows), local)
        lag_one = np.nan_to_num(ragged.divide(lagged, squares))
        effective_size[members] = rows.shape[1] / serial.autocorrelation_time(lag_one)
        # Two or three runs are too few for a t test, but not to be seen running away together.
        rising = ragged.sums(rows[:, -1] > rows[:, 0], local)
        in_step = (counts > 1) & (rising % counts == 0)
        drifting[members] |= in_step & (effective_size[members] < _RUNNING_AWAY_BELOW)
    return drifting, effective_size


def _agreement(contrasts: Array, groups: Array) -> Array:
    """The p-value of a mean of zero in each group."""
    sample = moments(contrasts, groups)
    return t_pvalue(ragged.divide(sample.mean, sample.std_error), sample.counts - 1)


def _bends(rows: Array, course: Array, groups: Array) -> Array:
    coefficients = serial.cosine_coefficients(rows)
    powers = serial.cosine_coefficients(course) ** 2
    background = powers[:, _TREND_WAVES:16].mean(axis=1)
    found = np.zeros(len(course), dtype=bool)
    for wave in range(_TREND_WAVES):
        pvalue = _agreement(coefficients[:, wave], groups)
        prominence = ragged.divide(powers[:, wave], background)
        found |= (pvalue < DRIFT_SIGNIFICANCE) & (prominence > 8)
        found |= (pvalue < 0.05) & (prominence > 40)
    return found


def _share_initial_bias(rows: Array, course: Array, levels: Moments) -> Array:
    gap = np.abs(course[:, 0] - course[:, 1:].mean(axis=1))
    stands_out = gap > 6 * course[:, course.shape[1] // 4 :].std(axis=1, ddof=1)
    matters = gap / course.shape[1] > levels.std_error / 2
    return stands_out & matters & (_agreement(rows[:, 0], levels.offsets) < 0.05)
