"""The rows at which a condition on the log holds."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.layout import Name
from .._data.runs import Runs
from .._errors import listed
from .._stats import ragged
from .._stats.ragged import Array

Condition = str | Callable[[pd.DataFrame], Any]
_PROBED_ROWS = 1000


def columns_read(table: LogAdapter, argument: str, condition: Condition) -> list[Name]:
    """The columns that the condition depends on, as far as can be told."""
    if callable(condition):
        return _columns_asked_for(table, condition)
    if not isinstance(condition, str):
        raise ValueError(
            f'{argument}= takes an expression such as "wait == 0", a Boolean column\'s name or a '
            f"function of the log, not {type(condition).__name__} values."
        )
    if condition in table.names:
        return [condition]
    code = re.sub(r"""(["']).*?\1|@\w+""", "", condition)
    words = {quoted or bare for quoted, bare in re.findall(r"`([^`]*)`|(\w+)", code)}
    return [name for name in table.names if name in words]


def variables_read(condition: Condition, variables: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the caller's variables that an expression mentions, as ``@limit``."""
    names = re.findall(r"@(\w+)", condition) if isinstance(condition, str) else []
    return {name: variables[name] for name in names if name in variables}


def _columns_asked_for(table: LogAdapter, function: Callable[[pd.DataFrame], Any]) -> list[Name]:
    asked: list[Any] = []

    class Watched(pd.DataFrame):
        def __getitem__(self, key: Any) -> Any:
            asked.extend(key if isinstance(key, list) else [key])
            return super().__getitem__(key)

    function(Watched(table.sample(_PROBED_ROWS)))
    return [
        name for name in table.names if any(isinstance(k, str | int) and k == name for k in asked)
    ]


def holds(runs: Runs, argument: str, condition: Condition, variables: Mapping[str, Any]) -> Array:
    """Evaluate a ``query`` expression, a Boolean column or a function, in the runs' order."""
    names = (
        runs.table.names if callable(condition) else columns_read(runs.table, argument, condition)
    )
    frame = pd.DataFrame({name: in_order(runs, name) for name in names})
    if callable(condition):
        outcome = condition(frame)
    elif condition in names:
        outcome = frame[condition]
    else:
        try:
            outcome = frame.eval(condition, local_dict=dict(variables))
        except (
            SyntaxError,
            NameError,
            TypeError,
            ValueError,
            AttributeError,
            NotImplementedError,
        ) as error:
            raise ValueError(
                f"{argument}={condition!r} cannot be evaluated: {error}. Write it as for "
                f"DataFrame.query, with `backticks` around odd names. The columns are "
                f"{listed(runs.table.names, 12)}."
            ) from error
    return _as_flags(argument, condition, outcome, runs.offsets[-1])


def in_order(runs: Runs, name: Name) -> pd.Series:
    """A column in the runs' order. A blank state shows the value that holds."""
    known = runs.values(name)[1] if runs.is_state(name) else None
    if known is None and runs.grouping.order is None:
        return runs.table.column(name).reset_index(drop=True)
    rows = np.arange(runs.offsets[-1])
    if known is not None:
        latest = np.append(-1, known)[np.searchsorted(known, rows, "right")]
        rows = np.where(latest >= ragged.repeat(runs.offsets[:-1], runs.offsets), latest, rows)
    return runs.table.take(name, runs.grouping.rows(rows))


def _as_flags(argument: str, condition: Condition, outcome: Any, length: int) -> Array:
    if np.shape(outcome) == (length,) and dtypes.is_numeric(column := pd.Series(outcome)):
        if column.dtype == bool:
            return column.to_numpy(copy=True)
        values = np.nan_to_num(dtypes.as_floats(column))
        if ((values == 0) | (values == 1)).all():
            return values == 1
    raise ValueError(
        f'{argument}={condition!r} must give True or False for every row, as "wait == 0" does.'
    )
