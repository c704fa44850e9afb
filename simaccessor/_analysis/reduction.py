"""Variance reduction: weights first, then antithetic pairs, then control variates."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.layout import Name
from .._data.runs import Runs
from .._errors import listed
from .._stats import mean, ragged
from .._stats.intervals import Status, student
from .._stats.moments import moments
from .._stats.ragged import Array
from .._stats.trace import Trace
from . import antithetic, results
from .controls import controlled
from .estimation import Estimation, estimate
from .techniques import VarianceReduction
from .weights import assessed, weighted

_SPARE_BATCHES = 5


def estimate_with_reduction(
    runs: Runs, name: Name, method: str, techniques: VarianceReduction
) -> Estimation:
    if (techniques.controls or techniques.antithetic) and method not in ("auto", "t"):
        raise ValueError(
            f"method={method!r} works within a run, but controls and antithetic pairs work on "
            "the means of runs or batches. Leave the method out."
        )
    if techniques.antithetic and runs.rows_are_ambiguous:
        # Partners in neighbouring rows would pass for serial correlation.
        runs = runs.row_by_row()
    weights = techniques.weights
    derive = None if weights is None else partial(weighted, name=name, weights=weights)
    plain = estimate(runs, name, method, derive)
    runs, found, extras = plain.runs, plain.estimates, {}
    crude_error = found.std_error

    if techniques.antithetic:
        units, offsets, crude_error = _pair_means(plain, techniques)
        found = student(moments(units[0], offsets), drifting=found.status == Status.DRIFTING)
    elif techniques.controls:
        units, offsets = _run_or_batch_means(plain, techniques)
        crude_error = moments(units[0], offsets).std_error
    if techniques.controls:
        found = controlled(runs, name, units, offsets, found, techniques, textbook=method == "t")
    if weights is not None:
        weighting = assessed(runs, name, weights)
        crude_error, extras = weighting.crude_error, {"effective_n": weighting.effective_size}
        status = np.maximum(found.status, weighting.is_dominated * Status.SHORT)
        found = replace(found, status=status)
        results.note_scenarios(
            runs,
            name,
            weighting.is_dominated,
            "A few weights dominate",
            "the interval may be much too narrow, and effective_n says how many values count. "
            "Draw more, or move the sampling distribution to where the response matters",
        )
        results.note_scenarios(
            runs,
            name,
            weighting.are_too_large,
            "The weights average well above 1",
            "likelihood ratios do not, and the estimate is not divided by the weights' sum. Give "
            "the original density over the one sampled from, not its inverse, counts or durations",
        )

    efficiency = ragged.divide(crude_error, found.std_error) ** 2
    results.note_scenarios(
        runs,
        name,
        efficiency < 1 - 1e-9,
        "The variance reduction made things worse",
        f"variance_reduction is negative. {_advice(techniques)}",
    )
    gains = {"variance_reduction": 1 - ragged.divide(1.0, efficiency), "efficiency": efficiency}
    return Estimation(runs, plain.trace, found, "+".join(techniques.names), gains | extras)


def _advice(techniques: VarianceReduction) -> str:
    advice = {
        "importance": "the weights must be small where the response is large",
        "antithetic": "partners must be negatively correlated, so check how they are paired",
        "controls": "a control must explain more than its coefficient costs, so drop weak ones",
    }
    return "To gain, " + "; ".join(advice[name] for name in techniques.names)


def _traces(plain: Estimation, techniques: VarianceReduction) -> list[Trace]:
    return [plain.trace, *map(plain.runs.trace, techniques.controls)]


def _complete(runs: Runs, units: Array, their_runs: Array, techniques: VarianceReduction) -> Array:
    """Which units have the response and every control."""
    is_complete: Array = np.isnan(units).sum(axis=0) == 0
    if len(lacking := np.unique(their_runs[~is_complete & ~np.isnan(units[0])])):
        runs.notes.add(
            f"Left out what has no value of the control {listed(techniques.controls)}, in "
            f"{runs.mention(lacking)}."
        )
    return is_complete


def _pair_means(plain: Estimation, techniques: VarianceReduction) -> tuple[Array, Array, Array]:
    """The response and controls × pairs, their offsets, and the error of independent runs."""
    runs, means = plain.runs, np.array([trace.means() for trace in _traces(plain, techniques)])
    is_known = _complete(runs, means, np.arange(runs.count), techniques)
    first, second, offsets = antithetic.partners(runs, is_known, techniques.pair)
    apart = np.hypot(*(moments(means[0, side], offsets).std_error for side in (first, second)))
    return (means[:, first] + means[:, second]) / 2, offsets, apart / 2


def _run_or_batch_means(plain: Estimation, techniques: VarianceReduction) -> tuple[Array, Array]:
    """The response and controls × independent units, and the scenarios' offsets among those."""
    runs, groups = plain.runs, plain.runs.scenario_offsets
    counts = np.ones(runs.count, dtype=np.int64)
    if runs.layout.summary == "batches":
        counts = np.maximum(plain.trace.counts, 1)
    else:
        scenarios, lone = mean.lone_runs(plain.trace, groups)
        supported = np.nan_to_num(plain.estimates.dof[scenarios])
        wanted = np.maximum(supported + 1, len(techniques.controls) + _SPARE_BATCHES)
        counts[lone] = np.where(supported > 0, np.minimum(wanted, plain.trace.counts[lone]), 1)
    offsets, traces = ragged.offsets_of(counts), _traces(plain, techniques)
    units = np.array([np.repeat(trace.means(), counts) for trace in traces])
    for row, trace in zip(units, traces, strict=True):
        if len(long := np.flatnonzero((counts > 1) & (trace.counts > 0))):
            batch_means = trace.take(long).split(counts[long])[0]
            row[ragged.ranges(offsets[long], counts[long])] = batch_means
    is_complete = _complete(runs, units, ragged.segment_ids(offsets), techniques)
    kept, offsets = ragged.select(np.arange(offsets[-1]), offsets[groups], is_complete)
    return units[:, kept], offsets
