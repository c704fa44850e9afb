"""Whole runs from the partitions' fragments, moving as few rows as that takes."""

from __future__ import annotations

import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from .._data.frame import FrameAdapter
from .._data.layout import unused_name
from .._errors import LayoutError
from .._stats.ragged import Array
from .roles import Roles, Rows

_MOST_PARTS_PER_PARTITION = 6


@dataclass(frozen=True)
class Piece:
    """Some whole runs."""

    parts: list[tuple[Any, Callable[[Any], Rows]]]
    """The delayed partitions that hold their rows, each with how to pick those."""
    runs: Array
    """The number of each in the whole log."""


def visit(pieces: Sequence[Piece], tasks: Sequence[Callable[[Rows], Any]]) -> list[Any]:
    """Run each errand on its piece. Each partition is loaded once."""
    partitions: dict[Any, tuple[Any, _Jobs]] = {}
    places: list[list[tuple[Any, int]]] = []
    for piece, task in zip(pieces, tasks, strict=True):
        places.append([])
        for partition, pick in piece.parts:
            jobs = partitions.setdefault(partition.key, (partition, _Jobs()))[1]
            places[-1].append((partition.key, jobs.add(pick, *[task] * (len(piece.parts) == 1))))
    done = {key: in_one_task(jobs, part) for key, (part, jobs) in partitions.items()}
    answers = []
    for own, task in zip(places, tasks, strict=True):
        found = [done[key][number] for key, number in own]
        if len(found) > 1:
            found = [dask.delayed(partial(_on_joined, task), pure=False)(*found)]
        answers += found
    return list(dask.compute(*answers))


def in_one_task(function: Callable[[Any], Any], partition: Any) -> Any:
    """The function of a delayed partition, in the very task that loads that.

    Apart, a worker would load its next partition while it still holds this one.
    """
    key = f"reduce-{uuid.uuid4().hex}"
    layer = {key: (function, partition.dask[partition.key])}
    return Delayed(key, HighLevelGraph.from_collections(key, layer, dependencies=[partition]))


class _Jobs:
    """The work on one partition: several chains of steps."""

    def __init__(self) -> None:
        self._chains: list[tuple[Callable[[Any], Any], ...]] = []

    def add(self, *steps: Callable[[Any], Any]) -> int:
        self._chains.append(steps)
        return len(self._chains) - 1

    def __call__(self, partition: Any) -> list[Any]:
        return [reduce(lambda data, step: step(data), chain, partition) for chain in self._chains]


def gather(
    partitions: list[Any], runs: list[Array], sizes: list[Array], roles: Roles, like: Any
) -> list[Piece]:
    """Given each partition's runs and their rows there. ``like`` is an empty partition."""
    straddles = np.bincount(np.concatenate(runs)) > 1
    if straddles.any() and like is None:
        raise LayoutError(
            "A run's labels recur in several chunks of this cube. Give each run labels of its "
            "own, or join the chunks, as with log.chunk(-1)."
        )
    destinations = _destinations(runs, sizes, straddles)
    senders: dict[int, list[int]] = defaultdict(list)
    for number, own in enumerate(runs):
        for destination in np.unique(destinations[own[straddles[own]]]):
            senders[destination].append(number)
    if sum(map(len, senders.values())) > _MOST_PARTS_PER_PARTITION * len(runs):
        return _shuffled(partitions, runs, roles, FrameAdapter(like).frame)

    pieces = []
    for partition, own in zip(partitions, runs, strict=True):
        if (stays := ~straddles[own]).any():
            pick: Any = Rows if stays.all() else partial(roles.only, wanted=stays)
            pieces.append(Piece([(partition, pick)], own[stays]))
    for destination, numbers in senders.items():
        parts: Any = [
            (
                partitions[n],
                partial(roles.numbered, runs=runs[n], wanted=destinations[runs[n]] == destination),
            )
            for n in numbers
        ]
        pieces.append(Piece(parts, np.flatnonzero(destinations == destination)))
    return pieces


def _destinations(runs: list[Array], sizes: list[Array], straddles: Array) -> Array:
    """The piece of each run that straddles partitions, and −1 for the others.

    They are dealt out as they first appear, half a partition's worth to a piece.
    """
    every_run = np.concatenate(runs)
    lengths = np.bincount(every_run, np.concatenate(sizes))
    order = np.argsort(np.unique(every_run, return_index=True)[1])
    order = order[straddles[order]]
    destinations = np.full(len(lengths), -1)
    destinations[order] = (
        (np.cumsum(lengths[order]) - lengths[order]) * 2 * len(runs) // lengths.sum()
    )
    return destinations


def _on_joined(task: Callable[[Rows], Any], *parts: Rows) -> Any:
    numbers: list[Any] = [part.runs for part in parts]
    return task(Rows(joined([part.data for part in parts]), np.concatenate(numbers)))


def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """As Dask joins partitions: their categories may differ."""
    whole = pd.concat(frames)
    for name, dtype in frames[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and whole[name].dtype != dtype:
            whole[name] = pd.api.types.union_categoricals([frame[name] for frame in frames])
    return whole


def _shuffled(
    partitions: list[Any], runs: list[Array], roles: Roles, like: pd.DataFrame
) -> list[Piece]:
    import dask.dataframe as dd

    taken = {*like.columns, *like.index.names}
    run, place = (str(unused_name(tag, taken, taken)) for tag in ("run_number", "row_number"))

    def tagged(partition: Any, own: Array, number: int) -> pd.DataFrame:
        rows = roles.numbered(partition, own, np.ones(len(own), dtype=bool))
        places = (number << 40) + np.arange(len(rows.data))
        return rows.data.assign(**{run: rows.runs, place: places})

    def untagged(frame: pd.DataFrame) -> Rows:
        # A shuffle loses the order in which the rows were written.
        frame = frame.sort_values(place)
        return Rows(frame.drop(columns=[run, place]), frame[run].to_numpy())

    parts = [
        dask.delayed(tagged, pure=False)(partition, own, number)
        for number, (partition, own) in enumerate(zip(partitions, runs, strict=True))
        if len(own)
    ]
    meta = like.assign(**{run: 0, place: 0}).astype({run: np.int32})
    # Hashing fills partitions unevenly, so there are twice as many.
    whole = dd.from_delayed(parts, meta, verify_meta=False).shuffle(run, npartitions=2 * len(parts))
    whole = (whole.persist() if _has_cluster() else whole).to_delayed()
    found = dask.compute(*(dask.delayed(_distinct)(frame, run) for frame in whole))
    pairs = zip(whole, found, strict=True)
    return [Piece([(part, untagged)], own) for part, own in pairs if len(own)]


def _distinct(frame: pd.DataFrame, name: str) -> Array:
    return np.sort(frame[name].unique()).astype(np.int64)


def _has_cluster() -> bool:
    """Workers keep a shuffle's outcome, on disk if need be. Threads would keep it in memory."""
    return hasattr(getattr(dask.base.get_scheduler(), "__self__", None), "scheduler_info")
