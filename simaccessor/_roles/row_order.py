"""Rows with neither replication nor time: independent replications, or one run?"""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import scipy

from .._data.layout import Name
from .._data.runs import Runs
from .._stats import serial
from .._stats.moments import moments
from .._stats.trace import Trace

_SIGNIFICANCE = 0.001


def is_serially_correlated(trace: Trace) -> bool:
    """Von Neumann's two-sided test on the rows in their order, pooled over the scenarios."""
    everything = np.array([0, len(trace.starts)])
    score = serial.von_neumann(moments(trace.values, trace.offsets), everything, least=8)[0]
    return 2 * scipy.special.ndtr(-abs(score)) < _SIGNIFICANCE


def resolve_rows(runs: Runs, names: Iterable[Name], *derived: Trace) -> Runs:
    """The reading that these responses, and any series derived from them, support."""
    if not runs.rows_are_ambiguous:
        return runs
    if not any(map(is_serially_correlated, chain(map(runs.trace, names), derived))):
        return runs.row_by_row()
    runs.notes.add(
        "The rows are serially correlated, so they were read as one run, not as replications. "
        "Name the clock with sim.layout(time=...) or start with sim.warmup(); if the rows are "
        "replications, name them with sim.layout(replication=...)."
    )
    return runs
