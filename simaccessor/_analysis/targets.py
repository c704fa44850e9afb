"""Events that stand for a response, constraints on means and shares, and their verdicts."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.layout import Name, as_names
from .._data.runs import AnyRuns, Event
from .._errors import Notes, given, invalid
from .._roles import checks
from .._roles.columns import per_scenario
from .._roles.inference import guess_keys, guess_outputs, to_runs
from .._stats.intervals import Intervals, Status
from .._stats.ragged import Array
from . import ci, conditions, distribution, tables
from .tables import IntervalRows

MET, MISSED, UNDECIDED = "met", "missed", "undecided"
NONE_FEASIBLE = "No scenario meets the constraints. Widen the design, or relax a limit."

_NUMBER = r"[+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?\s*%?"
_BOUND_LAST = re.compile(rf"(?P<measure>.+?)\s*(?P<sign><=?|>=?|≤|≥)\s*(?P<limit>{_NUMBER})", re.S)
_BOUND_FIRST = re.compile(rf"(?P<limit>{_NUMBER})\s*(?P<sign><=?|>=?|≤|≥)\s*(?P<measure>.+)", re.S)


def event_in(name: object) -> str | None:
    """Return the condition in ``"P(wait > 30)"``, or ``None`` for any other name."""
    found = re.fullmatch(r"\s*P\((.+)\)\s*", name, re.S) if isinstance(name, str) else None
    return found[1] if found else None


@dataclass(frozen=True)
class Constraint:
    """A bound on a response's mean, or on an event's share."""

    text: str
    measure: str
    sign: int
    """1 for an upper bound, −1 for a lower one."""
    limit: float
    is_strict: bool

    @classmethod
    def parse(cls, text: Any) -> Constraint:
        wrong = given("", subject_to=text)
        forms = (_BOUND_LAST, _BOUND_FIRST) if isinstance(text, str) else ()
        found = next(filter(None, (form.fullmatch(text.strip()) for form in forms)), None)
        measure = found["measure"].strip().strip("`") if found else ""
        if not found or (not event_in(measure) and re.search(r"[<>=≤≥]", measure)):
            raise invalid(
                f"{wrong} is no constraint. Bound a mean, as in 'wait <= 5', or a share, as in "
                "'P(wait > 30) <= 0.1'. For several, give a list.",
                wrong,
            )
        limit = float(found["limit"].rstrip("% ")) / (100 if "%" in found["limit"] else 1)
        if event_in(measure) and not 0 <= limit <= 1:
            raise invalid(
                f"{wrong} bounds a share, which lies between 0 and 1, as 0.9 does.", wrong
            )
        is_upper = (found["sign"][0] in "<≤") == (found.re is _BOUND_LAST)
        return cls(text, measure, 1 if is_upper else -1, limit, found["sign"] in "<>")

    def holds(self, values: Array) -> Array:
        # A cost of 3 × 0.1 is at a limit of 0.3.
        is_at = np.isclose(values, self.limit, rtol=1e-13, atol=0)
        excess = np.where(is_at, 0, self.sign * (values - self.limit))
        return excess < 0 if self.is_strict else excess <= 0

    def verdicts(self, found: Intervals) -> Array:
        """Return ``met`` or ``missed`` where the whole interval is on one side."""
        ends = self.holds(found.lower), self.holds(found.upper)
        is_known = ~np.isnan(found.lower + found.upper)
        # Without a steady state, a mean that is low so far may not stay so.
        is_met = ends[0] & ends[1] & (found.status != Status.DRIFTING)
        is_missed = ~ends[0] & ~ends[1] & is_known
        return np.select([is_met, is_missed], [MET, MISSED], UNDECIDED).astype(object)


def constraints(subject_to: Any) -> list[Constraint]:
    is_several = isinstance(subject_to, Iterable) and not isinstance(subject_to, str | Mapping)
    texts = [] if subject_to is None else list(subject_to) if is_several else [subject_to]
    return list(dict.fromkeys(map(Constraint.parse, texts)))


def read(table: LogAdapter, notes: Notes, responses: Any, variables: Mapping[str, Any]) -> AnyRuns:
    """Return the runs, with any ``"P(event)"`` among the responses as a trace of its own."""
    is_several = isinstance(responses, Iterable) and not isinstance(responses, str)
    names = list(responses) if is_several else [responses]
    events = {
        name: event for name in names if (event := event_in(name)) and name not in table.names
    }
    if not events:
        return to_runs(table, notes, names if is_several else responses)
    reads = {name: _outputs(table, event) for name, event in events.items()}
    plain = [name for name in names if name not in events]
    runs = to_runs(table, notes, [*plain, *(each for own in reads.values() for each in own)])
    found: dict[Name, Event] = {}
    for name, event in events.items():
        known = conditions.variables_read(event, variables)
        found[name] = Event(
            reads[name], partial(distribution.indicator, event=event, variables=known)
        )
    return runs.with_events(tuple(dict.fromkeys(names)), found)


def _outputs(table: LogAdapter, event: str) -> tuple[Name, ...]:
    if outputs := guess_outputs(table, conditions.columns_read(table, "event", event)):
        return tuple(outputs)
    as_names("the event", re.findall(r"[^\W\d]\w*", event)[:1], table.names)
    raise ValueError(f"P({event}) reads no response. Give a condition on one, as in P(wait > 30).")


@dataclass(frozen=True)
class Measured:
    """A log read for some measures, of which those that are factors need no interval."""

    runs: AnyRuns
    exact: dict[Name, Array]

    @classmethod
    def of(
        cls, table: LogAdapter, notes: Notes, names: Sequence[Name], variables: Mapping[str, Any]
    ) -> Measured:
        layout = guess_keys(table)
        inputs = {*(layout.scenario or ()), *(layout.factors or ())}
        outputs = [name for name in dict.fromkeys(names) if name not in inputs]
        runs = read(table, notes, outputs or None, variables)
        exact = {}
        for name in (name for name in names if name in table.names):
            values = runs.scenario_columns.get(name)
            if values is None and dtypes.is_numeric(runs.table.cells(name)):
                # So is a cost that was worked out from them; a count that stayed zero is not.
                values = per_scenario(runs.table, runs.grouping, name)
                is_set = (
                    values is not None and values.nunique() > 1 and not values.isin([0, 1]).all()
                )
                values = values if is_set and runs.table.size > len(runs.scenarios) else None
            if values is not None:
                exact[name] = dtypes.response_values(name, values)
        return cls(runs, exact)

    def rows(self, constraint: Constraint, level: float) -> IntervalRows:
        """Return the constraint's intervals, with their verdicts."""
        runs, name = self.runs, constraint.measure
        if name in self.exact:
            values, zero = self.exact[name], np.zeros(len(self.exact[name]))
            counts, status = np.diff(runs.scenario_offsets), np.isnan(values) * Status.INSUFFICIENT
            found = Intervals.between(values, values, values, zero, zero + np.nan, counts, status)
            rows = IntervalRows(name, found, "exact", False)
        elif name in runs.events or _is_yes_or_no(runs, name):
            runs = checks.resolve_rows(runs, [name])
            reads = runs.events[name].reads if name in runs.events else (name,)
            rows = distribution.share_rows(runs, name, runs.trace(name), reads, True, level)
        else:
            mean = ci.estimate(runs, name, "auto")
            # A verdict lies far out in one tail, where a skewed mean's variance is worth less.
            dof = mean.estimates.dof / np.where(mean.estimates.skewness == 0, 1, 2)
            found = replace(mean.estimates, dof=dof).at(level)
            rows = IntervalRows(name, found, mean.method, runs.is_state(name))
        verdicts = constraint.verdicts(rows.intervals)
        if rows.method is not None and (name in runs.events or _is_yes_or_no(runs, name)):
            # Few hits leave the share itself vague, but its limits allow for that.
            is_moot = (verdicts != UNDECIDED) & (rows.intervals.status == Status.SHORT)
            status = np.where(is_moot, Status.OK, rows.intervals.status)
            rows = replace(rows, intervals=replace(rows.intervals, status=status))
        axis = {"constraint": np.full(len(verdicts), constraint.text, dtype=object)}
        return replace(rows, axis=axis, extras={"verdict": verdicts})

    def judged(self, bounds: Sequence[Constraint], level: float) -> list[IntervalRows]:
        """Return each constraint's rows, at a level that holds for all their verdicts together."""
        count = len(self.runs.scenarios) * sum(each.measure not in self.exact for each in bounds)
        return [self.rows(each, 1 - (1 - level) / max(count, 1)) for each in bounds]


def _is_yes_or_no(runs: AnyRuns, name: Name) -> bool:
    if name in runs.events:
        return False
    # An amount that has stayed zero so far may be of any size once it occurs.
    cells = runs.table.cells(name).dropna()
    return bool(cells.isin([0, 1]).all() and (cells.dtype.kind == "b" or cells.eq(1).any()))


def overall(judged: Sequence[IntervalRows]) -> Array:
    """Return each scenario's verdict on all the constraints together."""
    verdicts = np.array([rows.extras["verdict"] for rows in judged])
    marks = [(verdicts == MISSED).any(axis=0), (verdicts == MET).all(axis=0)]
    return np.select(marks, [MISSED, MET], UNDECIDED).astype(object)


def feasible(
    table: LogAdapter, notes: Notes, subject_to: Any, *, variables: Mapping[str, Any], level: float
) -> Any:
    """Return the interval table with a ``verdict`` for each scenario and constraint."""
    bounds = constraints(subject_to) or [Constraint.parse(subject_to)]
    measured = Measured.of(table, notes, [each.measure for each in bounds], variables)
    findings = measured.judged(bounds, level)
    tables.doubt_pairs(measured.runs)
    return tables.interval_table(measured.runs, findings, level, unit=None, by_response=False)
