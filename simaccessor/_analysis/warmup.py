"""Choosing where to cut each run, and the table that shows it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.cutting import cut_log
from .._data.layout import Layout, Name
from .._data.runs import AnyRuns, Runs
from .._errors import Advice, advice, call, check_choice, check_count, given, invalid, option
from .._roles.inference import undeclared_clocks
from .._stats import ragged
from .._stats import warmup_rules as rules
from .._stats.intervals import Status
from .._stats.ragged import Array
from . import tables

_SCOPES = ("scenario", "run", "experiment")
_AT = option("warmup", at=...)
_REMEDIES: dict[Status, str | Advice] = {
    Status.SHORT: "the runs are too short to show a steady state; run longer",
    Status.DRIFTING: tables.STILL_DRIFTING,
    Status.INSUFFICIENT: advice(
        "too few records to judge a warm-up; run longer, or cut with {}", _AT
    ),
}
_NO_CUT = -np.inf


@dataclass(frozen=True)
class Options:
    """The arguments of ``warmup`` that say where to cut."""

    method: str = "auto"
    at: Any = None
    per: str = "scenario"
    unsettled: str = "cut"

    def __post_init__(self) -> None:
        check_choice("method", self.method, rules.RULES)
        check_choice("per", self.per, _SCOPES)
        check_choice("unsettled", self.unsettled, ("cut", "keep"))
        if self.at is not None and self.method != "auto":
            raise invalid(
                f"Give {_AT} or method={self.method!r}, not both: {_AT} fixes the cut.", _AT
            )


@dataclass(frozen=True)
class _Cuts:
    """A row for each response and a column for each group of runs."""

    groups: Array
    times: Array
    status: Array
    method: str
    delays: Array
    """How much later than its group's each run's clock is set."""
    spared: Array | bool = False
    """The groups that are left whole."""

    @property
    def applied(self) -> Array:
        return np.where(self.spared, _NO_CUT, _latest(self.times, self.status))

    def per_run(self, times: Array) -> Array:
        return ragged.repeat(times, self.groups) + self.delays


def is_unsettled(status: Array) -> Array:
    """Return whether, in each column, a response drifts or none shows that it has settled."""
    is_settled = (status == Status.OK).any(axis=0) | (status == Status.CONSTANT).all(axis=0)
    return (status == Status.DRIFTING).any(axis=0) | ~is_settled


def warmup(runs: Runs, options: Options) -> Any:
    return cut_log(runs, *cut_times(runs, options))


def cut_times(runs: AnyRuns, options: Options) -> tuple[Array, Layout]:
    """The time at which to cut each run, and the layout of what remains."""
    cuts = _choose(runs, options)
    times = cuts.per_run(cuts.applied)
    emptied = np.flatnonzero(times > runs.ends)
    if len(emptied) == np.count_nonzero(runs.lengths) > 0:
        last = runs.clock.moments(np.array([np.nanmax(runs.ends)])).iloc[0]
        cut = given("warmup", at=options.at)
        raise invalid(f"{cut} leaves nothing: no run goes beyond {last}. Cut earlier.", cut)
    if len(emptied):
        each_run = option("warmup", per="run")
        runs.notes.add(
            f"The cut emptied {runs.mention(emptied)}, which ended before it. Cut "
            f"earlier with {_AT}, or each run on its own with {each_run}.",
            _AT,
            each_run,
            kind="emptied_runs",
        )
    return times, replace(
        tables.recorded_layout(runs), is_cut=bool((times > runs.begins).any()) or runs.layout.is_cut
    )


def warmup_table(runs: AnyRuns, options: Options) -> Any:
    cuts = _choose(runs, options)
    count, responses = len(cuts.groups) - 1, len(runs.selected)
    beginnings = ragged.minima(runs.begins, cuts.groups)

    def shown(times: list[Array]) -> Any:
        known = [np.where(np.isinf(each), beginnings, each) for each in times]
        return runs.clock.moments(tables.interleaved(known))

    values = {
        "cut": shown(list(cuts.times)),
        "dropped": tables.interleaved([_dropped(runs, cuts, times) for times in cuts.times]),
        "applied": shown([cuts.applied] * responses),
        "method": np.full(count * responses, cuts.method, dtype=object),
        "status": tables.status_names(tables.interleaved(list(cuts.status))),
    }
    axes = {"response": tables.response_names(runs.selected, count)}
    members = np.repeat(np.arange(count), responses)
    scenarios, of_runs = (members if options.per == name else None for name in ("scenario", "run"))
    return runs.table.as_table(tables.tidy(runs, scenarios, axes, values, of_runs=of_runs))


def _choose(runs: AnyRuns, options: Options) -> _Cuts:
    method, at, per = options.method, options.at, options.per
    groups = {
        "scenario": runs.scenario_offsets,
        "run": np.arange(runs.count + 1),
        "experiment": np.array([0, runs.count]),
    }[per]
    if at is not None:
        return _fixed(runs, groups, _given_times(runs, at), "fixed")
    if runs.terminating:
        runs.notes.add(
            "Nothing was cut: the runs are terminating, or have one row each, so they have no "
            f"warm-up to find. Leave warmup() out, or fix a cut with {_AT}.",
            _AT,
            kind="nothing_cut",
        )
        return _fixed(runs, groups, np.full(runs.count, _NO_CUT), "none")
    cuts = _found(runs, runs.scenario_offsets if per == "experiment" else groups, method)
    first_runs = np.repeat(cuts.groups[:-1], len(runs.selected))
    has_records = np.repeat(ragged.sums(runs.lengths, cuts.groups) > 0, len(runs.selected))
    status = np.where(has_records, tables.interleaved(list(cuts.status)), Status.OK)
    responses = tables.response_names(runs.selected, len(cuts.groups) - 1)
    remedies = dict(_REMEDIES)
    if method != "auto":
        remedies[Status.DRIFTING] = advice(
            f"{tables.STILL_DRIFTING.text}. Or {method!r} cut too early: try {{1}}",
            tables.TERMINATING,
            option("warmup", method="auto"),
        )
    tables.report_statuses(runs, status, responses, first_runs, "warm-up cuts", remedies)
    cuts = _merged(runs, cuts, groups) if per == "experiment" else cuts
    return replace(cuts, spared=is_unsettled(cuts.status)) if options.unsettled == "keep" else cuts


def _given_times(runs: AnyRuns, at: Any) -> Array:
    if not runs.has_clock:
        if clocks := undeclared_clocks(runs):
            cut, fix, rows = (
                given("warmup", at=at),
                call("layout", time=clocks[0]),
                call("layout", time=[]),
            )
            runs.notes.add(
                f"{cut} counts rows, as the log has no time. To cut at that {clocks[0]!r}, declare "
                f"it with {fix}; {rows} confirms the rows.",
                cut,
                fix,
                rows,
                kind="cut_in_rows",
            )
        return np.full(
            runs.count, float(check_count("at", at, 0, "of rows, as the log has no time"))
        )
    return runs.clock.moment("at", at, runs.begins)


def _fixed(runs: AnyRuns, groups: Array, times: Array, method: str) -> _Cuts:
    earliest = ragged.minima(times, groups)
    with np.errstate(invalid="ignore"):
        delays = np.nan_to_num(times - ragged.repeat(earliest, groups))
    status = np.where(ragged.sums(times <= runs.ends, groups) > 0, Status.OK, Status.INSUFFICIENT)
    shape = (len(runs.selected), len(earliest))
    earliest = np.where(np.isnan(earliest), _NO_CUT, earliest)
    return _Cuts(
        groups, np.broadcast_to(earliest, shape), np.broadcast_to(status, shape), method, delays
    )


def _found(runs: AnyRuns, groups: Array, method: str) -> _Cuts:
    delays = _delays(runs, groups)
    found = [_cut_of(runs, name, groups, delays, rules.RULES[method]) for name in runs.selected]
    times, status = (np.array(part) for part in zip(*found, strict=True))
    return _Cuts(groups, times, status, method, delays)


def _cut_of(
    runs: AnyRuns, name: Name, groups: Array, delays: Array, rule: rules.Rule
) -> tuple[Array, Array]:
    """One response's cut in each group, moved to the time of a record, and its status."""
    trace = runs.trace(name)
    lengths, status = rules.find(trace, groups, rule)
    first_time = partial(_first_remaining, name=name)
    times = runs.source.collect(first_time, ragged.repeat(lengths, groups)) - delays
    # A state's first remaining record precedes the cut; no run changes after the latest of those.
    times = (ragged.maxima if trace.is_timed else ragged.medians)(times, groups)
    return np.where(lengths > 0, times, _NO_CUT), status


