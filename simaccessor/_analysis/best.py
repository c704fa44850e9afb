"""Which scenarios may be the best, and the replications that would settle it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.adapter import LogAdapter
from .._data.layout import Name
from .._data.runs import AnyRuns
from .._errors import Notes
from .._stats import sample_size, selection
from .._stats.comparisons import Alternatives, Overlap
from .._stats.intervals import Status
from .._stats.ragged import Array
from . import tables, targets
from .compare import DIFFERENCE_REMEDIES, methods
from .scenario_means import (
    as_counts,
    check_several_scenarios,
    of_one_response,
    only_response,
    scenario_means,
)

_REMEDIES = DIFFERENCE_REMEDIES | {
    Status.INSUFFICIENT: (
        "no gap can be bounded, so such a scenario rules out no other, and is not ruled out if it "
        "has any value; each needs two replications, or one long run"
    )
}


def best(
    table: LogAdapter,
    notes: Notes,
    response: Any,
    *,
    subject_to: Any,
    variables: Mapping[str, Any],
    minimize: bool,
    delta: float | None,
    equal_variances: bool,
    level: float,
) -> Any:
    """Return each scenario's gap to the best of the others that meet the constraints."""
    verdicts, risk = None, 1 - level
    if bounds := targets.constraints(subject_to):
        if not isinstance(response, str | int):
            raise ValueError("With subject_to=, name the one response or factor to optimise first.")
        names = [response, *(each.measure for each in bounds)]
        measured = targets.Measured.of(table, notes, names, variables)
        runs, name, is_exact = measured.runs, response, response in measured.exact
        # The verdicts and the comparisons share the risk.
        risk /= 1 if is_exact else 2
        judged = measured.judged(bounds, 1 - risk)
        for rows in judged:
            status = rows.intervals.status
            named = tables.response_names((rows.response,), len(status))
            tables.report_statuses(
                runs, status, named, runs.scenario_offsets, "verdicts", tables.REMEDIES
            )
        verdicts = targets.overall(judged)
        if (verdicts == targets.MISSED).all():
            notes.add(targets.NONE_FEASIBLE, kind="none_feasible")
        if is_exact:
            return _of_factor(runs, name, measured.exact[name], verdicts, minimize, level)
    else:
        runs = targets.read(table, notes, response, variables)
        name = only_response(runs, "best")
    check_several_scenarios(runs, "best")
    return _of_response(
        runs, name, verdicts, minimize, delta, equal_variances, level, 1 - risk if bounds else level
    )


def _of_factor(
    runs: AnyRuns, name: Name, levels: Array, verdicts: Array, minimize: bool, level: float
) -> Any:
    """Return the table for a response without noise, whose gaps are exact."""
    merit, sign = (-levels, -1) if minimize else (levels, 1)
    is_left, is_met = verdicts != targets.MISSED, verdicts == targets.MET
    gaps = np.where(is_left, sign * (merit - _best_of_others(merit, is_met)), np.nan) + 0.0
    count = len(levels)
    values = {
        "mean": levels,
        "rank": _ranks(merit, is_left),
        **dict.fromkeys(("estimate", "lower", "upper"), gaps),
        "half_width": np.abs(gaps) * 0,
        "contender": is_left & (merit >= merit[is_met].max(initial=-np.inf)),
        "n": np.diff(runs.scenario_offsets),
        "level": np.full(count, float(level)),
        "method": np.full(count, "exact", dtype=object),
        "status": tables.status_names(np.zeros(count, dtype=int)),
        "feasible": verdicts,
    }
    axes = {"response": tables.response_names((name,), count)}
    return of_one_response(runs.table.as_table(tables.tidy(runs, np.arange(count), axes, values)))


def _ranks(merit: Array, is_left: Array) -> Array:
    ranked = pd.Series(np.where(is_left, -merit, np.nan))
    return as_counts(ranked.rank(method="min", na_option="bottom").to_numpy())


