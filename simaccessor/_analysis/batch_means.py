"""A log of batch means."""

from typing import Any

import numpy as np

from .._data.layout import Name, unused_name
from .._data.runs import AnyRuns
from .._errors import call, check_count, invalid
from .._stats import batching, ragged
from .._stats.ragged import Array
from .._stats.trace import AnyTrace
from .tables import summary_log, tidy


def check(batches: int | None, size: Any) -> None:
    if batches is not None and size is not None:
        raise ValueError("Give batches= or size=, not both: each determines the other.")
    if batches is not None:
        check_count("batches", batches, 1)


def batch_means(runs: AnyRuns, *, batches: int | None, size: Any) -> Any:
    if runs.has_one_row_each and runs.count > 1:
        fix = call("ci")
        raise invalid(
            f"Each run has one row, so there is nothing to batch. Call {fix} as it is.", fix
        )
    traces = {name: runs.trace(name) for name in runs.selected}
    if size is not None:
        length = _length(runs, traces, size)
        means = {name: batching.by_size(trace, length) for name, trace in traces.items()}
    else:
        counts = _counts(runs, traces, batches)
        means = {name: batching.by_count(trace, counts[name]) for name, trace in traces.items()}
    _report_unbatched(runs, traces, means)

    # A run without batches keeps one blank row, so that its scenario stays in later tables.
    rows_per_run = np.max([np.diff(offsets) for _, offsets in means.values()], axis=0, initial=1)
    row_offsets = ragged.offsets_of(rows_per_run)
    values = {}
    for name, (batch_values, offsets) in means.items():
        values[name] = np.full(row_offsets[-1], np.nan)
        values[name][ragged.ranges(row_offsets[:-1], np.diff(offsets))] = batch_values
    # A response keeps its name, since the user's next call names it.
    numbers = {unused_name("batch", {*values}, set()): ragged.positions(row_offsets)}
    rows = tidy(runs, None, numbers, values, of_runs=ragged.segment_ids(row_offsets))
    return summary_log(runs, rows, "batches", averages=True)


def _length(runs: AnyRuns, traces: dict[Name, AnyTrace], size: Any) -> float:
    states = [name for name, trace in traces.items() if trace.is_timed]
    if not states:
        return check_count("size", size, 1, "of rows")
    if len(states) < len(traces):
        apart = call("batch_means", responses=states, size=size)
        apart = apart.spelt(f"sim.batch_means({states!r}, size={size!r})")
        raise invalid(
            "size= counts rows for a tally and time for a state, and this call has both. Use "
            f"batches=, or batch them apart, as in {apart}.",
            apart,
        )
    return runs.clock.positive_span("size", size)


def _counts(runs: AnyRuns, traces: dict[Name, AnyTrace], batches: int | None) -> dict[Name, Array]:
    if batches is not None:
        return dict.fromkeys(traces, np.full(runs.count, int(batches)))
    groups = runs.scenario_offsets
    fewest = np.fmin.reduce([batching.supported_counts(trace, groups) for trace in traces.values()])
    return {name: batching.feasible_counts(fewest, trace, groups) for name, trace in traces.items()}


def _report_unbatched(
    runs: AnyRuns, traces: dict[Name, AnyTrace], means: dict[Name, tuple[Array, Array]]
) -> None:
    if not any(len(values) for values, _ in means.values()):
        longest = max(trace.counts.max() for trace in traces.values())
        raise ValueError(
            f"No run is long enough for these batches; the longest has {longest:,} records. Ask "
            "for fewer or smaller batches, or leave both arguments out."
        )
    for name, (_, offsets) in means.items():
        too_short = np.flatnonzero((np.diff(offsets) == 0) & (traces[name].counts > 0))
        if len(too_short):
            runs.notes.add(
                f"{name!r} has no batch means in {runs.mention(too_short)}: too short for these "
                "batches. Ask for fewer or smaller batches.",
                kind="too_short_to_batch",
                subject=name,
            )
