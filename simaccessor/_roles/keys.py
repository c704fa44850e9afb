"""Finding the scenario, replication and time that a log does not declare."""

from dataclasses import replace

import numpy as np

from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.clock import clock_of
from .._data.grouping import Grouping, group_rows
from .._data.layout import Layout, Name, Names
from .._errors import LayoutError, Notes, call, listed, option
from .._stats.ragged import Array
from . import vocabulary
from .key_search import KeySearch

_MOST_TIMES_AS_LEVELS = 20


def _unclaimed(table: LogAdapter, layout: Layout, spoken_for: Names) -> list[Name]:
    declared = (*(layout.responses or ()), *(layout.states or ()), *(layout.factors or ()))
    taken = {*layout.keys, *layout.end_column, *declared, *spoken_for}
    return [name for name in table.names if name not in taken]


def named_keys(table: LogAdapter, layout: Layout, spoken_for: Names) -> Layout:
    """Fill in the scenario, replication and time that the columns' names give away."""

    def find(role: str, spellings: tuple[str, ...], least_values: int) -> Names | None:
        names = [
            n for n in _unclaimed(table, layout, spoken_for) if vocabulary.plain(n) in spellings
        ]
        usable = [name for name in names if _has_values(table, name, least_values)]
        found = vocabulary.find(role, spellings, usable)
        return None if found is None else (found,)

    if layout.scenario is None:
        # A formula may well use the scenario itself, as in "wait ~ C(scenario)".
        others = _unclaimed(table, layout, ())
        found = vocabulary.find("scenario", vocabulary.SCENARIO, others)
        layout = replace(layout, scenario=(layout.factors or None) if found is None else (found,))
    if layout.scenario:
        layout = replace(layout, scenario=table.expanded(layout.scenario))
    if layout.replication is None:
        certain = find("replication", vocabulary.REPLICATION, 1)
        layout = replace(
            layout, replication=certain or find("replication", vocabulary.POSSIBLE_REPLICATION, 2)
        )
    if layout.time is None:
        time = find("time", vocabulary.TIME, 1)
        rest = [n for n in _unclaimed(table, layout, ()) if n in table.data_names and (n,) != time]
        is_only_response = not (rest or spoken_for or layout.responses or layout.states)
        layout = replace(layout, time=None if is_only_response else time)
    return layout


def _has_values(table: LogAdapter, name: Name, least: int) -> bool:
    if not table.is_loaded(name):
        return True
    opening = table.take(name, np.arange(min(table.size, 64)))
    return dtypes.codes(opening)[1] >= least or dtypes.codes(table.cells(name))[1] >= least


def possible_time(
    table: LogAdapter, layout: Layout, grouping: Grouping, named: Names, regressors: Names | None
) -> Names | None:
    """A column such as ``day``, or the only one of dates, if it orders the rows of each run."""
    names = _unclaimed(table, layout, (*named, *(regressors or ())))
    dates = [name for name in names if table.cells(name).dtype.kind == "M"]
    name = vocabulary.find("time", vocabulary.POSSIBLE_TIME, names)
    name = dates[0] if name is None and len(dates) == 1 else name
    if name is None or table.data_names == (name,):
        return None
    cells = table.cells(name)
    is_clock = dtypes.is_numeric(cells) or dtypes.is_temporal(cells)
    if not (is_clock and _has_values(table, name, vocabulary.LEAST_DISTINCT_TIMES)):
        return None
    if regressors and layout.scenario is None:
        grouping = group_rows(table, regressors, layout.replication or ())
    ticks = clock_of(cells).ticks(table.column(name))
    ordered = grouping.by_time(ticks)
    rises = np.count_nonzero(ordered.within_runs(np.diff(ordered.sorted(ticks)) > 0))
    # Sorting by a time of day, which recurs, would scramble the run.
    never_recurs = rises == grouping.offsets[-1] - (len(grouping.offsets) - 1)
    return (name,) if rises and (ordered is grouping or never_recurs) else None


def _possible_keys(table: LogAdapter, layout: Layout, named: Names) -> list[Name]:
    names = [n for n in _unclaimed(table, layout, named) if table.expanded((n,)) == (n,)]
    numeric = [n for n in names if n in table.data_names and dtypes.is_numeric(table.cells(n))]
    has_response = named or layout.responses or layout.states
    only_response = numeric if len(numeric) == 1 and not has_response else []
    return [name for name in names if name not in only_response and table.may_be_key(name)]


