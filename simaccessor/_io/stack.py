"""The rows of many files, while their keys are being worked out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data import dtypes
from .._data.frame import FrameAdapter
from .._data.layout import Layout, Name, Names
from .._roles import keys
from .._stats.ragged import Array
from .origin import Remarks, Request
from .part import Part
from .sources import Source
from .tables.numerals import TRUTHS


def typed_keys(texts: Sequence[Any]) -> pd.Series:
    """Labels as numbers or truths, if all are such and none would merge, as 1.1 and 1.10 do."""
    labels = pd.Series(list(texts))
    known = labels.dropna().astype(str)
    if len(known) == len(labels) and known.str.lower().isin(TRUTHS).all():
        return known.str.lower().map(TRUTHS).astype(bool)
    numbers = pd.to_numeric(labels.astype(object), errors="coerce")
    is_faithful = numbers.count() == len(known) and numbers.nunique() == known.nunique()
    return numbers if is_faithful else labels


@dataclass
class Stack:
    whole: Part
    sources: Sequence[Source]
    parts: Sequence[Part]
    request: Request
    remarks: Remarks

    @property
    def frame(self) -> pd.DataFrame:
        return self.whole.frame

    @cached_property
    def files(self) -> Array:
        """The number of each row's file."""
        return np.repeat(np.arange(len(self.parts)), [len(part.frame) for part in self.parts])

    def by_row(self, by_file: Sequence[object] | pd.Series) -> pd.Series:
        return pd.Series(by_file).take(self.files).set_axis(self.frame.index)

    def keys(self) -> Layout:
        """The keys so far: the caller's, else the format's, else those that names give away."""
        names = list(self.frame.columns)
        layout = self.whole.layout
        if self.whole.parameters:
            layout = replace(layout, scenario=(*self.whole.parameters, *(layout.scenario or ())))
        for role in ("scenario", "replication", "time", "factors", "responses"):
            if self.request.declares(role):
                present = [name for name in self.request.names(role) if name in names]
                layout = layout.amended(names, **{role: present})
        return keys.named_keys(FrameAdapter(self.frame), layout, ())

    def codes(self, names: Names | None) -> Array:
        return dtypes.combined_codes([self.frame[name] for name in names or ()], len(self.frame))

    def is_constant_in_files(self, name: Name) -> bool:
        changes = dtypes.changes(self.frame[name])
        return not changes[self.files[1:] == self.files[:-1]].any()

    def add_column(self, name: Name, by_file: pd.Series) -> None:
        self._put(name, self.by_row(by_file))

    def add_key(self, role: str, name: Name, by_file: pd.Series) -> None:
        self.add_column(name, by_file)
        self.declare(role, name)

    def declare(self, role: str, name: Name) -> None:
        layout = self.whole.layout
        if role == "scenario":
            others = self.keys().scenario if layout.scenario is None else layout.scenario
            layout = replace(layout, scenario=tuple(dict.fromkeys([*(others or ()), name])))
        else:
            layout = replace(layout, replication=(name,))
        self.whole = replace(self.whole, layout=layout)

    def add_replication(self, name: Name, by_file: pd.Series) -> None:
        """Where the files have several replications each, all are numbered afresh."""
        labels, own = self.by_row(by_file), self.keys().replication
        if own and not self.is_constant_in_files(own[0]):
            pairs = dtypes.combined_codes([labels, self.frame[own[0]]], len(labels))
            labels = pd.Series(np.unique(pairs, return_inverse=True)[1], index=labels.index)
        self._put(name, labels)
        self.declare("replication", name)

    def _put(self, name: Name, values: pd.Series) -> None:
        """A new column goes before those of the files."""
        if name in self.frame.columns:
            self.frame[name] = values
        else:
            own = self.frame.columns.isin(self.parts[0].frame.columns)
            frame = self.frame.copy(deep=False)
            frame.insert(int(own.argmax()), name, values)
            self.whole = replace(self.whole, frame=frame)
