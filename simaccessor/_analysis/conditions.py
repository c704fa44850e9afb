"""The rows at which a condition on the log holds."""

import re
from collections.abc import Callable, Mapping
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from .._data import dtypes
from .._data.adapter import LogAdapter
from .._data.layout import Name
from .._data.runs import Runs
from .._errors import counted, listed
from .._stats import ragged
from .._stats.ragged import Array

Condition = str | Callable[[pd.DataFrame], Any]
_PROBED_ROWS = 1000
_MOST_TRIALS = 200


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
    """Return where a ``query`` expression, a Boolean column or a function is true, in run order."""
    return _evaluated(runs, _frame(runs, argument, condition), argument, condition, variables)


def settled_beside_blanks(
    runs: Runs, event: Condition, variables: Mapping[str, Any], flags: Array, known: Array
) -> tuple[Array, Array]:
    """Return the flags and the rows that count, with those whose blanks cannot change the event.

    ``left or wait > 5`` holds for a customer who left, and so has no wait.
    """
    frame = _frame(runs, "event", event)
    if _asks_for_blanks(event):
        is_record = np.ones(len(known), dtype=bool)
        if runs.table.masks_rows:
            places = np.arange(len(known))
            first, last = (
                ragged.repeat(r, runs.offsets) for r in (runs.first_records, runs.last_records)
            )
            is_record = (first <= places) & (places <= last)
        return flags, is_record
    tallies = [name for name in runs.selected if not runs.is_state(name)]
    partial = np.flatnonzero(~known & frame[tallies].notna().any(axis=1).to_numpy())
    if not len(partial):
        return flags, known
    rows, outcomes = frame.take(partial), []
    blank = [name for name in runs.selected if rows[name].hasnans]
    trials = [_trial_values(frame[name], event) for name in blank]
    for values in islice(product(*trials), _MOST_TRIALS):
        filled = rows.copy()
        for name, value in zip(blank, values, strict=True):
            filled[name] = (
                rows[name].astype(object).where(rows[name].notna(), value).infer_objects()
            )
        outcomes.append(_evaluated(runs, filled, "event", event, variables))
    is_settled = np.all(outcomes, axis=0) | ~np.any(outcomes, axis=0)
    flags, known = flags.copy(), known.copy()
    flags[partial], known[partial] = outcomes[0], is_settled
    if is_settled.any() and not is_settled.all():
        runs.notes.add(
            f"Left out {counted((~is_settled).sum(), 'row')} where the event depends on a blank "
            f"{listed(blank)}, but counted those that it does not depend on, which may bias the "
            "share. Fill the blanks, or drop their rows.",
            kind="undecided_rows",
        )
    return flags, known


def _asks_for_blanks(event: Condition) -> bool:
    code = getattr(event, "__code__", None)
    words = re.findall(r"\w+", event) if isinstance(event, str) else getattr(code, "co_names", ())
    return not {"isna", "isnull", "isnan", "notna", "notnull", "fillna"}.isdisjoint(words)


def _trial_values(column: pd.Series, event: Condition) -> list[Any]:
    """Return values that a blank might have had, on either side of any bound in the event."""
    seen = column.dropna()
    if not dtypes.is_numeric(seen) or pd.api.types.infer_dtype(seen) == "boolean":
        return seen.drop_duplicates().head(_MOST_TRIALS).tolist() or [False, True]
    bounds = re.findall(r"(?<![\w.])\d+\.?\d*", event) if isinstance(event, str) else []
    marks = np.unique([*map(float, bounds), *np.quantile(dtypes.as_floats(seen), [0.1, 0.5, 0.9])])
    return [-np.inf, np.inf, *marks, *(marks[1:] + marks[:-1]) / 2]


def _frame(runs: Runs, argument: str, condition: Condition) -> pd.DataFrame:
    table = runs.table
    names = table.names if callable(condition) else columns_read(table, argument, condition)
    return pd.DataFrame({name: in_order(runs, name) for name in names}, range(runs.offsets[-1]))


def _evaluated(
    runs: Runs,
    frame: pd.DataFrame,
    argument: str,
    condition: Condition,
    variables: Mapping[str, Any],
) -> Array:
    if callable(condition):
        outcome = condition(frame)
    elif condition in frame:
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
    return _as_flags(argument, condition, outcome, len(frame))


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
