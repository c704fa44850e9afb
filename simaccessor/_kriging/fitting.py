"""From the run means to a Kriging model: its scale, its trend and its parameters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._errors import Notes, counted, listed
from .._progress import progress_bar
from .._regression import observations
from .._regression.design import Design
from .._regression.observations import Observations
from .._regression.region import Region
from .._regression.sample import Sample
from .._stats.ragged import Array
from . import process
from .noise import Noise, noise_of
from .process import Data, Posterior
from .surrogate import Surrogate

MOST_SCENARIOS = 2000
TRENDS, SCALES = ("auto", "constant", "linear"), ("auto", "identity", "log")
_PILOT = 200
"""A larger design chooses its model, and starts each search, on so many of its scenarios."""
_DRAWS, _PROPOSALS = 16, 200
_LEAST_GAIN = 1.0
"""What a logarithm, slopes or main effects must add to the log density of the left-out means."""
_NUGGET_GAIN = 2.0
_LEAST_FOR_MAIN_EFFECTS = 20
"""Scenarios for each factor."""
_MOST_RELATIVE_ERROR = 0.5


@dataclass(frozen=True)
class _Candidate:
    data: Data
    centre: float
    spread: float
    is_log: bool
    noise: Noise


def fit(
    observed: Observations,
    design: Design,
    trend: str,
    scale: str,
    rng: np.random.Generator,
    is_partial: bool,
) -> Surrogate:
    """Return the model. ``is_partial`` says that the formula lacks a factor that varies."""
    region, runs = Region.of(design), observed.runs
    counts = np.diff(observed.offsets)
    _check_design(region, len(counts))
    observed = observations.in_batches(observed, design.formula)
    labels = observations.shared_labels(observed, by_position=bool(runs.layout.crn))
    ones = np.ones((len(counts), 1))
    sample = Sample(ones, ones[:, 0], observed.response, observed.offsets, labels)
    if not np.ptp(sample.within.mean):
        raise ValueError(f"{design.formula.left} is the same in every scenario: nothing to fit.")
    _doubt_constant_scenarios(sample, runs.notes)

    points = region.coded(observed.scenarios)
    # Scenarios that differ in what the formula leaves out differ by more than noise.
    is_partial = is_partial or len(np.unique(points, axis=0)) < len(points)
    nugget = ones[:, 0] if is_partial else None
    at = Data(points, region.owners, sample.within.mean, np.empty(0), nugget=nugget)
    pilot = np.sort(rng.permutation(len(points))[:_PILOT])
    with progress_bar(None, "Kriging", "step") as bar:
        search = partial(_mode, tick=bar.update)
        candidates = [
            replace(each, data=replace(each.data, has_slopes=has_slopes))
            for each in _on_each_scale(sample, at, scale, runs.layout.crn, search)
            for has_slopes in _trends(trend, at)
        ]
        modes = [search(_subset(each.data, pilot)) for each in candidates]
        scores = list(map(partial(_score, pilot), candidates, modes))
        chosen, best = candidates[np.argmax(scores)], modes[np.argmax(scores)]
        if 1 < at.factors <= len(points) / _LEAST_FOR_MAIN_EFFECTS:
            richer = replace(chosen, data=replace(chosen.data, has_main_effects=True))
            found = search(_subset(richer.data, pilot))
            if _score(pilot, richer, found) > max(scores):
                chosen, best = richer, found
        if len(points) > _PILOT:
            best = process.mode(chosen.data, best.parameters[None], bar.update)
        best = _without_needless_nugget(best, chosen.noise, search)
        proposals = int(np.clip(_PROPOSALS * (_PILOT / len(points)) ** 2, _DRAWS, _PROPOSALS))
        draws = process.draws(best, proposals, _DRAWS if len(points) <= 500 else _DRAWS // 4, rng)
    dof = 1 / (1 / (chosen.noise.dof or np.inf) + 1 / (2 * len(points)))
    return Surrogate(
        design,
        observed.scenarios,
        sample.within.mean,
        counts,
        replace(best.data, shared=chosen.noise.shared),
        chosen.centre,
        chosen.spread,
        chosen.is_log,
        draws,
        dof,
    )


def _check_design(region: Region, count: int) -> None:
    if region.held:
        raise ValueError(
            f"{listed(region.held)} has one value in all scenarios, so its effect cannot be seen. "
            "Leave it out of the formula, or vary it."
        )
    if count < (least := max(len(region.names) + 2, 4)):
        raise ValueError(
            f"Kriging in {counted(len(region.names), 'factor')} needs at least {least} scenarios, "
            f"and there are {count}. Ten for each factor, from design.latin_hypercube(), do well."
        )
    if count > MOST_SCENARIOS:
        raise ValueError(
            f"Kriging takes up to {MOST_SCENARIOS:,} scenarios, and there are {count:,}. Use a "
            "random sample of them, and the others for validate()."
        )


def _doubt_constant_scenarios(sample: Sample, notes: Notes) -> None:
    if constant := np.count_nonzero((sample.counts > 1) & (sample.within.sd == 0)):
        notes.add(
            f"The runs do not vary in {counted(constant, 'scenario')}, so the noise there is "
            "inferred from the neighbours. For a yes/no response, see fit(family='binomial').",
            kind="borrowed_variance",
        )


def _on_each_scale(
    sample: Sample, at: Data, scale: str, crn: bool | None, search: Callable[[Data], Posterior]
) -> Iterator[_Candidate]:
    means, sd = sample.within.mean, sample.within.sd
    if scale == "log" and means.min() <= 0:
        raise ValueError(
            f"scale='log' needs positive means, and the least is {means.min():g}. Use 'identity'."
        )
    is_clear_of_zero = means.min() > 0 and (
        np.mean(np.nan_to_num(sd) / np.sqrt(sample.counts) / means) < _MOST_RELATIVE_ERROR
    )
    for is_log in [scale == "log"] + [True] * (scale == "auto" and bool(is_clear_of_zero)):
        values = np.log(means) if is_log else means
        centre, spread = float(values.mean()), float(values.std())
        noise = noise_of(sample, sd / spread / (means if is_log else 1), at, crn, search)
        # The logarithm of a mean is too low by half its variance.
        values = (values - centre) / spread + is_log * noise.variances * spread / 2
        nugget = 1 / sample.counts if at.nugget is None and not noise.dof else at.nugget
        data = replace(at, values=values, noise=noise.variances, nugget=nugget)
        yield _Candidate(data, centre, spread, is_log, noise)


def _trends(trend: str, at: Data) -> list[bool]:
    terms = replace(at, has_slopes=True).trend(at.points).shape[1]
    if trend == "linear" and len(at.points) < terms + 2:
        raise ValueError(
            f"trend='linear' needs at least {terms + 2} scenarios here. Use trend='constant'."
        )
    return [trend == "linear"] + [True] * (trend == "auto" and len(at.points) >= 3 * terms)


def _subset(data: Data, rows: Array) -> Data:
    return replace(
        data,
        points=data.points[rows],
        values=data.values[rows],
        noise=data.noise[rows],
        nugget=None if data.nugget is None else data.nugget[rows],
    )


def _mode(data: Data, tick: Callable[[], object]) -> Posterior:
    if len(data.values) <= _PILOT:
        return process.mode(data, tick=tick)
    rows = np.linspace(0, len(data.values) - 1, _PILOT).astype(int)
    start = process.mode(_subset(data, rows), tick=tick).parameters
    return process.mode(data, start[None], tick)


def _score(rows: Array, candidate: _Candidate, posterior: Posterior) -> float:
    """Return the log density of the left-out means in their own units, less a price for extras."""
    errors, variances = posterior.left_out()
    logs = candidate.centre + candidate.spread * candidate.data.values[rows]
    stretch = np.log(candidate.spread) + logs * candidate.is_log
    density = -(errors**2 / variances + np.log(variances)) / 2 - stretch
    price = _LEAST_GAIN * (
        candidate.is_log + candidate.data.has_slopes + candidate.data.has_main_effects
    )
    return float(np.nan_to_num(density.sum() - price, nan=-1e300))


def _without_needless_nugget(
    best: Posterior, noise: Noise, search: Callable[[Data], Posterior]
) -> Posterior:
    """Single runs are interpolated, unless they show noise."""
    if best.data.nugget is None or noise.dof:
        return best
    exact = search(replace(best.data, nugget=None))
    return exact if exact.energy < best.energy + _NUGGET_GAIN else best