def _first_remaining(runs: Runs, skipped: Array, name: Name) -> Array:
    trace, rows = runs.located_trace(name)
    rest = trace.after(skipped)
    remains = rest.extents > 0
    first_rows = rest.starts if rows is None else ragged.pick(rows, rest.starts, remains)
    return ragged.pick(runs.time, np.nan_to_num(first_rows).astype(np.int64), remains)


def _delays(runs: AnyRuns, groups: Array) -> Array:
    """Where runs follow one another on the clock, a common cut counts from each one's beginning."""
    delays = np.nan_to_num(runs.begins - ragged.repeat(ragged.minima(runs.begins, groups), groups))
    staggered = ragged.maxima(delays, groups) > ragged.medians(runs.ends - runs.begins, groups) / 4
    return np.where(ragged.repeat(staggered, groups), delays, 0)


def _merged(runs: AnyRuns, cuts: _Cuts, everything: Array) -> _Cuts:
    """One cut for all scenarios: the latest, since an average would hide the slowest."""
    delays = _delays(runs, everything)
    times = cuts.times - ragged.minima(delays - cuts.delays, cuts.groups)
    notes = np.where(cuts.status >= Status.CONSTANT, Status.OK, cuts.status).max(axis=1)
    status = np.where(notes > Status.OK, notes, cuts.status.min(axis=1))
    return _Cuts(
        everything, _latest(times.T, cuts.status.T)[:, None], status[:, None], cuts.method, delays
    )


def _latest(times: Array, status: Array) -> Array:
    """Each column's latest cut. One without a steady state counts only if none has one."""
    unsettled = np.isin(status, (Status.SHORT, Status.DRIFTING))
    overruled = unsettled & (status == Status.OK).any(axis=0)
    return np.where(overruled, _NO_CUT, times).max(axis=0)


def _dropped(runs: AnyRuns, cuts: _Cuts, times: Array) -> Array:
    dropped = runs.source.collect(_records_until, cuts.per_run(times))
    return ragged.divide(ragged.sums(dropped, cuts.groups), ragged.sums(runs.lengths, cuts.groups))


def _records_until(runs: Runs, times: Array) -> Array:
    kept_from = runs.records_before(runs.locate(times, "left"))
    return kept_from - runs.records_before(runs.offsets[:-1])
