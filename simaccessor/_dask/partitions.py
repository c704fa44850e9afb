"""A Dask DataFrame, or a cube of Dask arrays, as a list of in-memory objects to come."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask
import numpy as np
import xarray as xr

from .._data.cube import CubeAdapter
from .._data.layout import Layout, Names

_MOST_CELLS = 2**22


def of_frame(log: Any) -> list[Any]:
    # Dask joins small files only under another operation. With one here too, the partitions are
    # those that a cut will see.
    return log.map_partitions(loaded, meta=log._meta, enforce_metadata=False).to_delayed()


def loaded(partition: Any) -> Any:
    """Arrow keeps what it needed to read a partition, several times its size, until told."""
    if pyarrow := sys.modules.get("pyarrow"):
        pyarrow.default_memory_pool().release_unused()
    return partition


@dataclass(frozen=True, eq=False)
class CubeChunks:
    """A cube, split between its runs but never along one."""

    dataset: xr.Dataset
    chunks: dict[Hashable, tuple[int, ...]]

    @classmethod
    def of(cls, table: CubeAdapter, layout: Layout, regressors: Names = ()) -> CubeChunks:
        dataset = table.dataset
        apart = table.dims_of(*(layout.scenario or regressors), *(layout.replication or ()))
        along = table.arranged(layout, ()).record_dim
        largest = max(dataset.data_vars.values(), key=lambda array: array.size).variable
        given = largest.chunksizes if largest.chunks else {}
        chunks: dict[Hashable, tuple[int, ...]]
        chunks = {dim: (size,) for dim, size in dataset.sizes.items()}
        chunks |= {dim: given.get(dim, chunks[dim]) for dim in apart if dim != along}
        for dim in apart:
            others = math.prod(max(chunks[other]) for other in largest.dims if other != dim)
            if dim != along:
                chunks[dim] = tuple(_split(chunks[dim], max(_MOST_CELLS // others, 1)))
        return cls(dataset, chunks)

    @cached_property
    def places(self) -> list[dict[Hashable, int]]:
        numbers = itertools.product(*(range(len(sizes)) for sizes in self.chunks.values()))
        return [dict(zip(self.chunks, each, strict=True)) for each in numbers]

    def shape(self, place: dict[Hashable, int], dims: tuple[Hashable, ...]) -> tuple[int, ...]:
        return tuple(self.chunks[dim][place[dim]] for dim in dims)

    def delayed(self) -> list[Any]:
        lazy = {
            name: (each.dims, each.chunk({d: self.chunks[d] for d in each.dims}).data.to_delayed())
            for name, each in self.dataset.variables.items()
            if each.chunks is not None
        }
        rest, edges = self.dataset.drop_vars(list(lazy)), {}
        for dim, sizes in self.chunks.items():
            edges[dim] = np.cumsum([0, *sizes]).tolist()
        blocks = []
        for place in self.places:
            part = rest.isel(
                {dim: slice(*edges[dim][place[dim] : place[dim] + 2]) for dim in rest.dims}
            )
            chunks = [grid[tuple(place[dim] for dim in dims)] for dims, grid in lazy.values()]
            shell = _Shell(part, {name: dims for name, (dims, _) in lazy.items()}, self._order)
            blocks.append(dask.delayed(shell.filled, pure=False)(*chunks))
        return blocks

    @cached_property
    def _order(self) -> list[Hashable]:
        return list(self.dataset.data_vars)


class _Shell:
    """A block without its lazy variables."""

    def __init__(self, rest: xr.Dataset, dims: dict[Hashable, Any], order: list[Hashable]) -> None:
        self._rest, self._dims, self._order = rest, dims, order

    def filled(self, *chunks: Any) -> xr.Dataset:
        variables = dict(
            zip(self._dims, zip(self._dims.values(), chunks, strict=True), strict=True)
        )
        block = self._rest.assign(variables)
        data = {name: block.variables[name] for name in self._order}
        return xr.Dataset(data, block.set_coords(list(variables)).drop_vars(self._order).coords)


def _split(sizes: tuple[int, ...], most: int) -> Iterator[int]:
    for size in sizes:
        yield from [most] * (size // most) + [size % most] * (size % most > 0)
