"""The run means that a formula is about, checked for what would spoil a fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from .._analysis import tables
from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.layout import Names
from .._data.runs import AnyRuns
from .._errors import Notes, counted, listed
from .._roles import checks
from .._roles.inference import to_runs
from .._stats import autocorrelation, least_squares, mean, ragged, stationarity
from .._stats.intervals import Status
from .._stats.moments import moments
from .._stats.ragged import Array
from .design import Design
from .formula import Formula

_LEAST_RECORDS, _LEAST_PERIODS = 20, 4
_TANGENT_STEP = 1e-3
_REMEDIES: tables.Remedies = {
    status: text for status, text in tables.REMEDIES.items() if status != Status.INSUFFICIENT
}


@dataclass(frozen=True)
class Observations:
    runs: AnyRuns
    used: Array
    """The runs that count."""
    frame: pd.DataFrame
    """Their keys, factors and mean outputs."""
    response: Array
    """The formula's left side in each."""
    offsets: Array
    scenarios: pd.DataFrame
    are_batches: bool = False
    """Whether each scenario has one long run, whose stretches stand in for replications."""


def read(table: LogAdapter, notes: Notes, formula: Formula, others: Names = ()) -> AnyRuns:
    """The log's runs, with the formula's outputs selected. ``others`` are outputs too."""
    stored = table.stored_layout()
    settings = (*formula.inputs, *(stored.scenario or ()))
    outputs = [name for name in formula.outputs if name not in settings]
    if not outputs:
        raise ValueError(
            f"The left side of {formula.text!r} has no response, only factors or constants. "
            "Put an output of the simulation there."
        )
    named = [*outputs, *(name for name in others if name not in settings)]
    runs = replace(to_runs(table, notes, named, regressors=formula.inputs), selected=tuple(outputs))
    if runs.layout.summary == "batches" and runs.count == len(runs.scenarios):
        # One long run per scenario: its batches are the replications.
        batch = runs.layout.time
        return replace(
            runs.in_memory().row_by_row(), layout=replace(runs.layout, replication=batch, time=())
        )
    return checks.resolve_rows(runs, outputs)


def observe(runs: AnyRuns, formula: Formula, training: pd.DataFrame | None = None) -> Observations:
    means = {name: runs.trace(name).means() for name in runs.selected}
    is_known = ~np.isnan(list(means.values())).any(axis=0)
    if not is_known.any():
        raise ValueError(
            f"No run has a value of {listed(means)}. Check the log, and any cut or filter."
        )
    lacking = np.flatnonzero(~is_known & ((runs.lengths > 0) | (not runs.table.masks_rows)))
    if len(lacking):
        runs.notes.add(
            f"Left out {runs.mention(lacking)} without a value of {listed(means)}.",
            kind="runs_without_value",
        )

    used = np.flatnonzero(is_known)
    frame = runs.scenarios.take(ragged.segment_ids(runs.scenario_offsets)[used]).reset_index(
        drop=True
    )
    for name, values in means.items():
        frame[name] = values[used]
    for name in formula.inputs:
        _check_finite(runs, used, frame[name].notna().to_numpy(), f"The factor {name!r} is blank")
    response = formula.response(frame, training)
    _check_finite(
        runs, used, np.isfinite(response), f"The left side of {formula.text!r} is not finite"
    )

    offsets = np.unique(np.searchsorted(used, runs.scenario_offsets))
    sd = moments(response, offsets).sd
    if np.any(sd == 0) and not np.any(sd > 0):
        runs.notes.add(
            "Every scenario's replications are identical, so each scenario counts once. Unless the "
            "model is deterministic, check that each replication has its own seed.",
            kind="repeated_runs",
        )
        firsts = offsets[:-1]
        used, frame, response = used[firsts], frame.take(firsts), response[firsts]
        offsets = np.arange(len(firsts) + 1)
    scenarios = frame.take(offsets[:-1]).drop(columns=list(means)).reset_index(drop=True)
    return Observations(runs, used, frame.reset_index(drop=True), response, offsets, scenarios)


def design_of(observed: Observations, formula: Formula) -> Design:
    return Design(formula, observed.frame[list(dict.fromkeys(formula.inputs + formula.outputs))])


def doubt_statuses(runs: AnyRuns, *, expects_constant: bool = False) -> None:
    """Warn of the scenarios whose intervals would be short, drifting or constant."""
    for name in runs.selected:
        trace, groups = runs.trace(name), runs.scenario_offsets
        status = mean.automatic(trace, groups, terminating=runs.terminating, textbook=True)[
            0
        ].status
        is_replicated = ragged.sums(trace.counts > 0, groups) > 1
        if expects_constant or not (status[is_replicated] != Status.CONSTANT).any():
            # A deterministic model is fine for a fit, and copies have their own note.
            status = np.where(status == Status.CONSTANT, Status.OK, status)
        if runs.terminating:
            status = np.where(is_replicated, status, Status.OK)
        names = tables.response_names((name,), len(status))
        tables.report_statuses(runs, status, names, groups[:-1], "scenario means", _REMEDIES)


