"""Sobol indices of the mean response, from surfaces that a metamodel finds plausible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from .._errors import Notes, counted
from .._stats.ragged import Array
from .region import Region

_BASE_POINTS, _LOTS, _SURFACES = 512, 16, 12
_RESOLUTION = 0.005
"""A smooth surface never has an index of exactly zero, so a lower limit under this is one."""
_MOST_UNEXPLAINED, _LEAST_PER_FACTOR, _MOST_CORRELATION = 0.25, 5, 0.5


@dataclass(frozen=True)
class Evidence:
    """What a metamodel knows. The arrays have an entry for each scenario."""

    region: Region
    scenarios: pd.DataFrame
    surfaces: Callable[[pd.DataFrame, int, np.random.Generator], Array]
    """Returns point × draw."""
    observed: Array
    errors: Array
    """Of predicting the mean from the other scenarios."""
    noise: Array
    """The variance of the mean."""
    run_variance: float
    is_flexible: bool
    knows_noise: bool = True
    """Whether the noise can be told from a formula's misfit."""


def indices(
    evidence: Evidence, level: float, rng: np.random.Generator, notes: Notes
) -> pd.DataFrame:
    region = evidence.region
    if not region.names:
        raise ValueError("No factor varies, so there is nothing to apportion. Vary some.")
    lots = [_drawn(evidence, rng) for _ in range(_LOTS)]
    shares = np.concatenate([lot[0] for lot in lots])
    signal = float(np.mean([lot[1] for lot in lots]))
    lower, estimate, upper = np.quantile(shares, [0.5 - level / 2, 0.5, 0.5 + level / 2], axis=0)
    noise = evidence.run_variance
    _doubt_correlation(region, evidence.scenarios, notes)
    return pd.DataFrame(
        {
            "response": region.design.formula.label,
            "factor": np.repeat(np.array(region.names, dtype=object), 2),
            "order": ["first", "total"] * len(region.names),
            "estimate": estimate,
            "lower": np.where(lower < _RESOLUTION, 0, lower),
            "upper": upper,
            "level": level,
            "status": "insufficient" if _is_poor(evidence, signal, notes) else "ok",
            "noise_share": noise / (noise + signal),
        }
    )


def _drawn(evidence: Evidence, rng: np.random.Generator) -> tuple[Array, float]:
    """Return draw × index, and the surfaces' variance. Each lot has points of its own."""
    region, count = evidence.region, len(evidence.region.names)
    a, b = np.split(region.sobol(_BASE_POINTS, rng, copies=2), 2, axis=1)
    mixed = [np.where(np.arange(count) == factor, b, a) for factor in range(count)]
    values = evidence.surfaces(region.points(np.vstack([a, b, *mixed])), _SURFACES, rng)
    values = values.reshape(count + 2, _BASE_POINTS, -1).transpose(0, 2, 1).copy()
    signal = float(values[:2].var(axis=(0, 2)).mean())
    if count == 1:
        return np.ones((_SURFACES, 2)), signal
    outputs = {"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}
    found = scipy.stats.sobol_indices(func=outputs, n=_BASE_POINTS)
    # Monte Carlo error alone can put a first-order index above the total.
    total = np.clip(found.total_order, 0, 1)
    shares = np.stack([np.clip(found.first_order, 0, total), total], axis=-1)
    return shares.reshape(_SURFACES, -1), signal


def _is_poor(evidence: Evidence, signal: float, notes: Notes) -> bool:
    count, factors = len(evidence.scenarios), len(evidence.region.names)
    label, is_known = evidence.region.design.formula.label, ~np.isnan(evidence.errors)
    excess = (evidence.errors**2 - evidence.noise * evidence.knows_noise)[is_known]
    signal = min(signal, evidence.observed.var())
    if not len(excess) or (evidence.is_flexible and count < _LEAST_PER_FACTOR * factors):
        reason = f"{count} scenarios are too few to check a surface in {counted(factors, 'factor')}"
    elif excess.mean() > _MOST_UNEXPLAINED * signal:
        reason = "the metamodel predicts left-out scenarios poorly; see cross_validate()"
    elif evidence.noise.sum() / count**2 * factors > _MOST_UNEXPLAINED * signal / 4:
        reason = "the factors' effects hardly stand out from the noise"
    else:
        return False
    more = "Add scenarios or runs" + ", or use kriging()" * (not evidence.is_flexible)
    notes.add(
        f"The indices of {label!r} are uncertain beyond their intervals: {reason}. {more}.",
        kind="insufficient",
        subject=label,
    )
    return True


def _doubt_correlation(region: Region, scenarios: pd.DataFrame, notes: Notes) -> None:
    owners = region.owners
    if len(region.names) < 2:
        return
    sizes = np.abs(np.corrcoef(region.coded(scenarios), rowvar=False)) * (owners < owners[:, None])
    second, first = np.unravel_index(sizes.argmax(), sizes.shape)
    if sizes.max() > max(_MOST_CORRELATION, min(3 / np.sqrt(len(scenarios)), 0.9)):
        notes.add(
            f"{region.names[owners[first]]!r} and {region.names[owners[second]]!r} are correlated "
            f"in the design ({sizes.max():.2f}), but the indices vary them independently, so they "
            "rest on settings that were never tried. Use design.latin_hypercube().",
            kind="correlated_factors",
        )
