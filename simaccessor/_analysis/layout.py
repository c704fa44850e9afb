"""Declaring a log's roles."""

from typing import Any

from .._data.adapter import LogAdapter
from .._data.cube import CubeAdapter
from .._roles.inference import guess_keys


def declare(table: LogAdapter, roles: dict[str, Any]) -> Any:
    """Return the user's object with these roles added to its layout."""
    layout = table.stored_layout().amended(table.names, **roles)
    if isinstance(table, CubeAdapter) and layout.states:
        # A state needs its clock and its runs, also when it is selected alone.
        table = table.with_coordinates(guess_keys(table, layout).keys)
    return table.with_layout(layout)