def with_scenario(
    table: LogAdapter,
    layout: Layout,
    by_label: Grouping,
    ticks: Array | None,
    named: Names,
    regressors: Names | None,
    notes: Notes,
) -> Layout:
    """Raise if a column separates configurations; for a formula, make it a key instead."""
    certain, possible = KeySearch(table, by_label, ticks).sift(_possible_keys(table, layout, named))
    if regressors is None:
        if keys := _sufficient(table, certain) or possible:
            fix = call("layout", scenario=keys[0] if len(keys) == 1 else keys)
            fix = fix.spelt(f"sim.layout(scenario={_as_argument(keys)})")
            pool = call("layout", scenario=[])
            raise LayoutError(
                f"The rows seem to fall into configurations by {listed(keys)}, and those must not "
                f"be pooled. Use {fix}. A column that is the "
                "replication, the time or a response can be declared as that instead, and "
                f"{pool} insists on one scenario.{_reshaping(keys)}",
                fix,
                pool,
            )
        return layout
    if layout.replication and ticks is not None:
        evident = KeySearch(table, by_label, ticks).sift(regressors)[0]
        runs = group_rows(table, (*evident, *certain), layout.replication)
        if outputs := KeySearch(table, runs, ticks).changing_along_runs(regressors):
            raise LayoutError(
                f"{listed(outputs)} varies within a run, so it is no factor. A formula's right "
                "side takes inputs that are constant within each scenario."
            )
    clocks = [name for name in regressors if vocabulary.plain(name) in ("time", "step", "tick")]
    if clocks and _has_values(table, clocks[0], _MOST_TIMES_AS_LEVELS):
        fix = call("layout", scenario=...)
        notes.add(
            f"The formula makes each {clocks[0]!r} a scenario of its own. If that is the runs' "
            "clock, the errors ignore their autocorrelation: leave it out. If it is a factor, "
            f"declare it with {fix}.",
            fix,
            kind="clock_as_factor",
            subject=clocks[0],
        )
    keys = _sufficient(table, certain, regressors)
    if pooled := [name for name in possible if name not in keys]:
        pool, split = call("layout", scenario=keys), call("layout", scenario=keys + pooled)
        notes.add(
            f"Rows that differ in {listed(pooled)} were pooled. Say whether that is right with "
            f"{pool} or {split}.",
            pool,
            split,
            kind="pooled",
        )
    return replace(layout, scenario=tuple(keys))


def _reshaping(keys: list[Name]) -> str:
    for name in keys:
        if vocabulary.plain(name) in vocabulary.RESPONSE_NAMES:
            return f" If {name!r} names the responses, use simaccessor.from_long(log)."
        if vocabulary.plain(name) in vocabulary.EVENT_NAMES:
            return f" If {name!r} names what befell an entity, use simaccessor.from_events(log)."
    return ""


def _sufficient(table: LogAdapter, candidates: list[Name], given: Names = ()) -> list[Name]:
    """The given keys, and each candidate that those before it do not determine."""
    keys = list(given)
    if not any(name not in given for name in candidates):
        return keys
    count = len(group_rows(table, given, ()).offsets)
    for name in candidates:
        finer = len(group_rows(table, (*keys, name), ()).offsets)
        if finer > count:
            keys, count = [*keys, name], finer
    return keys


def doubt_missing_keys(
    table: LogAdapter,
    layout: Layout,
    grouping: Grouping,
    ticks: Array | None,
    named: Names,
    notes: Notes,
) -> None:
    if keys := missing_keys(table, layout, grouping, ticks, named):
        split = call("layout", scenario=[*(layout.scenario or ()), *keys])
        label, clock = option("layout", replication=...), option("layout", time=...)
        notes.add(
            f"Each value of {listed(keys)} seems to mark runs of its own, but they were pooled. "
            f"Keep them apart with {split}, or declare the column as {label} or {clock}, or drop "
            "it.",
            split,
            label,
            clock,
            kind="pooled",
        )


def missing_keys(
    table: LogAdapter, layout: Layout, grouping: Grouping, ticks: Array | None, named: Names
) -> list[Name]:
    """Return the columns under whose values a run starts again. ``grouping`` is as written."""
    names = _possible_keys(table, layout, named)
    return KeySearch(table, grouping, ticks).splitting_runs(names) if names else []


def _as_argument(names: list[Name]) -> str:
    spelt = [
        f'"{name}"' if isinstance(name, str) and '"' not in name else repr(name) for name in names
    ]
    return spelt[0] if len(spelt) == 1 else f"[{', '.join(spelt)}]"
