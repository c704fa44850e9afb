"""Resampling whole replications under common random numbers, and else runs within scenarios."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._stats import ragged
from .._stats.ragged import Array
from . import estimators
from .estimators import Uncertainty
from .sample import Sample

RESAMPLES = 1000


def refits(
    method: str, sample: Sample, seed: int, *, paired: bool
) -> Iterator[tuple[Sample, Array]]:
    """Each resample in which the estimator exists, and the estimator there."""
    if sample.counts.min() < 2:
        raise ValueError(
            "inference='bootstrap' resamples replications, so every scenario needs at least 2. "
            "Add them, or use inference='auto'."
        )
    rng, failures = np.random.default_rng(seed), 0
    for _ in range(RESAMPLES):
        resample = _replications(sample, rng) if paired else _runs(sample, rng)
        is_whole = resample.counts.min() >= 2
        if is_whole and (mapping := estimators.refit(method, resample, sample)) is not None:
            yield resample, mapping
        elif (failures := failures + 1) > RESAMPLES / 5:
            needed = 2 * len(sample.counts) if method == "egls" else 5
            raise ValueError(
                f"{method.upper()} does not exist in many resamples, which hold about two thirds "
                f"of the replications. Run about {needed} of each, or use inference='auto'."
            )


def errors(method: str, mapping: Array, sample: Sample, seed: int, *, paired: bool) -> Uncertainty:
    """The spread of the refits, scaled and used with t as a sample's own would be.

    Percentile intervals cover too rarely with few replications.
    """
    shifts = np.array(
        [refit @ each.residuals for each, refit in refits(method, sample, seed, paired=paired)]
    )
    least = sample.counts.min()
    root = (shifts - shifts.mean(axis=0)).T * np.sqrt(least / (least - 1) / (len(shifts) - 1))
    return replace(estimators.independent(mapping, sample), root=root, independent=not paired)


def _runs(sample: Sample, rng: np.random.Generator) -> Sample:
    starts, counts = (
        ragged.repeat(each, sample.offsets) for each in (sample.offsets[:-1], sample.counts)
    )
    return replace(sample, values=sample.values[starts + rng.integers(counts)], labels=None)


def _replications(sample: Sample, rng: np.random.Generator) -> Sample:
    count = sample.grid.shape[1]
    grid = sample.within.mean[:, None] + sample.grid[:, rng.integers(count, size=count)]
    is_run = ~np.isnan(grid)
    offsets = ragged.offsets_of(is_run.sum(axis=1))
    return replace(sample, values=grid[is_run], offsets=offsets, labels=np.nonzero(is_run)[1])
