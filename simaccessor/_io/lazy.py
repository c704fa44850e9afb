"""``read(lazy=True)``: a Dask DataFrame with a partition for each file.

Every file is read once beforehand, and only a few telling rows of it are kept. Those settle the
keys, the dtypes and the layout by the same rules as in memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._dask.sampling import sample_partition
from .._data import dtypes
from .._data.frame import FrameAdapter
from .._data.layout import Name
from .._errors import Notes, given, require
from .._roles.inference import guess_keys
from .concat import concat_parts
from .file import File
from .formats import read_file
from .origin import ReadError, Request, respelt
from .part import Part, apply_roles
from .paths import Source

LAZY = given("read", lazy=True)
_SAMPLED_ROWS = 64


@dataclass
class LazyReader:
    request: Request
    _lengths: dict[Part, int] = field(default_factory=dict)
    _dask: Any = field(default_factory=lambda: require("dask.dataframe", "dask", str(LAZY)))

    def thinned(self, part: Part) -> Part:
        frame = part.frame
        layout = guess_keys(FrameAdapter(frame), part.layout)
        clocks = [n for n in layout.time or () if frame[n].dtype.kind in "iufmM"]
        scenario = (*part.parameters, *(layout.scenario or ()))
        found = sample_partition(
            frame, replace(layout, scenario=scenario, time=(*clocks,)), (), _SAMPLED_ROWS
        )
        thin = part if found is None else replace(part, frame=found.rows[frame.columns])
        self._lengths[thin] = len(frame)
        return thin

    def log(self, files: Sequence[tuple[Source, Part]], notes: Notes) -> Any:
        copies = [(source, replace(part, frame=part.frame.copy())) for source, part in files]
        sample = apply_roles(concat_parts(copies, self.request, notes), self.request, notes)
        partitions, sampled, start = [], 0, 0
        for source, part in files:
            if length := self._lengths[part]:
                rows = sample.iloc[sampled : sampled + len(part.frame)].reset_index(drop=True)
                constants = _constants(source, respelt(part.frame, rows.columns), rows)
                partitions.append(_Partition(source.path.resolve(), constants, start))
                sampled, start = sampled + len(rows), start + length
        if not partitions:
            return self._dask.from_pandas(sample, npartitions=1)
        like = sample.iloc[:0]
        return self._dask.from_map(
            _load,
            partitions,
            args=[self.request, like, like.attrs],
            meta=like,
            enforce_metadata=False,
            label="read",
        )


@dataclass(frozen=True)
class _Partition:
    path: Path
    constants: dict[Name, Any]
    """The columns that the file's path or its place among the others decides."""
    start: int


def _constants(source: Source, own: pd.DataFrame, rows: pd.DataFrame) -> dict[Name, Any]:
    constants: dict[Name, Any] = {}
    for name in rows.columns:
        if name in own.columns and _are_equal(own[name], rows[name]):
            continue
        if dtypes.sorted_codes(rows[name])[1] > 1:
            raise ReadError(
                f"{source.path}: its {name!r} has to be worked out together with the other files' "
                f"rows, which {LAZY} cannot do. Keep one run in each file, or leave lazy out.",
                LAZY,
            )
        constants[name] = rows[name].iloc[0]
    return constants


def _are_equal(first: pd.Series, second: pd.Series) -> bool:
    a, b = (each.astype(object).where(each.notna(), None).tolist() for each in (first, second))
    return a == b


def _load(partition: _Partition, request: Request, like: pd.DataFrame, attrs: Any) -> pd.DataFrame:
    # What was remarkable about the file has been said already.
    part = read_file(File(str(partition.path), request, Notes(), partition.path))[1]
    frame = respelt(part.frame, like.columns)
    index = pd.RangeIndex(partition.start, partition.start + len(frame))
    own = {
        name: pd.Series(partition.constants[name], index, dtype=dtype)
        if name in partition.constants
        else frame[name].astype(dtype).set_axis(index)
        for name, dtype in like.dtypes.items()
    }
    result = pd.DataFrame(own, copy=False)
    result.attrs = dict(attrs)
    return result
