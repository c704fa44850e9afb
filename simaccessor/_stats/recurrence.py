"""The values that a process keeps returning to."""

import numpy as np

from . import ragged
from .ragged import Array
from .trace import Trace

_GLANCE, _SAMPLED = 200, 5000


def entries(values: Array, offsets: Array) -> Array:
    """Whether each value starts its sequence, or differs from the one before it."""
    is_new = np.ones(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:-1])
    is_new[offsets] = True
    return is_new[:-1]


def most_recurrent(trace: Trace, groups: Array) -> Array:
    """The value that each group of runs visits most, the smallest among ties; NaN if none.

    It is judged by 200 records, spread over the runs, or by 5,000 where those leave a doubt.
    """
    records = ragged.repeat(ragged.sums(trace.counts, groups), groups)
    commonest, in_doubt = np.full(len(groups) - 1, np.nan), np.ones(len(groups) - 1, dtype=bool)
    for size in (_GLANCE, _SAMPLED):
        share = np.minimum(size / np.maximum(records, 1), 1) * ragged.repeat(in_doubt, groups)
        values, offsets = trace.source.collect(_visits, np.ceil(share * trace.counts - 1e-9))
        leader, is_clear = _commonest(values, offsets[groups])
        commonest[in_doubt] = leader[in_doubt]
        in_doubt &= ~is_clear
        if not in_doubt.any():
            break
    return commonest


def _visits(trace: Trace, sizes: Array) -> tuple[Array, Array]:
    """So many of each run's values, less those at which a state only stays where it was."""
    offsets = ragged.offsets_of(sizes.astype(np.int64))
    place, counts = ragged.positions(offsets), ragged.repeat(trace.counts, offsets)
    # Steps of the golden ratio never fall in with a period of the process.
    scattered = ((place + 1) * 0.6180339887498949 % 1 * counts).astype(np.int64)
    place = np.where(ragged.repeat(sizes < trace.counts, offsets), scattered, place)
    chosen = ragged.repeat(trace.starts, offsets) + place
    values = trace.values[chosen]
    if not trace.is_timed:
        return values, offsets
    return ragged.select(values, offsets, (place == 0) | (values != trace.values[chosen - 1]))


def _commonest(values: Array, offsets: Array) -> tuple[Array, Array]:
    """Each sequence's commonest value, and whether its lead is beyond chance."""
    leader, is_clear = np.full(len(offsets) - 1, np.nan), np.zeros(len(offsets) - 1, dtype=bool)
    for members, rows in ragged.by_length(values, offsets, least=1):
        rows, each, place = np.sort(rows, axis=1), np.arange(len(rows)), np.arange(rows.shape[1])
        is_first = entries(rows.ravel(), each * rows.shape[1]).reshape(rows.shape)
        repeats = place + 1 - np.maximum.accumulate(is_first * place, axis=1)
        leader[members], most = rows[each, repeats.argmax(axis=1)], repeats.max(axis=1)
        second = (repeats * (rows != leader[members, None])).max(axis=1)
        is_clear[members] = most - second > 4 * np.sqrt(most + second)
    return leader, is_clear
