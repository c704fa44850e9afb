"""Data about runs, which may be at hand or on other machines.

A formula that reaches the records only through a ``Source`` works on both.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .ragged import Array


class RunData(ABC):
    """The functions below may be called on any few whole runs at a time.

    Each gets the data, then its runs' entries of the ``per_run`` arrays.
    """

    @abstractmethod
    def collect(self, question: Callable[..., Any], *per_run: Array) -> Any:
        """An array with an entry per run, a ``(values, offsets)`` pair, or a list of such."""

    @abstractmethod
    def map(self, step: Callable[..., Any], *per_run: Array) -> RunData:
        """Other data about the same runs, left where these are."""

    @abstractmethod
    def as_trace(self) -> Any:
        """The data, which are a ``Trace``, as one."""


@dataclass(frozen=True, eq=False)
class LocalRunData(RunData):
    data: Any

    def collect(self, question: Callable[..., Any], *per_run: Array) -> Any:
        return question(self.data, *per_run)

    def map(self, step: Callable[..., Any], *per_run: Array) -> RunData:
        return LocalRunData(step(self.data, *per_run))

    def as_trace(self) -> Any:
        return self.data
