"""The fitted surface, probed by differences so that the formula's spelling does not matter.

A difference of the design's rows is a combination of the coefficients, and so has an interval.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._stats.ragged import Array
from .fitted import Fitted, beside
from .region import Region

_SMALL_STEP = 2e-4
# A difference below this share of a column's values is rounding.
_ROUNDING = 1e-14
# Second differences that agree this closely at two places are those of a quadratic.
_QUADRATIC_WITHIN = 1e-6


@dataclass(frozen=True, eq=False)
class Surface:
    """The fit over its free factors, coded so that the ranges tried run from −1 to 1."""

    fitted: Fitted
    names: list[Any]
    settings: pd.DataFrame
    """The other factors' values. The surface is the average over these rows."""

    @classmethod
    def of(cls, fitted: Fitted, at: Mapping[Any, Any] | None) -> Surface:
        """Return the surface with ``at`` held, and other qualitative factors at a first level."""
        region = Region.of(fitted.design, at)
        held = {name: levels.iloc[0] for name, levels in region.levels.items()} | region.held
        names = [name for name in fitted.design.ranges.index if name not in held]
        if not names:
            raise ValueError(
                "The formula has no numeric factor left to vary. Add one, or free one from at=."
            )
        return cls(fitted, names, pd.DataFrame([held], index=[0]))

    @property
    def centre(self) -> Array:
        return self.fitted.design.ranges.loc[self.names].mean(axis=1).to_numpy()

    @property
    def half_ranges(self) -> Array:
        return self.fitted.design.ranges.loc[self.names, "max"].to_numpy() - self.centre

    def points(self, coded: Array) -> pd.DataFrame:
        """Return coded points in the user's units, each once for every setting."""
        free = pd.DataFrame(self.centre + coded * self.half_ranges, columns=self.names)
        return free.merge(self.settings, how="cross")

    def rows(self, coded: Array) -> Array:
        """Return the design matrix at coded points, averaged over the settings."""
        rows = self.fitted.design.at(self.points(coded))
        return rows.reshape(len(coded), len(self.settings), -1).mean(axis=1)

    def differences(self, around: Array, step: float) -> tuple[Array, Array]:
        """Return the gradient and half the Hessian, with a last axis over the coefficients."""
        count = len(self.names)
        steps, (first, second) = step * np.eye(count), np.triu_indices(count, 1)
        along, across = steps[first] + steps[second], steps[first] - steps[second]
        offsets = [np.zeros((1, count)), steps, -steps, along, -along, across, -across]
        rows = self.rows(around + np.vstack(offsets))
        middle, up, down, *corners = np.split(rows, np.cumsum([len(o) for o in offsets])[:-1])
        curvature = np.zeros((count, count, rows.shape[1]))
        curvature[np.diag_indices(count)] = (up + down) / 2 - middle
        curvature[first, second] = curvature[second, first] = (
            corners[0] + corners[1] - corners[2] - corners[3]
        ) / 8
        floor = _ROUNDING * np.abs(rows).max(axis=0)
        slope, curvature = (
            np.where(np.abs(part) > floor, part, 0) for part in ((up - down) / 2, curvature)
        )
        return slope / step, curvature / step**2

    def exact_step(self) -> float:
        """Return the step for differences: 1 for a quadratic, where it is exact, else small."""
        centre = np.zeros(len(self.names))
        wide, narrow = self.differences(centre, 1), self.differences(centre + 0.25, 0.5)
        is_quadratic = np.allclose(wide[1], narrow[1], rtol=_QUADRATIC_WITHIN, atol=0)
        return 1 if is_quadratic else _SMALL_STEP


def _centred(rows: Array, axis: int = 0) -> Array:
    centred = rows - rows.mean(axis=axis, keepdims=True)
    return np.where(
        np.abs(centred) > 100 * _ROUNDING * np.abs(rows).max(axis=axis, keepdims=True), centred, 0
    )


def _interactions(surface: Surface, first: Any, second: Any) -> dict[str, Array]:
    """Return what each pair of two qualitative factors' levels adds to their main effects."""
    settings, centre = surface.settings, np.zeros((1, len(surface.names)))
    ones, others = (
        settings[name].drop_duplicates().sort_values().tolist() for name in (first, second)
    )
    cells = [
        [
            replace(surface, settings=settings.assign(**{first: a, second: b})).rows(centre)[0]
            for b in others
        ]
        for a in ones
    ]
    added = _centred(_centred(np.array(cells)), axis=1)
    return {
        f"{first}[{ones[i]}]:{second}[{others[j]}]": added[i, j]
        for i in range(len(ones) == 2, len(ones))
        for j in range(len(others) == 2, len(others))
    }


def effects(fitted: Fitted, level: float) -> pd.DataFrame:
    """Return the coded main effects, squares and two-factor interactions, largest first."""
    design = fitted.design
    qualitative: list[Any] = list(design.qualitative)
    levels = (
        design.training[qualitative].drop_duplicates().sort_values(qualitative)
        if qualitative
        else pd.DataFrame(index=[0])
    )
    surface = Surface(fitted, list(design.ranges.index), levels)
    names, centre = surface.names, np.zeros(len(surface.names))
    slope, curvature = surface.differences(centre, 1)
    contrasts = {str(name): slope[i] for i, name in enumerate(names)}
    contrasts |= {f"{name}²": curvature[i, i] for i, name in enumerate(names)}
    for i, j in itertools.combinations(range(len(names)), 2):
        contrasts[f"{names[i]}:{names[j]}"] = 2 * curvature[i, j]
    for name in qualitative:
        values = levels[name].drop_duplicates().sort_values()
        held = [Surface(fitted, names, levels.assign(**{str(name): value})) for value in values]
        rows = np.vstack([each.rows(centre[None]) for each in held])
        # Two levels are one effect, as a numeric factor's two ends are.
        shown = list(zip(values, rows - rows.mean(axis=0), strict=True))[len(values) == 2 :]
        contrasts |= {f"{name}[{value}]": row for value, row in shown}
        slopes = np.array([each.differences(centre, 1)[0] for each in held])
        for value, own in list(zip(values, _centred(slopes), strict=True))[len(values) == 2 :]:
            contrasts |= {f"{other}:{name}[{value}]": own[i] for i, other in enumerate(names)}
    for pair in itertools.combinations(qualitative, 2):
        contrasts |= _interactions(surface, *pair)
    contrasts = {name: row for name, row in contrasts.items() if row.any()}
    matrix = np.reshape(list(contrasts.values()), (len(contrasts), len(fitted.terms)))
    table = beside(pd.DataFrame({"effect": list(contrasts)}), fitted.intervals(matrix, level))
    return table.sort_values("estimate", key=abs, ascending=False, kind="stable", ignore_index=True)
