"""The one form in which results are pickled; ``_models/pickling.py`` reads it back."""

import sys
from collections.abc import Mapping
from typing import Any

VERSION = 2
KIND = "simaccessor"
"""The key under which a record holds its kind."""


def reduced(kind: str, record: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return what ``__reduce__`` must: the stable constructor, the version and the plain data."""
    return sys.modules["simaccessor"]._restore, (VERSION, {KIND: (kind,), **record})
