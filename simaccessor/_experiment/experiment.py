"""One experiment under way: what has been run, what failed, and how it ends early."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.targets import event_in
from .._analysis.warmup import Options as Cut
from .._errors import (
    Call,
    Notes,
    SimWarning,
    check_choice,
    check_flag,
    counted,
    is_number,
    option,
    reporting_notes,
)
from .._progress import progress_bar
from .._stats.warmup_rules import RULES
from .checkpoint import Checkpoint, Folder
from .execution import (
    Dispatcher,
    Failure,
    Job,
    Model,
    Outcome,
    RunError,
    check_has_no_threads,
    check_model,
    failure_summary,
    failure_table,
    read_executor,
)
from .extend import Earlier
from .results import Results
from .scenarios import SEED, Task
from .streams import Seed, Seeding, Streams, global_state, root_seed, set_global_state

_PROBES = 6
"""If this many replications from all over the design fail, so will the rest."""


@dataclass(frozen=True)
class Options:
    """The arguments that ``run``, ``run_until``, ``select`` and ``screen`` share."""

    crn: bool
    seed: Seed
    executor: Any
    checkpoint: Folder | None
    errors: str
    progress: bool
    seeding: Seeding = "generator"
    antithetic: bool = False
    warmup: Any = None

    @property
    def cut(self) -> Cut | None:
        """The warm-up that is applied before each look: at a time, or by a rule."""
        if self.warmup is None or self.warmup is False:
            return None
        rule = "auto" if self.warmup is True else self.warmup
        if isinstance(rule, str) and not any(map(str.isdigit, rule)):
            check_choice("warmup", rule, RULES)
            return Cut(method=rule)
        return Cut(at=rule)


class Experiment:
    """Makes each replication that is asked for once, and keeps it whatever happens later."""

    def __init__(
        self,
        model: Model,
        dtypes: Mapping[str, Any],
        options: Options,
        required: tuple[str, ...] = (),
        earlier: Earlier | None = None,
    ) -> None:
        """``dtypes`` has an entry for each factor, which is ``None`` to go by its values."""
        check_model(model, list(dtypes))
        check_choice("errors", options.errors, ("warn", "raise"))
        self._executor = read_executor(options.executor)
        folder = options.checkpoint
        self._checkpoint = None if folder is None else Checkpoint(folder, model)
        self._names, self._options = list(dtypes), options
        streams = _streams(options, earlier, self._checkpoint)
        events = {name: event for name in required if (event := event_in(name))}
        plain = tuple(name for name in required if name not in events)
        self.job = Job(model, streams, plain, events=tuple(events.values()))
        self.measures = required
        self.notes = Notes()
        if streams.antithetic and required:
            self.notes.add(
                "The replications are antithetic pairs, but the stopping rule took them as "
                "independent. Check the result with ci(antithetic=True).",
                kind="antithetic_ignored",
            )
        self.results = Results(dtypes, self.job.streams, required, earlier, self.notes, options.cut)
        self._probes: list[tuple[int, int]] = []
        self.is_interrupted = False

    @contextmanager
    def running(self, stopping: dict[str, Any] | None = None) -> Iterator[None]:
        """Enclose the work. Ctrl-C ends it quietly, and an exception leaves with the log so far.

        ``stopping`` describes a rule that the outputs themselves depend on.
        """
        with ExitStack() as stack:
            if self._checkpoint:
                streams, names = self.job.streams, sorted(self._names)
                settings = {
                    "seed": streams.seed,
                    "crn": streams.crn,
                    "names": names,
                    "stopping": stopping,
                }
                draws = "antithetic" if streams.antithetic else streams.seeding
                self._checkpoint.open(settings, None if draws == "generator" else draws)
                stack.callback(self._checkpoint.close)
            if self.job.streams.seeding == "global":
                stack.callback(set_global_state, global_state())
            self._dispatcher, self._bar = Dispatcher(self.job, self._executor), None
            if self._options.progress:
                self._bar = stack.enter_context(progress_bar(0, "Simulating", "run"))
            try:
                yield
            except KeyboardInterrupt as interrupt:
                if self._options.errors == "raise" or self.results.is_empty:
                    self._attach_results(interrupt)
                    raise
                self.is_interrupted = True
            except (Exception, SystemExit) as error:
                self._attach_results(error)
                raise

    def _attach_results(self, error: Any) -> None:
        error.log = None if self.results.is_empty else self.results.log()
        error.failures = failure_table(self.results.failed(), self._names, self.job.streams)
        if self.results.outputs:
            kept = counted(len(self.results.outputs), "finished replication")
            error.add_note(f"The exception's .log holds {kept}; in a notebook, sys.last_value.log.")

    def log(self) -> pd.DataFrame:
        try:
            return self.results.log()
        except KeyboardInterrupt:  # The work is done, so it would only be thrown away.
            return self.results.log()

    def report(self, if_interrupted: str, *calls: Call) -> None:
        """Give the call's one warning. ``calls`` are those that ``if_interrupted`` names."""
        try:
            with reporting_notes() as notes:
                if self.is_interrupted:
                    finished = counted(len(self.results.outputs), "replication")
                    text = f"Interrupted after {finished}. {if_interrupted}"
                    notes.add(text, *calls, kind="interrupted")
                self._note_failures(notes)
                self._note_changed_model(notes)
                notes.extend(self.notes)
        except SimWarning as warning:  # where warnings are turned into errors
            self._attach_results(warning)
            raise

    def _note_failures(self, notes: Notes) -> None:
        if failed := self.results.failed():
            text = failure_summary(failed, self.results.outputs, self.job.streams)
            notes.add(text, kind="failed_replications")

    def _note_changed_model(self, notes: Notes) -> None:
        if self._checkpoint and (count := self._checkpoint.from_other_code):
            notes.add(
                f"The model's code has changed since it made {counted(count, 'replication')} in "
                f"the checkpoint. If the change alters its results, delete "
                f"{self._options.checkpoint} and run again.",
                kind="model_changed",
            )

    def complete(self, tasks: Sequence[Task]) -> None:
        """Make those of the replications that have not been made or tried."""
        for task in tasks:
            self.results.scenarios.setdefault(task.scenario.key, task.scenario)
        tasks = [
            t for t in tasks if not (self.results.has(t.place) or t.place in self.results.failures)
        ]
        # A replication at a time, so that an interrupt leaves the scenarios in step.
        tasks.sort(key=lambda task: task.replication)
        if tasks and not self._probes:
            tasks = self._probes_first(tasks)
        if self._checkpoint:
            tasks = [task for task in tasks if not self._restore(self._checkpoint, task)]
        if self._bar is not None:
            self._bar.total += len(tasks)
        self._dispatcher.perform(tasks, self._receive)

    def _probes_first(self, tasks: list[Task]) -> list[Task]:
        reach = max(sum(task.replication == tasks[0].replication for task in tasks), _PROBES)
        chosen = np.unique(np.linspace(0, min(reach, len(tasks)) - 1, _PROBES).round().astype(int))
        probes = [tasks.pop(index) for index in chosen[::-1]][::-1]
        self._probes = [task.place for task in probes]
        self.job.watched.update(self._probes)
        return probes + tasks

    def _restore(self, checkpoint: Checkpoint, task: Task) -> bool:
        output = checkpoint.restore(task)
        if output is None or not all(name in output for name in self.job.required):
            return False
        self.results.outputs[task.place] = output
        return True

    def _receive(self, outcomes: Sequence[Outcome]) -> None:
        fresh = [o for o in outcomes if o.place not in self.results.outputs]
        for outcome in fresh:
            if outcome.output is not None:
                self.results.outputs[outcome.place] = outcome.output
            if outcome.ignores_generator:
                fix = option("run", seeding="global").spelt('seeding="global"')
                self.notes.add(
                    "The model ignores its generator and draws from a global one, so seed= and "
                    f"crn= do nothing, and forked workers repeat each other. Use {fix}.",
                    fix,
                    kind="global_stream",
                )
            if outcome.failure:
                self.results.failures[outcome.place] = outcome.failure
        if self._checkpoint:
            self._store(self._checkpoint, fresh)
        if self._bar is not None:
            self._bar.update(len(fresh))
        for outcome in fresh:
            if outcome.is_interrupted:
                raise KeyboardInterrupt
            if outcome.failure:
                self._judge(outcome.failure)

    def _store(self, checkpoint: Checkpoint, outcomes: Sequence[Outcome]) -> None:
        try:
            for (key, replication), output, failure, is_interrupted, _ in outcomes:
                if output is not None and not (failure or is_interrupted):
                    checkpoint.store(Task(self.results.scenarios[key], replication), output)
        except (OSError, TypeError) as error:
            raise RunError(f"The checkpoint could not be written: {error}.") from error

    def _judge(self, failure: Failure) -> None:
        """Raise unless it is worth going on."""
        streams = self.job.streams
        is_first = failure.task.place == self._probes[0]
        if self._options.errors == "raise" or (is_first and failure.is_wrong_output):
            raise failure.as_error("The experiment was stopped.", streams)
        if all(
            place in self.results.failures and place not in self.results.outputs
            for place in self._probes
        ):
            count = len(self._probes)
            opening = f"The first {count} replications all" if count > 1 else "The replication"
            raise self.results.failures[self._probes[0]].as_error(f"{opening} failed.", streams)


