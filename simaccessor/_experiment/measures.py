"""What the procedures decide on: each run's means, as the verbs would find them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._analysis import targets
from .._analysis.warmup import Options as Cut
from .._analysis.warmup import warmup
from .._data.runs import AnyRuns
from .._errors import Notes
from .._roles.inference import in_memory_adapter, to_runs
from .._stats import mean
from .._stats.intervals import Status
from .._stats.ragged import Array
from .._stats.trace import linearised
from .outputs import layout_of, with_layout
from .scenarios import REPLICATION


def measured(
    records: pd.DataFrame, owners: Array, names: tuple[str, ...], notes: Notes, cut: Cut | None
) -> AnyRuns:
    """Return the records as the runs of one scenario, after any warm-up."""
    layout = replace(layout_of(records), scenario=(), factors=(), replication=(REPLICATION,))
    log = with_layout(records.assign(**{REPLICATION: owners}), layout)
    runs = targets.read(in_memory_adapter(log), notes, names, {})
    if cut is None:
        return runs
    reads = [each for n in names for each in (runs.events[n].reads if n in runs.events else [n])]
    whole = to_runs(in_memory_adapter(log), notes if cut.at is not None else Notes(), reads)
    return targets.read(in_memory_adapter(warmup(whole.in_memory(), cut)), notes, names, {})


def run_means(
    records: pd.DataFrame,
    owners: Array,
    count: int,
    names: tuple[str, ...],
    notes: Notes,
    cut: Cut | None = None,
) -> Array:
    """Return a row for each of ``count`` runs: its responses' means, then their weights."""
    found = np.full((count, 2 * len(names)), np.nan)
    if len(records):
        runs = measured(records, owners, names, notes, cut)
        traces = [runs.trace(name) for name in names]
        columns = [*(each.means() for each in traces), *(each.extents for each in traces)]
        found[runs.labels[REPLICATION].to_numpy()] = np.column_stack(columns)
    return found


def pooled(rows: Array, names: tuple[str, ...]) -> Array:
    """Return the means, with each event's linearised so that they average to the pooled share."""
    means = rows[:, : len(names)]
    for column in (i for i, name in enumerate(names) if targets.event_in(name)):
        known = ~np.isnan(means[:, column])
        shares, weights = means[known, column], rows[known, len(names) + column]
        if known.any() and np.ptp(weights) and np.ptp(shares):
            means = means.copy()
            means[known, column] = linearised(shares * weights, weights, np.array([0, len(shares)]))
    return means


def drifting(runs: AnyRuns, names: tuple[str, ...]) -> list[str]:
    """Return the responses whose runs have not settled."""
    if runs.terminating:
        return []
    found = (mean.automatic(runs.trace(n), runs.scenario_offsets, terminating=False) for n in names)
    return [n for n, each in zip(names, found, strict=True) if Status.DRIFTING in each[0].status]
