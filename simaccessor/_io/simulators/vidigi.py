"""vidigi's event log."""

import re

import pandas as pd

from ..._data.layout import unused_name
from ..events import COUNT, STAY, Events, Span
from ..origin import Origin, has_columns, respelt
from ..part import Part, require_numbers

_ENTITIES = ("entity_id", "patient")
_TELLING = ("event_type", "event", "time")
_OPTIONAL = ("pathway", "timestamp", "resource_id")


def recognises(table: pd.DataFrame) -> bool:
    if not any(has_columns(table, (entity, *_TELLING)) for entity in _ENTITIES):
        return False
    return bool(respelt(table, _TELLING)["event_type"].isin(["arrival_departure"]).any())


def read(table: pd.DataFrame, origin: Origin) -> Part:
    table = respelt(table, (*_ENTITIES, *_TELLING, *_OPTIONAL))
    require_numbers(table, ["time"], origin)
    entity = next(name for name in _ENTITIES if name in table.columns)
    is_placed = table[[entity, "event", "time"]].notna().all(axis=1)
    origin.left_out((~is_placed).sum(), "incomplete event")
    if not is_placed.any():
        return Part(table[is_placed])
    table = table[is_placed].dropna(axis=1, how="all")
    events = Events(table, entity, "event", "time", origin, (*_TELLING, *_OPTIONAL))
    names, kinds = events.table["event"], events.table.get("event_type", pd.Series(dtype=object))
    stages: dict[str, Span] = {}
    # A wait lasts until the entity moves on, and a use until a resource is released.
    for kind, closes in (
        ("queue", kinds.isin(["queue", "resource_use", "arrival_departure"]).to_numpy()),
        ("resource_use", kinds.isin(["resource_use_end"]).to_numpy()),
    ):
        for event in names[kinds.isin([kind])].unique():
            name = re.sub(r"[_ ](begins?|starts?)$", "", str(event))
            name = str(unused_name(name, {*table.columns, *stages, STAY, COUNT}, set()))
            stages[name] = Span(names.isin([event]).to_numpy(), closes, trusts_order=True)
    stay = Span(names.isin(["arrival"]).to_numpy(), names.isin(["depart"]).to_numpy())
    return events.as_part(stay, stages)
