"""Column names that mean something. Letter case, spaces and punctuation never count."""

import re
from collections.abc import Iterable, Sequence

from .._data.layout import Name
from .._errors import LayoutError, call, listed


def _numbered(*stems: str) -> tuple[str, ...]:
    suffixes = ("", "id", "number", "num", "no", "nr", "index", "idx")
    return tuple(stem + suffix for stem in stems for suffix in suffixes)


# Earlier spellings take precedence. docs/layout.md lists them all.
SCENARIO = (*_numbered("scenario"), "scenarioname")
_RUN_WORDS = ("replication", "replicate", "rep", "repetition", "run", "trial")
REPLICATION = _numbered(*_RUN_WORDS)
RUN_WORD = f"(?:{'|'.join(sorted((*_RUN_WORDS, 'seed'), key=len, reverse=True))})"
"""A pattern for the word before a run's number, as in ``rep3`` or ``seed_7.csv``."""
POSSIBLE_REPLICATION = ("iteration", "seed", "randomseed", "rngseed")
TIME = (
    *("time", "simtime", "simulationtime", "t", "clock", "now", "timestamp", "datetime"),
    *("step", "timestep", "tick", "ticks"),
)
POSSIBLE_TIME = (
    *("date", "second", "minute", "hour", "day", "week", "month", "year"),
    *("period", "generation", "iteration"),
)
LEAST_DISTINCT_TIMES = 8
"""With fewer values, a column such as ``period`` is more likely a factor than a clock."""
RESPONSE_NAMES = (
    "response",
    "variable",
    "metric",
    "measure",
    "statistic",
    "kpi",
    "output",
    "name",
    "key",
)
"""A long table's column that says which response a row holds."""
EVENT_NAMES = ("event", "eventname", "activity", "action", "eventtype", "type", "status", "state")
"""An event log's column that says what happened."""

VALUE_NAMES = ("value", "val", "result", "measurement")
"""A long table's column of values."""
DESCRIPTION_NAMES = ("unit", "units", "type", "kind", "category", "description", "label")
"""A long table's columns that describe its responses."""
_ENTITIES = ("entity", "customer", "patient", "job", "agent", "case", "order", "part")
ENTITY_NAMES = (
    *(noun + suffix for noun in _ENTITIES for suffix in ("id", "", "number", "name")),
    *("id", "name", "who"),
)
"""An event log's column that says to whom it happened."""
ARRIVAL_EVENTS = (
    "arrival",
    "arrive",
    "arrives",
    "arrived",
    "enter",
    "enters",
    "entered",
    "created",
)
DEPARTURE_EVENTS = (
    *("depart", "departure", "departs", "departed", "exit", "exits", "leave", "leaves", "left"),
    *("done", "finish", "finished", "completed", "discharge", "discharged"),
)
EVENT_TIME = (*TIME, "eventtime", "date")

_ROW_LABELS = (
    *("id", "idnumber", "index", "idx", "i", "who"),
    *_numbered("row", "obs", "observation", "event", "entity", "agent", "customer", "job"),
    *_numbered("patient"),
)
_MOMENTS = {"arrival", "arrive", "departure", "depart", "start", "begin", "end", "exit", "finish"}
_COLUMN_PER_REPLICATION = re.compile(rf"{RUN_WORD}\d+")


def plain(name: Name) -> str:
    return re.sub(r"[\W_]+", "", str(name)).lower()


def _words(name: Name) -> list[str]:
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def find(role: str, spellings: Sequence[str], names: Iterable[Name]) -> Name | None:
    """The name with the earliest of the spellings."""
    ranks = {name: spellings.index(plain(name)) for name in names if plain(name) in spellings}
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        fix = call("layout", **{role: best[0]})
        raise LayoutError(f"{listed(best)} could each be the {role}. Choose with {fix}.", fix)
    return best[0] if best else None


def labels_rows(name: Name) -> bool:
    """Whether the column numbers rows or entities."""
    return plain(name) in _ROW_LABELS or re.fullmatch(r"unnamed\d+", plain(name)) is not None


def labels_runs(name: Name) -> bool:
    return plain(name) in (*REPLICATION, *POSSIBLE_REPLICATION) or _words(name)[-1:] == ["seed"]


def is_identifier(name: Name) -> bool:
    words = _words(name)
    has_id = bool({"id", "uuid"} & {*words[:1], *words[-1:]})
    return has_id or labels_rows(name) or labels_runs(name)


def may_be_clock(name: Name) -> bool:
    """Whether the name suggests a moment, as ``exit_date`` does, and not a duration."""
    words = set(_words(name))
    is_moment = bool(words & _MOMENTS) and words <= {*_MOMENTS, "time", "service"}
    return is_moment or bool(words & {"date", "timestamp", "clock"}) or plain(name) in TIME


def is_one_replication(name: Name) -> bool:
    return _COLUMN_PER_REPLICATION.fullmatch(plain(name)) is not None
