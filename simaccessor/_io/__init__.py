"""Logs from files, and from frames of other shapes."""

from .events import from_events
from .origin import ReadError
from .reshape import from_long, from_wide

__all__ = ["ReadError", "from_events", "from_long", "from_wide"]
