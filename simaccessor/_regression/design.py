"""The points that a formula was fitted on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import patsy

from .._data import dtypes
from .._data.layout import Names, require_columns
from .._errors import Notes, counted, listed
from .._stats.ragged import Array
from .formula import Formula

_PROBED_ROWS = 12


@dataclass(frozen=True)
class Design:
    """A formula as it was fitted, ready to code new points the same way."""

    formula: Formula
    training: pd.DataFrame

    @cached_property
    def matrix(self) -> patsy.DesignMatrix:
        return self.formula.design(self.training)

    @cached_property
    def qualitative(self) -> Names:
        """The factors that the formula takes as categories."""
        infos = self.matrix.design_info.factor_infos
        codes = [factor.code for factor, info in infos.items() if info.type == "categorical"]
        read = {name for code in codes for name in self.formula.columns_of(code)}
        return tuple(
            n for n in self.formula.inputs if n in read or not dtypes.is_numeric(self.training[n])
        )

    @cached_property
    def ranges(self) -> pd.DataFrame:
        """The ``min`` and ``max`` that were tried of each of the other factors."""
        names = [name for name in self.formula.inputs if name not in self.qualitative]
        values = self.training[names].astype(float)
        return pd.DataFrame({"min": values.min(), "max": values.max()})

    def outside(self, points: pd.DataFrame) -> pd.DataFrame:
        """Whether each of those factors lies beyond its range, at each point."""
        low, high = self.ranges["min"], self.ranges["max"]
        values, slack = points[self.ranges.index].astype(float), 1e-9 * (high - low)
        return (values < low - slack) | (values > high + slack)

    def doubt_extrapolation(self, points: pd.DataFrame, notes: Notes) -> None:
        outside = self.outside(points)
        if outside.to_numpy().any():
            ranges = self.ranges[outside.any()].itertuples()
            tried = listed(
                (f"{name} {low:g} to {high:g}" for name, low, high in ranges), quote=False
            )
            notes.add(
                f"The prediction extrapolates at {counted(outside.any(axis=1).sum(), 'point')}: "
                f"the design tried {tried}. Simulate there, and check with validate().",
                kind="extrapolation",
            )

    @cached_property
    def _pooling_terms(self) -> list[str]:
        """Terms such as ``I(x.cumsum())``, whose value at a point depends on the other points."""
        matrix, info = np.asarray(self.matrix), self.matrix.design_info
        rows = np.unique(
            [0, len(matrix) // 2, len(matrix) - 1, *matrix.argmax(axis=0)[:_PROBED_ROWS]]
        )
        alone = np.vstack([self._coded(self.training.take([row])) for row in rows])
        agrees = np.abs(alone - matrix[rows]) <= 1e-9 * np.abs(matrix).max(axis=0)
        return [info.column_names[i] for i in np.flatnonzero(~agrees.all(axis=0))]

    def check(self, points: pd.DataFrame) -> None:
        """Raise unless every point has a value of each factor, and of the right kind."""
        require_columns("the formula in the new points", self.formula.inputs, points.columns)
        blank = [name for name in self.formula.inputs if points[name].hasnans]
        if blank:
            raise ValueError(f"{listed(blank)} is blank in some of the points. Fill or drop those.")
        for name in self.formula.inputs:
            given = points[name].astype(object)
            if (
                dtypes.is_numeric(self.training[name])
                and len(given)
                and not dtypes.is_numeric(given)
            ):
                raise ValueError(
                    f"{name!r} is a numeric factor, but a point has {given.iloc[0]!r}."
                )

    def at(self, points: pd.DataFrame) -> Array:
        self.check(points)
        if self._pooling_terms:
            raise ValueError(
                f"{listed(self._pooling_terms, quote=False)} would mean something else at new "
                "points, since it reads the whole column. Fit with center(x) or standardize(x), "
                "which remember the fitted runs, or write the constant out."
            )
        return self._coded(points)

    def _coded(self, points: pd.DataFrame) -> Array:
        # patsy refuses a categorical whose categories differ from those it was fitted with.
        points = points.astype(dict.fromkeys(points.select_dtypes("category").columns, object))
        return np.asarray(self.formula.design(points, like=self.matrix.design_info))