def in_batches(observed: Observations, formula: Formula) -> Observations:
    """Return one long run for each scenario as several values with the run's mean and its error.

    The values are the run's slowest cosine waves, as for its interval, and so are nearly
    independent. Runs on common random numbers keep their correlation. Other logs stay as they are.
    """
    runs, used = observed.runs, observed.used
    traces = [runs.trace(name).without_cycle().take(used) for name in runs.selected]
    fewest = min(int(np.where(each.extents > 0, each.counts, 0).min()) for each in traces)
    least = _LEAST_RECORDS if runs.layout.cycle is None else _LEAST_PERIODS
    if len(used) >= len(observed.offsets) or fewest < least or runs.terminating:
        return observed
    blocks = min(fewest, stationarity.BLOCKS)
    waves = int(min(np.nanmin(stationarity.diagnose_runs(each).dof) for each in traces))
    deviations = np.zeros((len(used), waves + 1))
    for name, trace in zip(runs.selected, traces, strict=True):
        means = trace.split(np.full(len(used), blocks))[0].reshape(-1, blocks)
        slow = autocorrelation.cosine_coefficients(means - means[:, :1])[:, :waves]
        values = scipy.fft.idct(np.pad(slow, [(0, 0), (1, 0)]), norm="ortho") * np.sqrt(
            (waves + 1) / blocks
        )
        # The left side applies to the run's mean, so the values pass through its tangent there.
        step = _TANGENT_STEP * values.std(axis=1)
        moved = formula.response(
            observed.frame.assign(**{str(name): observed.frame[name] + step}), observed.frame
        )
        deviations += (
            np.nan_to_num(ragged.divide(moved - observed.response, step))[:, None] * values
        )
    if not deviations.any():
        return observed
    rows = np.repeat(np.arange(len(used)), waves + 1)
    return replace(
        observed,
        used=used[rows],
        frame=observed.frame.take(rows).reset_index(drop=True),
        response=(observed.response[:, None] + deviations).ravel(),
        offsets=observed.offsets * (waves + 1),
        are_batches=True,
    )


def _check_finite(runs: AnyRuns, used: Array, is_fine: Array, problem: str) -> None:
    if not is_fine.all():
        raise ValueError(
            f"{problem} in {runs.mention(used[~is_fine])}. Change the formula or the values, or "
            "drop those rows."
        )


def checked_matrix(observed: Observations, design: Design) -> Array:
    runs, used, offsets = observed.runs, observed.used, observed.offsets
    matrix, names = np.asarray(design.matrix), design.matrix.design_info.column_names
    for name, column in zip(names, matrix.T, strict=True):
        _check_finite(runs, used, np.isfinite(column), f"The term {name} is not finite")
        if not np.allclose(column, ragged.repeat(column[offsets[:-1]], offsets), rtol=1e-9, atol=0):
            raise ValueError(
                f"The term {name} varies within a scenario. Build terms from factors alone."
            )
    dependent = least_squares.dependent_columns(matrix[offsets[:-1]])
    if dependent:
        tangles = [
            f"{names[column]} from {listed((names[i] for i in others), 6, quote=False)}"
            if others
            else f"{names[column]} from zero"
            for column, others in dependent.items()
        ]
        raise ValueError(
            f"The design's {counted(len(offsets) - 1, 'scenario')} cannot separate "
            f"{'; '.join(tangles[:6])}{'; ...' if len(tangles) > 6 else ''}. Drop those terms, or "
            "add scenarios: a square needs three levels of its factor, and each coefficient a "
            "scenario."
        )
    return matrix


def shared_labels(observed: Observations, *, by_position: bool) -> Array | None:
    """Each run's replication as a number, if most of them occur in several scenarios."""
    runs, used, offsets = observed.runs, observed.used, observed.offsets
    if observed.are_batches:
        return None if runs.layout.crn is False else ragged.positions(offsets)
    if runs.labels:
        labels = dtypes.codes(next(iter(runs.labels.values())).take(used), sort=True)[0]
    elif by_position:
        labels = ragged.positions(offsets)
    else:
        return None
    sharers = np.bincount(labels)
    is_shared = len(offsets) == 2 or np.mean(sharers[labels] > 1) >= 0.2
    return labels if is_shared else None
