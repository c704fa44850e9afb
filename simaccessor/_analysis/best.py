"""Which scenarios may be the best, and the replications that would settle it."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.runs import AnyRuns
from .._stats import sample_size, selection
from .._stats.comparisons import Alternatives, Overlap
from .._stats.intervals import Status
from .._stats.ragged import Array
from .compare import DIFFERENCE_REMEDIES, methods
from .scenario_means import as_counts, check_several_scenarios, only_response, scenario_means

_REMEDIES = DIFFERENCE_REMEDIES | {
    Status.INSUFFICIENT: (
        "no gap can be bounded, so such a scenario rules out no other, and is not ruled out if it "
        "has any value; each needs two replications, or one long run"
    )
}


def best(
    runs: AnyRuns, *, minimize: bool, delta: float | None, equal_variances: bool, level: float
) -> Any:
    name = only_response(runs, "best")
    check_several_scenarios(runs, "best")
    means = scenario_means(runs, name)
    everyone = means.alternatives().negated() if minimize else means.alternatives()
    if equal_variances:
        _check_balanced(everyone)
    merit, made = everyone.estimates.estimate, means.replications
    usable = everyone.estimates.status != Status.INSUFFICIENT
    usable &= usable.sum() > 1

    # Scenarios that cannot take part keep these entries.
    lower, upper = np.full((2, len(merit)), np.nan)
    estimate = merit - _best_of_others(merit, usable if usable.any() else ~np.isnan(merit))
    contender, status = ~np.isnan(merit), np.full(len(merit), Status.INSUFFICIENT)
    method, procedure = np.full((2, len(merit)), "none", dtype=object)
    needed = np.where(contender, max(np.median(made), 2), 0.0)

    if usable.any():
        field = everyone.only(usable)
        status[usable], method[usable] = _against_rivals(field)
        if equal_variances:
            margin = selection.pooled_margin(field, level)
            gaps, method[usable] = selection.pooled_gaps(merit[usable], margin), "pooled"
        else:
            gaps = selection.gaps(field, level)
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
        "rank": as_counts(pd.Series(-merit).rank(method="min", na_option="bottom").to_numpy()),
        # Adding zero turns −0 into 0.
        "estimate": estimate + 0.0,
        "lower": lower + 0.0,
        "upper": upper + 0.0,
        "half_width": (upper - lower) / 2,
        "contender": contender,
        "n": means.estimates.n,
        "level": np.full(len(merit), float(level)),
        "method": method,
        "status": status,
    }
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
