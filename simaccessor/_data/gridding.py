"""A tidy result as a Dataset."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._stats.ragged import Array
from . import dtypes
from .adapter import Tidy
from .layout import Name


def gridded(tidy: Tidy, key_dims: dict[Name, list[Hashable]]) -> xr.Dataset:
    """Lay the rows out over scenario × axes. ``key_dims`` are the keys' dimensions in the log."""
    frame = tidy.frame
    scenario_axes = _scenario_axes(key_dims)
    axes = scenario_axes | {name: [name] for name in tidy.axes}
    index: dict[Any, Array] = {}
    coords: dict[Any, Any] = {}
    for dim, names in axes.items():
        if dim == "response":
            numbers = dtypes.codes(frame["response"])[0]
        else:
            numbers = dtypes.combined_codes([frame[name] for name in names], len(frame))
        _, firsts, index[dim] = np.unique(numbers, return_index=True, return_inverse=True)
        coords |= {name: ((dim,), _plain(frame[name].take(firsts))) for name in names}
    coords |= {key: ((), _plain(frame[key])[0]) for key, dims in key_dims.items() if not dims}
    for name in tidy.factors:
        if name not in index or name in scenario_axes:
            coords[name] = _laid_out(frame[name], {dim: index[dim] for dim in scenario_axes})
    if not index and len(frame) > 1:
        index["replication"] = np.arange(len(frame))
    values = frame.columns.difference(tidy.labels, sort=False)
    return xr.Dataset({name: _laid_out(frame[name], index) for name in values}, coords)


def _scenario_axes(key_dims: dict[Name, list[Hashable]]) -> dict[Any, list[Name]]:
    """Keys with a dimension of their own keep one. Keys that share one still do."""
    axes: dict[Any, list[Name]] = {}
    for key, dims in key_dims.items():
        if dims:
            axes.setdefault(dims[0], []).append(key)
    return {keys[0] if len(keys) == 1 else dim: keys for dim, keys in axes.items()}


def _laid_out(column: pd.Series, index: dict[Any, Array]) -> tuple[Any, Array]:
    shape = [int(positions.max(initial=-1)) + 1 for positions in index.values()]
    sources = np.full(shape, -1)
    sources[tuple(index.values())] = np.arange(len(column)) if index else 0
    sources = sources.ravel()
    cells = dtypes.blanked(column.take(np.maximum(sources, 0)), sources < 0)
    return tuple(index), _plain(cells).reshape(shape)


def _plain(column: pd.Series) -> Array:
    if dtypes.is_numeric(column) and column.hasnans:
        return dtypes.as_floats(column)
    return column.to_numpy()