def _of_response(
    runs: AnyRuns,
    name: Name,
    verdicts: Array | None,
    minimize: bool,
    delta: float | None,
    equal_variances: bool,
    stated: float,
    level: float,
) -> Any:
    means = scenario_means(runs, name)
    everyone = means.alternatives().negated() if minimize else means.alternatives()
    if equal_variances:
        _check_balanced(everyone)
    merit, made = everyone.estimates.estimate, means.replications
    is_left = np.ones(len(merit), dtype=bool) if verdicts is None else verdicts != targets.MISSED
    is_met = is_left if verdicts is None else verdicts == targets.MET
    usable = is_left & (everyone.estimates.status != Status.INSUFFICIENT)
    usable &= usable.sum() > 1

    # Scenarios that cannot take part keep these entries.
    lower, upper = np.full((2, len(merit)), np.nan)
    estimate = merit - _best_of_others(
        merit, is_met & (usable if usable.any() else ~np.isnan(merit))
    )
    estimate[~is_left] = np.nan
    contender, status = is_left & ~np.isnan(merit), np.full(len(merit), Status.INSUFFICIENT)
    if verdicts is not None:
        status = np.where(is_left, everyone.estimates.status, Status.OK)
    method, procedure = np.full((2, len(merit)), "none", dtype=object)
    needed = np.where(contender, max(np.median(made), 2), 0.0)

    if usable.any():
        field, rivals = everyone.only(usable), None if verdicts is None else is_met[usable]
        status[usable], method[usable] = _against_rivals(field)
        if equal_variances:
            margin = selection.pooled_margin(field, level)
            gaps, method[usable] = selection.pooled_gaps(merit[usable], margin, rivals), "pooled"
        else:
            gaps = selection.gaps(field, level, rivals)
        lower[usable], upper[usable], contender[usable] = gaps.lower, gaps.upper, gaps.contender
        if delta is not None and equal_variances:
            needed[usable], procedure[usable] = made[usable] * (margin / delta) ** 2, "pooled"
        elif delta is not None:
            # The units of a paired long run are its batches.
            units = field.sample.counts / made[usable]
            sizes, procedure[usable] = selection.second_stage(
                field, means.sd[usable] * np.sqrt(units), delta, level, crn=bool(runs.layout.crn)
            )
            needed[usable] = sizes / units

    if minimize:
        estimate, lower, upper = -estimate, -upper, -lower
    values = {
        "mean": means.estimates.estimate,
        "rank": _ranks(merit, is_left),
        # Adding zero turns −0 into 0.
        "estimate": estimate + 0.0,
        "lower": lower + 0.0,
        "upper": upper + 0.0,
        "half_width": (upper - lower) / 2,
        "contender": contender,
        "n": means.estimates.n,
        "level": np.full(len(merit), float(stated)),
        "method": method,
        "status": status,
    }
    if verdicts is not None:
        values["feasible"] = verdicts
    if delta is not None:
        extra = np.maximum(sample_size.whole(needed) - made, 0)
        values |= {"extra_replications": as_counts(extra), "procedure": procedure}
    return means.table(values, "gaps", _REMEDIES)


def _best_of_others(merit: Array, rivals: Array) -> Array:
    ranked = np.flatnonzero(rivals)[np.argsort(-merit[rivals], kind="stable")]
    top, runner_up = np.append(merit[ranked], [np.nan, np.nan])[:2]
    is_top = np.isin(np.arange(len(merit)), ranked[:1])
    return np.where(is_top, float(runner_up), float(top))


def _against_rivals(field: Alternatives) -> tuple[Array, Array]:
    """The status and the method of each scenario's comparison with the best of the others."""
    leader, runner_up = np.argsort(-field.estimates.estimate, kind="stable")[:2]
    columns = np.arange(len(field.sample.mean))
    columns[leader] = runner_up
    status = selection.between(field, np.array([leader])).status[0, columns]
    is_paired = Overlap(field, np.array([leader])).count[0, columns] > 1
    return status, methods(is_paired)


def _check_balanced(everyone: Alternatives) -> None:
    counts, filled = everyone.sample.counts, everyone.grid[1]
    is_complete = not everyone.can_pair or filled.sum() == counts.sum() == filled.size
    if counts.min() < 2 or np.ptp(counts) or not is_complete:
        raise ValueError(
            "equal_variances=True needs the same number of replications in every scenario, two or "
            "more, under labels that all or none of them share. This log has from "
            f"{counts.min():,} to {counts.max():,}. Leave the argument out, and any will do."
        )
