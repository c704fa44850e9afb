"""Importing this module adds the ``.sim`` accessor to Dask's DataFrame and Series.

Verbs that return a log stay lazy. Those that return a table compute it, run by run, on whichever
scheduler is active. Dask-backed xarray objects work the same way, and need no import.
"""

from typing import Any

import pandas as pd

from ._accessors import SimAccessor
from ._data.layout import ATTRIBUTE
from ._errors import require

__all__: list[str] = []


def _tell_layouts_apart(kind: type) -> None:
    """Add a log's layout to its token. Any other object keeps the token that Dask gives it.

    Dask ignores attrs, so ``from_pandas`` would reuse the layout of equal data that it has seen.
    """
    tokens = require("dask.tokenize", "dask", __name__).normalize_token
    plain = tokens.dispatch(kind)

    def token(data: Any) -> Any:
        return (plain(data), data.attrs[ATTRIBUTE]) if ATTRIBUTE in data.attrs else plain(data)

    tokens.register(kind, token)


_extensions = require("dask.dataframe.extensions", "dask", __name__)
_extensions.register_dataframe_accessor("sim")(SimAccessor)
_extensions.register_series_accessor("sim")(SimAccessor)
_tell_layouts_apart(pd.DataFrame)
_tell_layouts_apart(pd.Series)
