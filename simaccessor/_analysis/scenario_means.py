"""One response's mean in every scenario, as the verbs that decide need it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._data import dtypes
from .._data.layout import Name
from .._data.runs import AnyRuns
from .._errors import LayoutError, call, listed
from .._stats import mean, ragged
from .._stats.comparisons import Alternatives
from .._stats.intervals import Estimates
from .._stats.moments import moments
from .._stats.ragged import Array
from . import ci as estimation
from . import tables


@dataclass(frozen=True)
class ScenarioMeans:
    runs: AnyRuns
    response: Name
    estimates: Estimates
    run_means: Array
    """NaN for a run without a record."""

    @cached_property
    def replications(self) -> Array:
        return ragged.sums(~np.isnan(self.run_means), self.runs.scenario_offsets)

    @property
    def sd(self) -> Array:
        """Of one replication's mean. One long run estimates it from within."""
        return self.estimates.std_error * np.sqrt(self.replications)

    def alternatives(self) -> Alternatives:
        runs, means, crn = self.runs, self.run_means, self.runs.layout.crn
        names = list(runs.labels.values())
        if crn and self._are_matching_batches:
            runs, names = runs.in_memory().row_by_row(), []
            means = runs.trace(self.response).means()
        labels = None
        if names and crn is not False:
            labels = dtypes.codes(names[0])[0]
        elif crn:
            labels = ragged.positions(runs.scenario_offsets)
        known = ~np.isnan(means)
        sample = moments(*ragged.select(means, runs.scenario_offsets, known))
        return Alternatives(self.estimates, sample, None if labels is None else labels[known])

    @property
    def _are_matching_batches(self) -> bool:
        """Whether each scenario is one run, in as many batches as the others."""
        is_batched = self.runs.layout.summary == "batches"
        is_unreplicated = self.runs.count == len(self.replications)
        return is_batched and is_unreplicated and np.ptp(self.estimates.n) == 0

    def table(self, values: tables.Columns, noun: str, remedies: tables.Remedies) -> Any:
        """A row for each scenario, and the doubts about their statuses."""
        runs, count = self.runs, len(self.replications)
        responses, status = tables.response_names((self.response,), count), values["status"]
        tables.report_statuses(runs, status, responses, runs.scenario_offsets, noun, remedies)
        named = {**values, "status": tables.status_names(status)}
        rows = tables.tidy(runs, np.arange(count), {"response": responses}, named)
        return of_one_response(runs.table.as_table(rows))


def scenario_means(runs: AnyRuns, name: Name) -> ScenarioMeans:
    """Return a response's means. An event's share counts each observation, as probabilities do."""
    is_event = name in runs.events
    found = estimation.estimate(runs, name, "auto", pooled=is_event)
    tables.doubt_pairs(runs)
    means = found.trace.means()
    if is_event:
        sample = mean.run_means(found.trace, found.runs.scenario_offsets, pooled=True)
        spread = ragged.repeat(np.nan_to_num(sample.sd), sample.offsets) * sample.scores
        means[found.trace.counts > 0] = ragged.repeat(sample.mean, sample.offsets) + spread
    return ScenarioMeans(found.runs, name, found.estimates, means)


def only_response(runs: AnyRuns, verb: str) -> Name:
    if len(runs.selected) > 1:
        raise ValueError(
            f"{verb} takes one response, not {listed(runs.selected)}. Name one, as in "
            f"{verb}({runs.selected[0]!r}, ...)."
        )
    return runs.selected[0]


def check_several_scenarios(runs: AnyRuns, verb: str) -> None:
    if len(runs.scenario_offsets) < 3:
        fix = call("layout", scenario=...)
        raise LayoutError(
            f"{verb} needs at least two scenarios, and this log has one"
            f"{runs.where(0, ', ', replication=False)}. Name the columns that tell them apart "
            f"with {fix}, or check any filter before this call. sim.ci() "
            "estimates the mean of a single scenario.",
            fix,
        )


def of_one_response(table: pd.DataFrame | xr.Dataset) -> pd.DataFrame | xr.Dataset:
    """A Dataset needs no dimension for its only response."""
    return table.squeeze("response") if isinstance(table, xr.Dataset) else table


def as_counts(sizes: Array) -> Array:
    """Integers, if all are whole numbers that fit."""
    fits = np.all((sizes < 2**62) & (sizes == np.round(sizes)))
    return sizes.astype(np.int64) if fits else sizes
