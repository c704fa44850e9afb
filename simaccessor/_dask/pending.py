"""Work that a lazy log needs first, such as finding its cuts, as one task of its graph.

The task makes passes of its own over the log, since their number depends on the data.
"""

from __future__ import annotations

import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask

from .._errors import Note, Notes

Work = Callable[[Notes], Any]
_PREFIX = "simaccessor-"


class Pending:
    """Does its work once, and is sent to a worker as the outcome from then on."""

    def __init__(self, work: Work) -> None:
        self._work: Work | None = work
        self._key = _PREFIX + uuid.uuid4().hex
        self._done: tuple[Any, list[Note]] | None = None

    def delayed(self) -> Any:
        return dask.delayed(self._as_task, pure=False)(dask_key_name=self._key)

    def outcome(self, notes: Notes) -> Any:
        if (work := self._work) is not None:
            own = Notes()
            self._done = work(own), list(own)
            self._work = None
        assert self._done is not None
        notes.extend(self._done[1])
        return self._done[0]

    def _as_task(self) -> Any:
        if self._done is not None:
            return self._done[0]
        notes = Notes()
        with _free_to_wait() as warn:
            outcome = self.outcome(notes)
            if notes:
                warn(notes.as_warning())
        return outcome


def compute_pending(log: Any, notes: Notes) -> None:
    """Do the work that a lazy log waits for, so that no later pass repeats it."""
    graph = log.__dask_graph__()
    for key in graph:
        if str(key[0] if isinstance(key, tuple) else key).startswith(_PREFIX):
            task = graph[key]
            function = task[0] if isinstance(task, tuple) else getattr(task, "func", None)
            if isinstance(pending := getattr(function, "__self__", None), Pending):
                pending.outcome(notes)


@contextmanager
def _free_to_wait() -> Iterator[Callable[..., None]]:
    """On a worker, give up this task's thread to those it waits for. Yields how to warn."""
    distributed = sys.modules.get("distributed")
    if distributed and hasattr(distributed.worker.thread_state, "key"):
        with distributed.worker_client() as client, client.as_current():
            yield distributed.warn
    else:
        yield warnings.warn
