"""Variance reduction: importance weights, then antithetic pairs, then control variates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.layout import Name, Names, as_names
from .._data.runs import AnyRuns, Runs
from .._errors import LayoutError, counted, is_number, listed
from .._stats import mean, ragged, variance_reduction
from .._stats.intervals import Estimates, Status, student, t_pvalue, verdict
from .._stats.moments import Moments, moments
from .._stats.ragged import Array
from .._stats.trace import AnyTrace, Trace
from . import tables
from .ci import Estimation, estimate

_SPARE_BATCHES = 5
_WRONG_MEAN_BELOW = 1e-6


@dataclass(frozen=True)
class VarianceReduction:
    controls: Mapping[Name, Any]
    """Each control's known mean, or the column that holds it."""
    antithetic: bool
    pair: Name | None
    weights: Name | None

    @classmethod
    def parsed(
        cls, names: Names, controls: Any, antithetic: Any, weights: Any
    ) -> VarianceReduction:
        """The user's arguments, checked against the log's columns."""
        if controls is not None and not isinstance(controls, Mapping):
            raise ValueError(
                f"controls={controls!r} must map each control to its known mean, as in "
                "controls={'service': 1.0}."
            )
        as_names("controls", list(controls or ()), names)
        for control, known in (controls or {}).items():
            if isinstance(known, str):
                as_names(f"the known mean of {control!r}", known, names)
            elif not (is_number(known) and math.isfinite(known)):
                raise ValueError(
                    f"The known mean of the control {control!r} must be a finite number, or the "
                    f"name of a column that holds it, not {known!r}."
                )
        is_flag = isinstance(antithetic, bool | np.bool_ | None)
        pair = None if is_flag else _one_name("antithetic", antithetic, names)
        weights = None if weights is None else _one_name("weights", weights, names)
        return cls(dict(controls or {}), not is_flag or bool(antithetic), pair, weights)

    @property
    def names(self) -> list[str]:
        used = {"importance": self.weights is not None, "antithetic": self.antithetic}
        return [name for name, is_used in (used | {"controls": self.controls}).items() if is_used]

    @property
    def remedies(self) -> dict[Status, str]:
        """What a doubtful status means here, where that is not the usual."""
        causes = {
            Status.CONSTANT: "no variation is left; unless the technique is exact for this model, "
            "check the seeds, and that some draws reach the event of interest",
            Status.INSUFFICIENT: "no interval can be formed; it takes two replications or "
            "antithetic pairs, and one more for each control",
        }
        return causes if self.names else {}

    @property
    def _outputs(self) -> Names:
        return tuple(name for name in (*self.controls, self.weights) if name is not None)

    def named_with(self, responses: Any, table: LogAdapter) -> Any:
        """The columns to read as responses, so that none is taken for a key or a factor."""
        if not self.names:
            return responses
        own = [
            n for n in (*self._outputs, self.pair) if n not in (None, *table.stored_layout().keys)
        ]
        wanted = () if responses is None else as_names("responses", responses, table.names)
        if clash := [name for name in wanted if name in own]:
            raise ValueError(
                f"{listed(clash)} cannot be both a response and a control, a weight or a pair's "
                "label. Name the other responses, or leave them out for all the others."
            )
        return (*wanted, *own) if own and (wanted or responses is None) else responses

    def for_responses(self, runs: AnyRuns, *, all_of_them: bool) -> AnyRuns:
        """The runs, with only the responses to estimate selected."""
        if not self.names:
            return runs
        known_means = [known for known in self.controls.values() if isinstance(known, str)]
        own = {*self._outputs, self.pair, *(known_means if all_of_them else ())}
        responses = runs.columns.responses if all_of_them else runs.selected
        if not (selected := tuple(name for name in responses if name not in own)):
            raise LayoutError(
                f"The log has no response besides {listed(responses)}. Name the one to estimate "
                "as the first argument."
            )
        return replace(runs, selected=selected)


def _one_name(argument: str, value: Any, names: Names) -> Name:
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise ValueError(
            f"{argument} takes the name of one of the log's columns, not a {type(value).__name__}. "
            f"The columns are {listed(names, 12)}."
        )
    return as_names(argument, value, names)[0]


