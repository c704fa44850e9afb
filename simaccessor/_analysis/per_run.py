"""A log with one row for each run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import Name, Names
from .._data.runs import AnyRuns, Runs
from .._errors import call, check_choice, invalid, is_number
from .._roles import checks
from .._roles.inference import with_running_totals
from .._stats.ragged import Array
from .._stats.summaries import SUMMARIES
from .tables import summary_log, tidy

Statistic = str | Callable[[pd.Series], Any]


def check(stat: Statistic, names: Names) -> None:
    if not callable(stat):
        if stat in names and stat not in SUMMARIES:
            fix = call("per_run", responses=stat).spelt(f"per_run(responses={stat!r})")
            raise invalid(f"The first argument is the statistic. Use {fix}.", fix)
        check_choice("stat", stat, SUMMARIES)


def suits_running_totals(stat: Statistic) -> bool:
    return callable(stat) or stat in ("first", "last", "min", "max")


def per_run(runs: AnyRuns, stat: Statistic) -> Any:
    runs = checks.resolve_rows(runs, runs.selected)
    if suits_running_totals(stat):
        runs = with_running_totals(runs)
    values = dict(zip(runs.selected, runs.source.collect(partial(_values, stat=stat)), strict=True))
    rows = tidy(runs, None, {}, values, of_runs=np.arange(runs.count))
    return summary_log(runs, rows, "runs", averages=stat == "mean")


def _values(runs: Runs, stat: Statistic) -> list[Array]:
    return [
        _applied(runs, name, stat) if callable(stat) else _summarised(runs, name, stat)
        for name in runs.selected
    ]


def _summarised(runs: Runs, name: Name, stat: str) -> Array:
    trace = runs.trace(name)
    values = SUMMARIES[stat](trace)
    if stat == "sum":
        values = values / runs.clock.ticks_per_unit if trace.is_timed else np.nan_to_num(values)
    # Padding in a cube is no run, so it has no count or sum either.
    is_run = (runs.lengths > 0) | (not runs.table.masks_rows)
    return values if is_run.all() else np.where(is_run, values, np.nan)


def _applied(runs: Runs, name: Name, function: Callable[[pd.Series], Any]) -> Array:
    trace, rows = runs.located_trace(name)
    times = runs.clock.moments(runs.time if rows is None else runs.time[rows])
    records = pd.Series(trace.values, index=pd.Index(times), name=name, copy=True)
    results = np.full(runs.count, np.nan)
    for run in np.flatnonzero(trace.counts):
        result = function(records.iloc[trace.starts[run] : trace.stops[run]])
        if not (is_number(result) or isinstance(result, bool | np.bool_)):
            raise ValueError(
                f"The function must return one number for a run's Series, but gave a "
                f"{type(result).__name__} for {name!r}{runs.where(run, ' at ')}."
            )
        results[run] = result
    return results
