"""Intervals for the ratio of two responses' means."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.layout import Name
from .._data.runs import AnyRuns
from .._roles import checks
from .._stats import mean, ragged, stationarity
from .._stats.intervals import Estimates, Status
from .._stats.moments import moments
from .._stats.ragged import Array
from .._stats.trace import AnyTrace, Tally, equal_blocks
from . import tables
from .groups import each_group
from .tables import REMEDIES, IntervalRows, interval_table

_REMEDIES = REMEDIES | {
    Status.INSUFFICIENT: "the denominator may be zero, or there is no error; add replications"
}


def ratio_ci(runs: AnyRuns, numerator: Name, denominator: Name, *, level: float) -> Any:
    """Return the interval table, by the delta method on the runs, or on one run's blocks."""
    runs = checks.resolve_rows(runs, runs.selected)
    are_states = runs.is_state(numerator) and runs.is_state(denominator)

    def rows(part: AnyRuns) -> list[IntervalRows]:
        for name in (numerator, denominator):
            tables.doubt_runs(part, name)
        estimates, is_within = _estimate(
            part, part.trace(numerator), part.trace(denominator), level
        )
        methods = tables.method_names(estimates, is_within)
        return [
            IntervalRows(f"{numerator} / {denominator}", estimates.at(level), methods, are_states)
        ]

    return interval_table(runs, each_group(runs, rows), level, _REMEDIES, None)


def _estimate(
    runs: AnyRuns, top: AnyTrace, bottom: AnyTrace, level: float
) -> tuple[Estimates, Array]:
    groups, means = runs.scenario_offsets, [top.means(), bottom.means()]
    has_both = (top.counts > 0) & (bottom.counts > 0)
    records = np.minimum(top.counts, bottom.counts)
    if top.is_periodic and bottom.is_periodic:
        parts = [top.by_period(), bottom.by_period()]
        counts = np.minimum(parts[0].counts, parts[1].counts)
        blocks = [each.values[ragged.ranges(each.starts, counts)] for each in parts]
        kind: type[Tally] = type(parts[0])
    else:
        lasts = (top.extents > 0) & (bottom.extents > 0)
        counts, kind = equal_blocks(records * lasts, stationarity.BLOCKS), Tally
        blocks = [each.split(counts)[0] for each in (top, bottom)]

    # Each run gets its blocks' course around its exact mean, or that mean alone.
    sizes = np.maximum(counts, 1) * has_both
    offsets, inner = ragged.offsets_of(sizes), ragged.offsets_of(counts)
    series = [ragged.repeat(each, offsets) for each in means]
    for values, own in zip(series, blocks, strict=True):
        values[ragged.ranges(offsets[:-1], counts)] += own - ragged.repeat(
            ragged.means(own, inner), inner
        )
    above, below = (moments(*ragged.select(each, groups, has_both)).mean for each in means)
    ratio = ragged.divide(above, np.where(below == 0, np.nan, below))
    slope, scale = (
        ragged.repeat(x, offsets[groups])
        for x in (np.nan_to_num(ratio), np.where(below == 0, 1, below))
    )
    linearised = kind.of(slope + (series[0] - slope * series[1]) / scale, offsets)
    found, is_within = mean.automatic(linearised, groups, terminating=runs.terminating)

    lower, upper = mean.automatic(kind.of(series[1], offsets), groups, terminating=True)[0].limits(
        level
    )
    is_unbounded = ~((lower > 0) | (upper < 0))
    return replace(
        found,
        estimate=ratio,
        std_error=np.where(is_unbounded, np.nan, found.std_error),
        n=np.where(is_within, ragged.sums(records, groups), found.n),
        status=np.where(is_unbounded, Status.INSUFFICIENT, found.status),
    ), is_within
