"""Ciw's records: one for each customer's visit to a node."""

import pandas as pd

from ..._data.layout import Layout
from ..origin import Origin, has_columns, respelt
from ..part import Part, additions, require_numbers

_TELLING = ("id_number", "node", "arrival_date", "waiting_time", "service_time")
_TALLIES = (
    *("waiting_time", "service_time", "time_blocked"),
    *("queue_size_at_arrival", "queue_size_at_departure"),
)
_FIELDS = (
    *(*_TELLING, *_TALLIES, "customer_class", "original_customer_class", "service_start_date"),
    *("service_end_date", "exit_date", "destination", "server_id", "record_type"),
)


def recognises(table: pd.DataFrame) -> bool:
    return has_columns(table, _TELLING)


def read(table: pd.DataFrame, origin: Origin) -> Part:
    table = respelt(table, _FIELDS)
    added = additions(table, _FIELDS, origin)
    if "record_type" in table.columns:
        for kind, count in table["record_type"].value_counts(dropna=False).items():
            origin.left_out(0 if kind == "service" else count, f"{kind} record")
        table = table[table["record_type"].isin(["service"])]
    # In memory, the fields that other kinds of record leave blank make these objects.
    table = table.infer_objects()
    tallies = tuple(name for name in _TALLIES if name in table.columns)
    if len(table):
        require_numbers(table, ("arrival_date", *tallies), origin)
    scenario = (*added.scenario, "node")
    layout = Layout(scenario, added.replication, ("arrival_date",), tallies, states=())
    return Part(table, layout, reporters=added.outputs)