def estimate_with_reduction(
    runs: AnyRuns, name: Name, method: str, techniques: VarianceReduction
) -> Estimation:
    if (techniques.controls or techniques.antithetic) and method not in ("auto", "t"):
        raise ValueError(
            f"method={method!r} works within a run, but controls and antithetic pairs work on "
            "the means of runs or batches. Leave the method out."
        )
    if techniques.antithetic and runs.rows_are_ambiguous:
        # Partners in neighbouring rows would pass for serial correlation.
        runs = runs.in_memory().row_by_row()
    weights = techniques.weights
    derive = None if weights is None else partial(weighted_trace, name=name, weights=weights)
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
        found = controlled_estimates(
            runs, name, units, offsets, found, techniques, textbook=method == "t"
        )
    if weights is not None:
        weighting = weight_diagnostics(runs, name, weights)
        crude_error, extras = weighting.crude_error, {"effective_n": weighting.effective_size}
        status = np.maximum(found.status, weighting.is_dominated * Status.SHORT)
        found = replace(found, status=status)
        tables.note_scenarios(
            runs,
            name,
            weighting.is_dominated,
            "A few weights dominate",
            "the interval may be much too narrow, and effective_n says how many values count. "
            "Draw more, or move the sampling distribution to where the response matters",
            kind="weights_dominated",
        )
        tables.note_scenarios(
            runs,
            name,
            weighting.are_too_large,
            "The weights average well above 1",
            "likelihood ratios do not, and the estimate is not divided by the weights' sum. Give "
            "the original density over the one sampled from, not its inverse, counts or durations",
            kind="weights_too_large",
        )

    efficiency = ragged.divide(crude_error, found.std_error) ** 2
    tables.note_scenarios(
        runs,
        name,
        efficiency < 1 - 1e-9,
        "The variance reduction made things worse",
        f"variance_reduction is negative. {_advice(techniques)}",
        kind="variance_increased",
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


def _traces(plain: Estimation, techniques: VarianceReduction) -> list[AnyTrace]:
    return [plain.trace, *map(plain.runs.trace, techniques.controls)]


def _complete(
    runs: AnyRuns, units: Array, their_runs: Array, techniques: VarianceReduction
) -> Array:
    """Which units have the response and every control."""
    is_complete: Array = np.isnan(units).sum(axis=0) == 0
    if len(lacking := np.unique(their_runs[~is_complete & ~np.isnan(units[0])])):
        runs.notes.add(
            f"Left out what has no value of the control {listed(techniques.controls)}, in "
            f"{runs.mention(lacking)}.",
            kind="control_missing",
        )
    return is_complete


def _pair_means(plain: Estimation, techniques: VarianceReduction) -> tuple[Array, Array, Array]:
    """The response and controls × pairs, their offsets, and the error of independent runs."""
    runs, means = plain.runs, np.array([trace.means() for trace in _traces(plain, techniques)])
    is_known = _complete(runs, means, np.arange(runs.count), techniques)
    first, second, offsets = antithetic_partners(runs, is_known, techniques.pair)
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


def weighted_trace(runs: AnyRuns, name: Name, weights: Name) -> AnyTrace:
    trace, ratios = _with_weights(runs.in_memory(), name, weights)
    return trace.with_values(trace.values * ratios.values)


def weight_diagnostics(runs: AnyRuns, name: Name, weights: Name) -> variance_reduction.Weighting:
    """Judge whole runs where each has one weight, and otherwise the rows."""
    (trace, ratios), groups = _with_weights(runs.in_memory(), name, weights), runs.scenario_offsets
    varies_in_runs = (ratios.extremes(np.fmin) < ratios.extremes(np.fmax)).any()
    if varies_in_runs or runs.count == len(groups) - 1:
        return variance_reduction.assess_weights(trace.values, ratios.values, trace.offsets[groups])
    known, offsets = ragged.select(np.arange(runs.count), groups, trace.counts > 0)
    return variance_reduction.assess_weights(trace.means()[known], ratios.first()[known], offsets)


def _with_weights(runs: Runs, name: Name, weights: Name) -> tuple[Trace, Trace]:
    """The response's records, and the same records holding their weights."""
    if runs.layout.summary == "batches":
        raise LayoutError(
            "A batch's mean weight times its mean response is not its weighted mean. Use "
            f"sim.ci(weights={weights!r}, method='batch') on the log before batch_means()."
        )
    trace, rows = runs.located_trace(name)
    ratios = runs.values(weights)[0]
    ratios = ratios if rows is None else ratios[rows]
    if (is_bad := ~(ratios >= 0)).any():
        run = np.searchsorted(trace.stops, np.argmax(is_bad), "right")
        raise LayoutError(
            f"The weights {weights!r} are blank or negative in {counted(is_bad.sum(), 'row')} "
            f"with a value of {name!r}{runs.where(run, ', first in ')}. Each value needs its "
            "likelihood ratio; if the column holds logarithms, take np.exp of it."
        )
    return trace, trace.with_values(ratios)


def antithetic_partners(
    runs: AnyRuns, is_known: Array, column: Name | None
) -> tuple[Array, Array, Array]:
    """The first and second run of each pair of known runs, and the scenarios' offsets in them."""
    pairs = _neighbours(runs) if column is None else _declared(runs, column)
    known, owners = (
        np.flatnonzero(is_known & (pairs >= 0)),
        ragged.segment_ids(runs.scenario_offsets),
    )
    known = known[np.lexsort((pairs[known], owners[known]))]
    joins_next = (np.diff(pairs[known]) == 0) & (np.diff(owners[known]) == 0)
    if (crowded := joins_next[1:] & joins_next[:-1]).any():
        raise LayoutError(
            f"antithetic={column!r} must give each value to two replications of a scenario, but "
            f"more share one{runs.where(known[np.argmax(crowded)], ', first at ')}. With "
            "antithetic=True, neighbouring replications are partners."
        )
    first, second = known[:-1][joins_next], known[1:][joins_next]
    if len(single := np.setdiff1d(np.flatnonzero(is_known), np.append(first, second))):
        runs.notes.add(
            f"Left out {runs.mention(single)} without an antithetic partner. Replications count "
            "in pairs, so each scenario needs an even number.",
            kind="antithetic_unpaired",
        )
    return first, second, np.searchsorted(owners[first], np.arange(len(runs.scenario_offsets)))


def _declared(runs: AnyRuns, column: Name) -> Array:
    return dtypes.codes(runs.table.take(column, runs.grouping.first_rows))[0]


def _neighbours(runs: AnyRuns) -> Array:
    """Pair the first replication with the second, the third with the fourth, and so on."""
    groups = runs.scenario_offsets
    places = ragged.positions(groups)
    if not runs.labels:
        return places // 2
    (labels,) = runs.labels.values()
    if not dtypes.is_numeric(labels):
        # Sorted as text, "rep10" would come between "rep1" and "rep2".
        places[np.lexsort((runs.grouping.first_rows, ragged.segment_ids(groups)))] = places.copy()
        return places // 2
    numbers = dtypes.as_floats(labels)
    if not (np.diff(numbers) == 1).any():
        return places // 2
    # Going by the numbers keeps one missing replication from shifting every later pair.
    start = (
        numbers.min() if labels.duplicated().any() else ragged.repeat(numbers[groups[:-1]], groups)
    )
    return ((numbers - start) // 2).astype(np.int64)


def controlled_estimates(
    runs: AnyRuns,
    name: Name,
    units: Array,
    offsets: Array,
    plain: Estimates,
    techniques: VarianceReduction,
    *,
    textbook: bool,
) -> Estimates:
    response, *controls = (moments(row, offsets) for row in units)
    known = np.column_stack([_known_means(runs, value) for value in techniques.controls.values()])
    fit = variance_reduction.regress_on_controls(response, controls, known)
    _doubt_controls(
        runs, name, dict(zip(techniques.controls, controls, strict=True)), known, fit.rank
    )
    std_error = fit.std_error if textbook else np.maximum(fit.std_error, fit.jackknife_error)
    # One run's own analysis sees more of its skew than a few batches do.
    skewness = np.where(plain.skewness == 0, fit.skewness * (not textbook), plain.skewness)
    return Estimates(
        estimate=fit.estimate,
        std_error=std_error,
        dof=np.where(np.isnan(std_error), np.nan, response.counts - 1 - fit.rank),
        n=response.counts,
        status=np.maximum(plain.status, verdict(std_error, short=False)),
        skewness=skewness,
    )


def _known_means(runs: AnyRuns, known: Any) -> Array:
    groups = runs.scenario_offsets
    if not isinstance(known, str):
        return np.full(len(groups) - 1, float(known))
    means = mean.run_means(runs.trace(known), groups)
    has_runs = ragged.sums(runs.lengths, groups) > 0
    if (is_bad := (means.sd > 0) | (np.isnan(means.mean) & has_runs)).any():
        raise LayoutError(
            f"The known mean {known!r} must have one value in each scenario, but is blank or "
            f"varies{runs.where(groups[np.argmax(is_bad)], ' at ', replication=False)}. Name a "
            "column that does, or give a number."
        )
    return means.mean


def _doubt_controls(
    runs: AnyRuns, name: Name, controls: Mapping[Name, Moments], known: Array, rank: Array
) -> None:
    for (control, sample), expected in zip(controls.items(), known.T, strict=True):
        tables.note_scenarios(
            runs,
            name,
            sample.sd == 0,
            f"The control {control!r} is constant",
            "it was left out. A control is something random in each run, such as the mean of the "
            "service times drawn",
            kind="control_constant",
        )
        score = ragged.divide(sample.mean - expected, sample.std_error)
        is_off = t_pvalue(score, sample.counts - 1) < _WRONG_MEAN_BELOW / len(score)
        tables.note_scenarios(
            runs,
            name,
            is_off & (sample.sd > 0),
            f"The control {control!r} is far from its known mean",
            "a wrong mean biases the estimate. Check it; if it differs by scenario, give the name "
            "of a column that holds it",
            kind="control_mean_off",
        )
    varying = np.sum([sample.sd > 0 for sample in controls.values()], axis=0)
    counts = next(iter(controls.values())).counts
    tables.note_scenarios(
        runs,
        name,
        (rank < varying) & (counts > varying),
        "Some controls are determined by the others",
        "those add nothing, and were left out",
        kind="controls_collinear",
    )
