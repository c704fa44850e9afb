"""Correlations by lag."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import Name
from .._data.runs import Runs
from .._errors import check_count
from .._stats import correlogram, ragged
from .._stats.ragged import Array
from .._stats.trace import State
from . import results

_MOST_DEFAULT_LAGS = 100


@dataclass(frozen=True)
class EvenSeries:
    """A response at even steps: a tally's observations, or a state read off a regular clock."""

    values: Array
    offsets: Array
    groups: Array
    steps: Array
    """In each scenario: 1 for a tally, and a state's mean time between records."""

    @property
    def counts(self) -> Array:
        return np.diff(self.offsets[self.groups])

    @property
    def longest(self) -> Array:
        return ragged.maxima(np.diff(self.offsets), self.groups).astype(np.int64)

    def correlations(self, lags: int) -> Array:
        return correlogram.autocorrelations(self.values, self.offsets, self.groups, lags)


def even_series(runs: Runs, name: Name) -> EvenSeries:
    if runs.has_one_row_each:
        raise ValueError("Each run has one row, so there is no order in time to correlate or thin.")
    trace, groups = runs.trace(name), runs.scenario_offsets
    if not isinstance(trace, State):
        return EvenSeries(trace.values, trace.offsets, groups, np.ones(len(groups) - 1))
    recorded = np.nan_to_num(
        ragged.pick(trace.times, trace.stops - 1, trace.counts > 0) - trace.begins
    )
    gaps = ragged.sums(np.maximum(trace.counts - 1, 0), groups)
    steps = ragged.divide(ragged.sums(recorded, groups), gaps)
    # A long last spell must not turn a few records into millions of samples.
    least = ragged.divide(ragged.sums(trace.extents, groups), 100 * (gaps + 1))
    steps = np.fmax(steps, np.where(least > 0, least, 1))
    values, offsets = trace.sampled(ragged.repeat(steps, groups))
    return EvenSeries(values, offsets, groups, steps)


def autocorrelation(runs: Runs, *, lags: int | None) -> Any:
    parts = []
    for name in runs.selected:
        series = even_series(runs, name)
        wanted = (
            np.clip(series.longest // 4, 1, _MOST_DEFAULT_LAGS)
            if lags is None
            else check_count("lags", lags, 1)
        )
        counts = np.minimum(wanted + 1, series.longest)
        correlations = series.correlations(max(int(counts.max()) - 1, 1))
        scenarios, lag = (
            ragged.segment_ids(ragged.offsets_of(counts)),
            ragged.positions(ragged.offsets_of(counts)),
        )
        is_timed = runs.is_state(name) and not runs.layout.summary
        found = correlations[scenarios, lag]
        std_errors = correlogram.standard_errors(correlations, series.counts)[scenarios, lag]
        if np.isnan(found).any():
            runs.notes.add(
                f"{name!r} is constant in some scenario, so it has no correlations there."
            )
        columns = {
            "scenario": scenarios,
            "response": name,
            "lag": lag * series.steps[scenarios] / runs.clock.ticks_per_unit if is_timed else lag,
            "autocorrelation": found,
            "std_error": np.where(np.isnan(found), np.nan, std_errors),
            "weighting": results.weighting(is_timed),
        }
        parts.append(pd.DataFrame(columns))
    frame = pd.concat(parts).sort_values("scenario", kind="stable")
    axes, values = frame[["response", "lag"]], frame.iloc[:, 3:]
    return runs.table.as_table(
        results.tidy(runs, frame["scenario"].to_numpy(), dict(axes.items()), dict(values.items()))
    )