def _streams(options: Options, earlier: Earlier | None, checkpoint: Checkpoint | None) -> Streams:
    check_flag("progress", options.progress)
    crn = check_flag("crn", options.crn, required=True)
    seed = None if options.seed is None else root_seed(options.seed)
    if earlier:
        if earlier.layout.crn and not crn:
            raise ValueError("The log in extend= has common random numbers. Leave crn=False out.")
        if earlier.seed is None and seed is None:
            raise ValueError(
                f"The log in extend= has no {SEED!r} column, so give the seed= that made it."
            )
        if seed is not None and earlier.seed not in (None, seed):
            raise ValueError(
                f"The log in extend= was made with seed={earlier.seed}, not {seed}. Leave seed= "
                "out: new replications get new streams anyway."
            )
        crn, seed = crn and earlier.layout.crn is not False, earlier.seed if seed is None else seed
    check_choice("seeding", options.seeding, ("generator", "integer", "global"))
    seeding, antithetic = options.seeding, check_flag("antithetic", options.antithetic)
    if earlier:
        layout = earlier.layout
        # A log that was saved and loaded no longer says how it was made.
        is_known = layout.source_of("replication") == "given"
        if is_known and (
            seeding not in ("generator", layout.seeding) or antithetic > bool(layout.is_antithetic)
        ):
            raise ValueError(
                "The log in extend= was made with other seeding= or antithetic=, and new runs "
                "would not match it. Leave both out, or start a new experiment."
            )
        seeding, antithetic = layout.seeding or seeding, antithetic or bool(layout.is_antithetic)
    if antithetic and seeding != "generator":
        raise ValueError("antithetic=True mirrors the generator, so the model must take one.")
    if seeding == "global":
        check_has_no_threads(options.executor)
    seed = root_seed(checkpoint.seed if checkpoint and seed is None else seed)
    return Streams(seed, crn, seeding, antithetic)


def response_names(response: Any) -> tuple[str, ...]:
    names = list(response) if isinstance(response, Iterable) else []
    if isinstance(response, str):
        return (response,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"response={response!r} must name what the model returns, as 'wait' may.")
    return tuple(dict.fromkeys(names))


def check_positive(argument: str, value: Any) -> None:
    if not (is_number(value) and 0 < value < math.inf):
        raise ValueError(f"{argument}={value!r} must be a positive number, in the response's unit.")
