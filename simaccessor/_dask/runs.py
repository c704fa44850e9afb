"""Runs and traces whose records stay where they are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._data.layout import Name, Names
from .._data.runs import AnyRuns, Event, Runs
from .._errors import LayoutError, Note, Notes
from .._stats import ragged
from .._stats.ragged import Array
from .._stats.trace import AnyTrace, Data, Result, RunData, Tally, Trace
from .gathering import Piece, visit
from .roles import Roles, Rows

_Step = tuple[Callable[..., Any], list[Array]]


def _task(roles: Roles, steps: tuple[_Step, ...], rows: Rows) -> tuple[Any, list[Note]]:
    notes = Notes()
    data: Any = roles.read(rows, notes)
    for step, arguments in steps:
        data = step(data, *arguments)
    return data, list(notes)


@dataclass(frozen=True, eq=False)
class LazyRunData(RunData[Data]):
    """:class:`RunData` in partitions."""

    roles: Roles
    pieces: list[Piece]
    steps: list[tuple[_Step, ...]]
    """For each piece, how its runs become the data."""
    notes: Notes

    def map(self, step: Callable[..., Result], /, *per_run: Array) -> LazyRunData[Result]:
        steps = [
            (*earlier, (step, [each[piece.runs] for each in per_run]))
            for piece, earlier in zip(self.pieces, self.steps, strict=True)
        ]
        return LazyRunData(self.roles, self.pieces, steps, self.notes)

    def collect(self, function: Callable[..., Any], /, *per_run: Array) -> Any:
        return _merged(self.map(function, *per_run).fetch(), [p.runs for p in self.pieces])

    def fetch(self) -> list[Data]:
        """Return each piece's data."""
        answers = visit(self.pieces, [partial(_task, self.roles, own) for own in self.steps])
        for note in (note for _, notes in answers for note in notes):
            # Parts differ in their counts alone, so the first speaks for all.
            if not any((n.kind, n.subject) == (note.kind, note.subject) for n in self.notes):
                where = "In one part of the log: " if len(answers) > 1 else ""
                self.notes.extend([replace(note, text=where + note.text)])
        return [data for data, _ in answers]

    def map_to_trace(self, function: Callable[..., Trace], /, *per_run: Array) -> LazyTrace:
        return LazyTrace(self.map(function, *per_run))

    def of_runs(self, chosen: Array) -> LazyRunData[Data]:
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


def _needs_rows() -> LayoutError:
    return LayoutError(
        "This needs every row at hand, and Dask holds the log in partitions. Call .compute() on "
        "the log first, or on a few of its runs; or condense it with sim.batch_means()."
    )


class _RunSummaries(NamedTuple):
    """The numbers about each run of a trace that one pass fetches."""

    counts: Array
    extents: Array
    totals: Array
    lengths: Array
    first: Array
    last: Array
    lowest: Array
    highest: Array
    is_timed: Array
    is_periodic: Array


def _summarise(trace: Trace) -> list[Array]:
    return list(
        _RunSummaries(
            trace.counts,
            trace.extents,
            *trace.totals(),
            trace.first(),
            trace.last(),
            trace.extremes(np.minimum),
            trace.extremes(np.maximum),
            np.full(len(trace.counts), trace.is_timed),
            np.full(len(trace.counts), trace.is_periodic),
        )
    )


class LazyTrace(AnyTrace):
    """A trace in partitions. Run summaries are fetched once, and block means when asked."""

    def __init__(self, source: LazyRunData[Trace], known: _RunSummaries | None = None) -> None:
        self._source, self._known = source, known

    @property
    def _summaries(self) -> _RunSummaries:
        if self._known is None:
            self._known = _RunSummaries(*self._source.collect(_summarise))
        return self._known

    @property
    def source(self) -> LazyRunData[Trace]:
        return self._source

    def in_memory(self) -> Trace:
        raise _needs_rows()

    @property
    def is_timed(self) -> bool:
        return bool(self._summaries.is_timed[0])

    @property
    def is_periodic(self) -> bool:
        return bool(self._summaries.is_periodic[0])

    @property
    def counts(self) -> Array:
        return self._summaries.counts

    @property
    def extents(self) -> Array:
        return self._summaries.extents

    def totals(self) -> tuple[Array, Array]:
        return self._summaries.totals, self._summaries.lengths

    def first(self) -> Array:
        return self._summaries.first

    def last(self) -> Array:
        return self._summaries.last

    def extremes(self, operation: np.ufunc) -> Array:
        return self._summaries.lowest if operation is np.minimum else self._summaries.highest

    def take(self, runs: Array | slice) -> AnyTrace:
        chosen = np.arange(len(self.counts))[runs]
        if not len(chosen):
            return Tally(np.empty(0), chosen, chosen)
        known = _RunSummaries(*(each[chosen] for each in self._summaries))
        return LazyTrace(self.source.of_runs(chosen), known)

    def after(self, skipped: Array) -> AnyTrace:
        return self.source.map_to_trace(_after, skipped) if skipped.any() else self

    def block_means(self, widths: Array, counts: Array) -> tuple[Array, Array]:
        return self.source.collect(_block_means, widths, counts)


def _taken(trace: Trace, runs: Array) -> Trace:
    return trace.take(runs)


def _after(trace: Trace, skipped: Array) -> Trace:
    return trace.after(skipped)


def _block_means(trace: Trace, widths: Array, counts: Array) -> tuple[Array, Array]:
    return trace.block_means(widths, counts)


class _Spans(NamedTuple):
    lengths: Array
    begins: Array
    ends: Array


def _spans(runs: Runs) -> list[Array]:
    return list(_Spans(runs.lengths, runs.begins, runs.ends))


@dataclass(frozen=True, eq=False)
class LazyRuns(AnyRuns):
    """Runs in partitions. The table holds the sampled rows, which suffice for keys and labels."""

    remote: LazyRunData[Runs]
    partitions: list[Array]
    """For each partition of the log, the runs that it has rows of."""
    sizes: list[Array]
    """How many rows it has of each."""
    _traces: dict[Name, LazyTrace] = field(default_factory=dict)

    @property
    def source(self) -> LazyRunData[Runs]:
        return self.remote

    def in_memory(self) -> Runs:
        raise _needs_rows()

    def within(self, group: dict[Name, Any]) -> Self:
        remote = replace(self.remote, roles=replace(self.remote.roles, group=group))
        return replace(self, group=group, remote=remote, _traces={})

    def with_events(self, selected: Names, events: dict[Name, Event]) -> Self:
        remote = replace(self.remote, roles=replace(self.remote.roles, events=events))
        return replace(self, selected=selected, events=events, remote=remote)

    def selecting(self, names: Names) -> Self:
        runs = super().selecting(names)
        roles = replace(self.remote.roles, selected=runs.selected)
        return replace(runs, remote=replace(self.remote, roles=roles))

    def trace(self, name: Name) -> LazyTrace:
        if name not in self._traces:
            self._traces[name] = self.source.map_to_trace(partial(Runs.trace, name=name))
        return self._traces[name]

    @cached_property
    def _spans(self) -> _Spans:
        return _Spans(*self.source.collect(_spans))

    @property
    def lengths(self) -> Array:
        return self._spans.lengths

    @property
    def begins(self) -> Array:
        return self._spans.begins

    @property
    def ends(self) -> Array:
        return self._spans.ends
