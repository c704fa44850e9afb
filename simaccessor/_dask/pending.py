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
from weakref import WeakValueDictionary

import dask

from .._errors import Note, Notes

Work = Callable[[Notes], Any]
_LIVING: WeakValueDictionary[str, Pending] = WeakValueDictionary()


class Pending:
    """Does its work once in a process, and takes the outcome along when it is sent."""

    def __init__(self, work: Work | None, key: str | None = None) -> None:
        self._work, self._key = work, key or f"simaccessor-{uuid.uuid4().hex}"
        self._done: tuple[Any, list[Note]] | None = None
        _LIVING[self._key] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (self._key, None if self._done else self._work, self._done)

    def delayed(self) -> Any:
        return dask.delayed(self._as_task, pure=False)(dask_key_name=self._key)

    def outcome(self, notes: Notes) -> Any:
        if self._done is None:
            assert self._work is not None
            own = Notes()
            self._done = self._work(own), list(own)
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


def _revived(key: str, work: Work | None, done: tuple[Any, list[Note]] | None) -> Pending:
    deferred = _LIVING.get(key) or Pending(work, key)
    deferred._done = deferred._done or done
    return deferred


def compute_pending(log: Any, notes: Notes) -> None:
    """Do the work that a lazy log waits for, so that no later pass repeats it."""
    if not _LIVING:
        return
    names = {key[0] if isinstance(key, tuple) else key for key in log.__dask_graph__()}
    for key, deferred in list(_LIVING.items()):
        if key in names:
            deferred.outcome(notes)


@contextmanager
def _free_to_wait() -> Iterator[Callable[..., None]]:
    """On a worker, give up this task's thread to those it waits for. Yields how to warn."""
    distributed = sys.modules.get("distributed")
    if distributed and hasattr(distributed.worker.thread_state, "key"):
        with distributed.worker_client() as client, client.as_current():
            yield distributed.warn
    else:
        yield warnings.warn
