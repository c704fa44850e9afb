"""Which of a log's other columns are factors, which are responses, and why the rest are neither."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.grouping import Grouping
from .._data.layout import Layout, Name, Names
from .._data.runs import ColumnRoles
from .._errors import LayoutError, call, listed
from .._stats import ragged
from .._stats.ragged import Array
from . import vocabulary

_PROBED_ROWS = 64
_LEAST_RISES = 10
RUNNING_TOTAL = "clock or running total"


def classify_columns(
    table: LogAdapter, grouping: Grouping, layout: Layout, named: Names, regressors: Names
) -> ColumnRoles:
    """Sort the columns. Those ``named`` in the call are responses, and ``regressors`` factors."""
    declared = {*named, *(layout.responses or ()), *(layout.states or ())} - {*regressors}
    placed = {*layout.keys, *layout.end_column}
    others = [n for n in table.names if n not in placed and table.expanded((n,)) == (n,)]
    inputs = {*(layout.factors or ()), *regressors} - declared
    settings = {n: per_scenario(table, grouping, n) for n in others if n not in declared}
    _check_constant([n for n in others if n in inputs and settings[n] is None], layout)

    ignored = {name: "no variable" for name in others if name not in table.data_names}
    ignored |= {
        name: reason
        for name in others
        if name in table.data_names
        and (reason := _why_no_response(table, grouping, layout, name, settings.get(name)))
    }
    outputs = [n for n in others if n in declared or not (n in ignored or n in inputs)]
    varying = [name for name in outputs if settings.get(name) is None]
    if layout.factors is None:
        nothing_varies = not any(per_scenario(table, grouping, n) is None for n in varying)
        inputs |= {
            name
            for name, setting in settings.items()
            if setting is not None
            and not (nothing_varies and name in outputs)
            and not vocabulary.labels_runs(name)
            and _is_factor(table, grouping, name, setting, varying)
        }

    responses = [n for n in outputs if n not in inputs and (n in declared or not layout.responses)]
    if not responses:
        spare = [n for n in table.data_names if n in ignored and n not in inputs]
        responses = _last_resort(table, spare, ignored)
    return ColumnRoles(
        responses=tuple(responses),
        factors={n: s for n, s in settings.items() if n in inputs and s is not None},
        ignored={
            name: ignored.get(name, "not among the declared responses")
            for name in others
            if name in table.data_names and name not in (*responses, *inputs)
        },
    )


def per_scenario(table: LogAdapter, grouping: Grouping, name: Name) -> pd.Series | None:
    """The column's one value in each scenario, blanks aside; ``None`` if it has several."""
    offsets = grouping.scenario_row_offsets
    if dtypes.codes(table.take(name, _probed_rows(grouping, offsets[1])))[1] > 1:
        return None
    if grouping.order is None and np.isin(table.stretches(name), offsets).all():
        return table.take(name, offsets[:-1])
    values = grouping.sorted(table.codes(name)[0])
    known = np.flatnonzero(values >= 0)
    known_offsets = np.searchsorted(known, offsets)
    if (
        ragged.minima(values[known], known_offsets) < ragged.maxima(values[known], known_offsets)
    ).any():
        return None
    first_known = ragged.pick(known, known_offsets[:-1], np.diff(known_offsets) > 0)
    rows = np.where(np.isnan(first_known), offsets[:-1], first_known).astype(np.int64)
    return table.take(name, grouping.rows(rows))


def _probed_rows(grouping: Grouping, count: int) -> Array:
    """A few of the first ``count`` rows in order, which settle most questions about a column."""
    return grouping.rows(np.linspace(0, count - 1, min(_PROBED_ROWS, count)).astype(np.int64))


def _check_constant(varying: list[Name], layout: Layout) -> None:
    if varying:
        fix = call("layout", scenario=[*(layout.scenario or ()), *varying])
        raise LayoutError(
            f"The factor {listed(varying)} varies within a scenario, but a factor has one value "
            f"in each. If it separates configurations, use {fix}; if it "
            "is an output, leave it out of the factors and of a formula's right side.",
            fix,
        )


def _is_factor(
    table: LogAdapter, grouping: Grouping, name: Name, setting: pd.Series, outputs: list[Name]
) -> bool:
    if dtypes.sorted_codes(setting)[1] < 2:
        return False
    if not table.cells(name).hasnans:
        return True
    # Blanks are padding, or a scenario without that setting. Otherwise this is a rare tally.
    blank = grouping.sorted(table.column(name).isna().to_numpy())
    blank = blank & ragged.repeat(setting.notna().to_numpy(), grouping.scenario_row_offsets)
    rows = grouping.rows(np.flatnonzero(blank))
    return all(table.take(output, rows).isna().all() for output in outputs)


def _why_no_response(
    table: LogAdapter, grouping: Grouping, layout: Layout, name: Name, setting: pd.Series | None
) -> str | None:
    cells = table.cells(name)
    if vocabulary.is_identifier(name):
        return "identifier"
    if cells.dtype.kind == "m":
        return "a duration; convert it with .dt.total_seconds()"
    if not dtypes.is_numeric(cells):
        # Such a column counts as a response, so that analysing it raises.
        return None if setting is None and dtypes.is_spoilt_numeric(cells) else "not numeric"
    if setting is not None and setting.isna().all():
        return "blank"
    if setting is not None:
        return "infinite" if np.isinf(dtypes.as_floats(setting)).all() else None
    if layout.summary is None and _never_falls(table, grouping, name):
        return RUNNING_TOTAL
    if layout.summary is None and vocabulary.may_be_clock(name) and _climbs(table, grouping, name):
        return "clock"
    return None


def _never_falls(table: LogAdapter, grouping: Grouping, name: Name) -> bool:
    def steps(values: Array, offsets: Array) -> Array:
        values, offsets = ragged.select(values, offsets, ~np.isnan(values))
        with np.errstate(invalid="ignore"):
            return np.diff(values)[np.diff(ragged.segment_ids(offsets)) == 0]

    probe = dtypes.as_floats(table.take(name, _probed_rows(grouping, grouping.offsets[1])))
    if (steps(probe, np.array([0, len(probe)])) < 0).any():
        return False
    moves = steps(grouping.sorted(dtypes.as_floats(table.column(name))), grouping.offsets)
    return bool((moves > 0).sum() >= _LEAST_RISES and not (moves < 0).any())


def _climbs(table: LogAdapter, grouping: Grouping, name: Name) -> bool:
    """Whether the longest run's last third lies wholly above its first."""
    run = np.argmax(np.diff(grouping.offsets))
    rows = grouping.rows(np.arange(grouping.offsets[run], grouping.offsets[run + 1]))
    values = dtypes.as_floats(table.take(name, rows).dropna())
    third = len(values) // 3
    return third >= 4 and values[-third:].min() > values[:third].max()


def _last_resort(table: LogAdapter, spare: list[Name], reasons: dict[Name, str]) -> list[Name]:
    """The only numeric column left is the response, whatever it looks like."""
    numeric = [name for name in spare if dtypes.is_numeric(table.cells(name))]
    unlabelled = [name for name in numeric if reasons[name] not in ("identifier", "blank")]
    for candidates in (numeric, unlabelled):
        if len(candidates) == 1:
            return candidates
    return []
