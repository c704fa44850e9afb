"""Runs and traces whose records stay where they are."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from .._data.layout import Name
from .._data.runs import Runs
from .._errors import LayoutError, Notes
from .._stats import ragged
from .._stats.ragged import Array
from .._stats.trace import RunData, Tally, Trace
from .gathering import Piece, visit
from .roles import Roles, Rows

_Step = tuple[Callable[..., Any], list[Array]]


def _task(roles: Roles, steps: tuple[_Step, ...], rows: Rows) -> tuple[Any, list[str]]:
    notes = Notes()
    data: Any = roles.read(rows, notes)
    for step, arguments in steps:
        data = step(data, *arguments)
    return data, notes.messages


@dataclass(frozen=True, eq=False)
class LazyRunData(RunData):
    roles: Roles
    pieces: list[Piece]
    steps: list[tuple[_Step, ...]]
    """For each piece, how its runs become the data."""
    notes: Notes

    def map(self, step: Callable[..., Any], *per_run: Array) -> LazyRunData:
        steps = [
            (*earlier, (step, [each[piece.runs] for each in per_run]))
            for piece, earlier in zip(self.pieces, self.steps, strict=True)
        ]
        return replace(self, steps=steps)

    def collect(self, question: Callable[..., Any], *per_run: Array) -> Any:
        return _merged(self.map(question, *per_run).fetch(), [p.runs for p in self.pieces])

    def fetch(self) -> list[Any]:
        """Each piece's data."""
        answers = visit(self.pieces, [partial(_task, self.roles, own) for own in self.steps])
        for message in dict.fromkeys(m for _, messages in answers for m in messages):
            self._note(f"In one part of the log: {message}" if len(answers) > 1 else message)
        return [data for data, _ in answers]

    def _note(self, message: str) -> None:
        """Parts differ in their counts alone, so the first speaks for all."""
        kinds = {re.sub(r"\d[\d,]* \w+", "", each) for each in self.notes.messages}
        if re.sub(r"\d[\d,]* \w+", "", message) not in kinds:
            self.notes.add(message)

    def as_trace(self) -> LazyTrace:
        return LazyTrace(self)

    def of_runs(self, chosen: Array) -> LazyRunData:
        """Some runs of a trace, numbered anew."""
        sizes = [len(piece.runs) for piece in self.pieces]
        place = np.argsort(np.concatenate([piece.runs for piece in self.pieces]))[chosen]
        offsets = ragged.offsets_of(np.array(sizes))
        owners = ragged.segment_ids(offsets)[place]
        pieces, steps = [], []
        for owner in np.unique(owners):
            runs = np.flatnonzero(owners == owner)
            pieces.append(Piece(self.pieces[owner].parts, runs))
            steps.append((*self.steps[owner], (_taken, [place[runs] - offsets[owner]])))
        return replace(self, pieces=pieces, steps=steps)


def _merged(answers: list[Any], runs: list[Array]) -> Any:
    """The pieces' answers as one, in the order of the runs."""
    if isinstance(answers[0], list):
        return [_merged(list(each), runs) for each in zip(*answers, strict=True)]
    order = np.argsort(np.concatenate(runs))
    if not isinstance(answers[0], tuple):
        return np.concatenate(answers)[order]
    lengths = np.concatenate([np.diff(offsets) for _, offsets in answers])
    elements = ragged.ranges(ragged.offsets_of(lengths)[order], lengths[order])
    values = np.concatenate([values for values, _ in answers])
    return values[elements], ragged.offsets_of(lengths[order])


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise LayoutError(
        "This needs every row at hand, and Dask holds the log in partitions. Call .compute() on "
        "the log first, or on a few of its runs; or condense it with sim.batch_means()."
    )


class LazyTrace(Trace):
    """A few numbers for each run are fetched once. Block means are fetched when asked."""

    def __init__(self, source: LazyRunData, outline: list[Array] | None = None) -> None:
        vars(self).update(_source=source, **({} if outline is None else {"_outline": outline}))

    values = starts = stops = property(_refuse)
    totals_between = durations = _refuse

    @cached_property
    def _outline(self) -> list[Array]:
        return self.source.collect(_outline)

    @property
    def source(self) -> LazyRunData:
        return vars(self)["_source"]

    @property
    def counts(self) -> Array:
        return self._outline[0]

    @property
    def extents(self) -> Array:
        return self._outline[1]

    def totals(self) -> tuple[Array, Array]:
        return self._outline[2], self._outline[3]

    def first(self) -> Array:
        return self._outline[4]

    def last(self) -> Array:
        return self._outline[5]

    def extremes(self, operation: np.ufunc) -> Array:
        return self._outline[6 if operation is np.minimum else 7]

    @property
    def is_timed(self) -> bool:
        return bool(self._outline[8][0])

    def take(self, runs: Array | slice) -> Any:
        chosen = np.arange(len(self.counts))[runs]
        if not len(chosen):
            return Tally(np.empty(0), chosen, chosen)
        return LazyTrace(self.source.of_runs(chosen), [each[chosen] for each in self._outline])

    def after(self, skipped: Array) -> Any:
        return LazyTrace(self.source.map(_after, skipped)) if skipped.any() else self

    def block_means(self, widths: Array, counts: Array) -> tuple[Array, Array]:
        return self.source.collect(_block_means, widths, counts)


def _outline(trace: Trace) -> list[Array]:
    return [
        trace.counts,
        trace.extents,
        *trace.totals(),
        trace.first(),
        trace.last(),
        trace.extremes(np.minimum),
        trace.extremes(np.maximum),
        np.full(len(trace.counts), trace.is_timed),
    ]


def _taken(trace: Trace, runs: Array) -> Trace:
    return trace.take(runs)


def _after(trace: Trace, skipped: Array) -> Trace:
    return trace.after(skipped)


def _block_means(trace: Trace, widths: Array, counts: Array) -> tuple[Array, Array]:
    return trace.block_means(widths, counts)


@dataclass(frozen=True, eq=False)
class LazyRuns(Runs):
    """The table and its grouping hold the surveyed rows only, which suffice for keys and labels."""

    remote: LazyRunData
    partitions: list[Array]
    """For each partition of the log, the runs that it has rows of."""
    sizes: list[Array]
    """How many rows."""
    _traces: dict[Name, LazyTrace] = field(default_factory=dict)

    time = records = first_records = last_records = property(_refuse)
    values = located_trace = trace_of = row_by_row = _refuse

    @property
    def source(self) -> LazyRunData:
        return self.remote

    def trace(self, name: Name) -> Trace:
        if name not in self._traces:
            self._traces[name] = self.source.map(partial(Runs.trace, name=name)).as_trace()
        return self._traces[name]

    @cached_property
    def _spans(self) -> list[Array]:
        return self.source.collect(_spans)

    @cached_property
    def lengths(self) -> Array:
        return self._spans[0]

    @cached_property
    def begins(self) -> Array:
        return self._spans[1]

    @cached_property
    def ends(self) -> Array:
        return self._spans[2]


def _spans(runs: Runs) -> list[Array]:
    return [runs.lengths, runs.begins, runs.ends]
