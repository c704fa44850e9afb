"""Confidence intervals for the mean."""

from typing import Any

from .._data.runs import AnyRuns
from .._errors import check_choice
from .._stats.intervals import Status
from .estimation import METHODS, estimate
from .tables import REMEDIES, IntervalRows, interval_table, joint_level
from .variance_reduction import VarianceReduction, estimate_with_reduction

_BATCH_REMEDIES = REMEDIES | {
    Status.SHORT: "the batch means are not independent; use fewer batches, or run longer"
}


def ci(
    runs: AnyRuns, techniques: VarianceReduction, *, method: str, simultaneous: bool, level: float
) -> Any:
    check_choice("method", method, METHODS)
    found = {
        name: estimate_with_reduction(runs, name, method, techniques)
        if techniques.names
        else estimate(runs, name, method)
        for name in runs.selected
    }
    each_level = (
        joint_level(level, [e.estimates for e in found.values()]) if simultaneous else level
    )
    findings = [
        IntervalRows(
            name,
            each.estimates.at(each_level),
            each.method,
            runs.is_state(name),
            extras=each.extras,
        )
        for name, each in found.items()
    ]
    is_batched = method == "batch" or runs.layout.summary == "batches"
    remedies = _BATCH_REMEDIES if is_batched else REMEDIES
    return interval_table(runs, findings, level, remedies | techniques.remedies)
