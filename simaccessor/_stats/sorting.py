"""Stable orders in linear time. NumPy sorts by radix only up to 16 bits, so these go by digits."""

import numpy as np

from . import ragged
from .ragged import Array

_DIGIT = 16


def stable_order(numbers: Array) -> Array:
    """The order that sorts whole numbers from zero up."""
    order = np.argsort(numbers.astype(np.uint16), kind="stable")
    for shift in range(_DIGIT, int(numbers.max()).bit_length(), _DIGIT):
        order = order[np.argsort((numbers >> shift).astype(np.uint16)[order], kind="stable")]
    return order


def order_within(values: Array, offsets: Array) -> Array:
    """The order that sorts each sequence of finite numbers, leaving it in its place."""
    order = np.empty(len(values), dtype=np.int64)
    for lot in ragged.chunks(np.diff(offsets)):
        start, stop = offsets[lot.start], offsets[lot.stop]
        owners = ragged.segment_ids(offsets[lot.start : lot.stop + 1])
        order[start:stop] = start + _by_owner_and_value(owners, values[start:stop])
    return order


def _by_owner_and_value(owners: Array, values: Array) -> Array:
    low, span = values.min(), float(values.max()) - float(values.min())
    levels = 2 ** (2 * _DIGIT) // (owners[-1] + 1)
    if values.dtype.kind == "i" and span < levels:
        return stable_order(owners * (int(span) + 1) + (values - low))
    if not 1e-200 < span < 1e200:
        return np.lexsort((values, owners))
    coarse = owners * levels + ((values - float(low)) * ((levels - 1) / span)).astype(np.int64)
    order = stable_order(coarse)
    # Values too close to tell apart in two digits are sorted once more, in full.
    coarse = coarse[order]
    is_tie = np.concatenate([[False], coarse[1:] == coarse[:-1], [False]])
    tied = np.flatnonzero(is_tie[1:] | is_tie[:-1])
    order[tied] = order[tied[np.lexsort((values[order[tied]], coarse[tied]))]]
    return order
