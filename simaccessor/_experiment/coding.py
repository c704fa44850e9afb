"""Designs on the natural and on the coded scale. A design remembers its ranges in ``attrs``."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data import dtypes
from .._data.layout import ATTRIBUTE, Layout, require_columns
from .._errors import listed
from .factors import Factor, Ranges, cells_of, read_factors, varying

_ATTRIBUTE = "simaccessor_ranges"


def coded(design: pd.DataFrame, factors: Ranges | pd.DataFrame | None = None) -> pd.DataFrame:
    """The design with each factor's range mapped to −1 ... +1.

    A qualitative factor with two levels becomes −1 and +1; one with more stays as it is, and so
    does a fixed one. A whole number is coded where it lies after rounding.

    Parameters
    ----------
    design : DataFrame
        A design, or a log from ``run``. With ``factors``, any frame that holds those columns.
    factors : mapping or design, optional
        The ranges. By default those that the design was made from, or else each column's own.

    Examples
    --------
    >>> design = simaccessor.design.factorial({"load": (0.5, 0.9)}, levels=3)
    >>> simaccessor.design.coded(design)["load"].tolist()
    [-1.0, 0.0, 1.0]
    """
    scaled = [factor for factor in _factors(design, factors) if factor.has_scale]
    result = with_columns(design, {f.name: f.coded(design[f.name]) for f in scaled})
    result.attrs.pop(_ATTRIBUTE, None)
    return result


def natural(design: pd.DataFrame, factors: Ranges | pd.DataFrame) -> pd.DataFrame:
    """Coded points in natural units: the inverse of :func:`coded`. Whole factors are rounded.

    Parameters
    ----------
    design : DataFrame
        Points on the coded scale, with a column for each factor that varies.
    factors : mapping or design
        The ranges, or a design that was made from them.

    Examples
    --------
    >>> points = pd.DataFrame({"servers": [-1, 0.4], "load": [0.5, 1]})
    >>> simaccessor.design.natural(points, {"servers": (1, 5), "load": (0.5, 0.9)})
       servers  load
    0        1   0.8
    1        4   0.9
    """
    if factors is None:
        raise ValueError("natural() needs the ranges: give the factors, or a design made of them.")
    found = _factors(design, factors)
    scaled = [factor for factor in found if factor.has_scale]
    if odd := [f.name for f in scaled if not _is_complete(design[f.name])]:
        raise ValueError(f"The coded values of {listed(odd)} must all be finite numbers.")
    values = {f.name: f.natural(dtypes.as_floats(design[f.name])) for f in scaled}
    values |= {f.name: f.at(np.zeros(len(design), int)) for f in found if f.is_fixed}
    return remembering(with_columns(design, values), found)


def _is_complete(column: pd.Series) -> bool:
    return dtypes.is_numeric(column) and bool(np.isfinite(dtypes.as_floats(column)).all())


def with_columns(design: pd.DataFrame, values: dict[str, Any]) -> pd.DataFrame:
    """A copy with these columns replaced or added, in one step, as there may be hundreds."""
    kept = {name: design[name].reset_index(drop=True) for name in design.columns}
    result = pd.DataFrame(kept | values, copy=True).set_axis(design.index)
    result.attrs = dict(design.attrs)
    return result


def remembering(design: pd.DataFrame, factors: Sequence[Factor]) -> pd.DataFrame:
    plain = {
        factor.name: factor.levels
        for factor in factors
        if all(type(level) in (int, float, str, bool, type(None)) for level in factor.levels)
    }
    design.attrs[_ATTRIBUTE] = json.dumps(plain)
    return design


def factors_of(design: Any) -> list[Factor]:
    """A design's factors as it remembers them, or else as its columns show them."""
    _check_is_frame(design)
    stored = json.loads(design.attrs.get(_ATTRIBUTE, "{}"))
    return [
        Factor(name, tuple(stored[name]) if name in stored else _levels_in(design[name]))
        for name in _factor_names(design)
    ]


def is_log(frame: pd.DataFrame) -> bool:
    replication = Layout.from_json(frame.attrs.get(ATTRIBUTE)).replication
    return any(name in frame.columns for name in replication or ())


def _factor_names(frame: pd.DataFrame) -> list[Any]:
    """A log's replications and responses are no factors."""
    layout = Layout.from_json(frame.attrs.get(ATTRIBUTE))
    inputs = {*(layout.scenario or ()), *(layout.factors or ())} if is_log(frame) else None
    return [name for name in frame.columns if not inputs or name in inputs]


def _levels_in(column: pd.Series) -> tuple[Any, ...]:
    levels = column.drop_duplicates()
    is_ordered = dtypes.is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype)
    return tuple(cells_of(levels.sort_values() if is_ordered else levels))


def _factors(design: pd.DataFrame, ranges: Ranges | pd.DataFrame | None) -> list[Factor]:
    if ranges is None:
        return factors_of(design)
    _check_is_frame(design)
    factors = factors_of(ranges) if isinstance(ranges, pd.DataFrame) else read_factors(ranges)
    require_columns("the factors", [f.name for f in varying(factors)], list(design.columns))
    return factors


def _check_is_frame(design: Any) -> None:
    if not isinstance(design, pd.DataFrame) or design.empty:
        kind = "empty" if isinstance(design, pd.DataFrame) else f"a {type(design).__name__}"
        raise ValueError(
            f"The design must be a DataFrame with a row for each scenario, and this is {kind}. "
            "Make one with simaccessor.design.factorial() or its neighbours."
        )
