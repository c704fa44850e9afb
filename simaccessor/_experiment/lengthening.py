"""Lengthening one run, piece by piece, until its interval is narrow enough."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.ci import estimate
from .._analysis.warmup import warmup
from .._data.runs import Runs
from .._errors import Notes, is_number
from .._roles.inference import in_memory_adapter, to_runs
from .._stats import stopping
from .._stats.intervals import Intervals
from .._stats.stopping import Look, Precision, Stage
from . import logs
from .calls import Job, Outcome, cut_short
from .factors import is_several
from .outputs import Output, WrongOutput, read_output, time_of
from .scenarios import REPLICATION, Task

_PILOT_ROWS = 500
_TELLING_VALUES = 10
"""So many distinct values do not recur in the same order by chance."""


@dataclass(frozen=True)
class Lengthening(Job):
    """A generator cannot leave its process, so the whole procedure runs in the worker."""

    precision: Precision
    most_pieces: int

    def attempt(self, task: Task) -> Outcome:
        pieces: list[Output] = []
        try:
            source = self.call(task)
            if not isinstance(source, Iterator):
                raise WrongOutput(
                    f"the model returned a {type(source).__name__}, but by='length' needs one "
                    "that yields its output in pieces."
                )
            try:
                self._lengthen(source, pieces, task)
            finally:
                getattr(source, "close", lambda: None)()
        except (Exception, KeyboardInterrupt) as error:
            return cut_short(task, error, _one_run(pieces) if pieces else None)
        return Outcome(task.place, _one_run(pieces))

    def _lengthen(self, source: Iterator[Any], pieces: list[Output], task: Task) -> None:
        stage: Stage | None = Stage(1)
        rows = 0
        for piece in source:
            output = read_output(self._shaped(piece), task.scenario.factors, self.required)
            if len(pieces) == 1:
                _check_continues(pieces[0], output)
                _check_is_new(pieces[0], output, self.required)
            pieces.append(output)
            rows += 1 if isinstance(output, dict) else len(output)
            if len(pieces) >= self.most_pieces:
                return
            if stage and len(pieces) >= stage.size and rows >= _PILOT_ROWS:
                look = look_at_run(_one_run(pieces), self.required, self.precision, Notes())[0]
                stage = replace(stage, size=len(pieces)).following(look, self.most_pieces)
                if stage is None:
                    return
        if not pieces:
            raise WrongOutput("the model yielded nothing. It must yield its output in pieces.")

    def _shaped(self, piece: Any) -> Any:
        """A piece may also be columns of values, or just the values of the one response."""
        if is_number(piece) or (isinstance(piece, np.ndarray) and piece.ndim == 1):
            piece = {self.required[0]: piece}
        elif isinstance(piece, list) and piece:
            return pd.DataFrame(
                piece if isinstance(piece[0], Mapping) else {self.required[0]: piece}
            )
        if isinstance(piece, Mapping) and any(map(is_several, piece.values())):
            return pd.DataFrame(piece)
        return piece


def _check_continues(first: Output, piece: Output) -> None:
    """Sorting by a clock that starts again in each piece would scramble the run."""
    if isinstance(first, dict) or isinstance(piece, dict) or first.empty or piece.empty:
        return
    name = time_of(first)
    if name in piece and piece[name].min() <= first[name].median() < first[name].max():
        raise WrongOutput(
            f"the clock {name!r} starts again in a later piece. Pieces continue one run, so "
            "yield only new records, and let the clock go on or leave it out."
        )


def _check_is_new(first: Output, piece: Output, names: tuple[str, ...]) -> None:
    """Records that are yielded again would pass for further evidence."""
    if isinstance(first, dict) or isinstance(piece, dict) or len(piece) <= len(first):
        return
    earlier = first[list(names)]
    is_telling = earlier.nunique().max() >= _TELLING_VALUES
    if is_telling and piece[list(names)].head(len(first)).equals(earlier):
        raise WrongOutput(
            "the second piece begins with all the records of the first. Yield only the records "
            "that are new since the last piece, and then clear them."
        )


def _one_run(pieces: list[Output]) -> pd.DataFrame:
    """The last piece knows how far the run has come, so its layout counts."""
    frames = [piece for piece in pieces if isinstance(piece, pd.DataFrame)]
    if not frames:
        return pd.DataFrame(pieces)
    parts = [p if isinstance(p, pd.DataFrame) else pd.DataFrame([p]) for p in pieces]
    run = pd.concat([part for part in parts if len(part)] or frames[:1], ignore_index=True)
    run.attrs = next((frame.attrs for frame in reversed(frames) if frame.attrs), {})
    return run


def look_at_run(
    run: pd.DataFrame, names: tuple[str, ...], precision: Precision, notes: Notes
) -> tuple[Look, list[Intervals]]:
    """The verdict on ``warmup(names).ci(names)``, and each response's interval."""
    layout = replace(logs.layout_of(run), scenario=(), factors=(), replication=(REPLICATION,))
    runs = _read(logs.with_layout(run.assign(**{REPLICATION: 0}), layout), names, notes)
    if not runs.terminating:
        cut = warmup(replace(runs, notes=Notes()), method="auto", at=None, per="scenario")
        runs = _read(cut, names, Notes())
    found = [estimate(runs, name, "auto").estimates.at(precision.level) for name in names]
    return stopping.look_within_run(found, precision), found


def _read(log: pd.DataFrame, names: tuple[str, ...], notes: Notes) -> Runs:
    return to_runs(in_memory_adapter(log), notes, names, sequential=True).in_memory()
