"""What a model may return, and those outputs joined into a log."""

import dataclasses
import datetime
import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import dtypes
from .._data.layout import ATTRIBUTE, Layout, Name, unused_name
from .._errors import listed
from .._roles.inference import guess_time
from .._stats.ragged import Array
from .factors import column_of
from .scenarios import REPLICATION, SEED, Scenario, label

Output = dict[str, Any] | pd.DataFrame
"""One row of responses, or a run's records."""

_NUMBERS = (float, int, bool)
_EXPECTED = "It must return a dict of responses, such as {'wait': 4.2}, or a DataFrame over time."


class WrongOutput(Exception):
    """The model returned what cannot go into a log."""


def read_output(value: Any, factors: Mapping[str, Any], required: tuple[str, ...]) -> Output:
    value = _unwrapped(value)
    output: Output
    if isinstance(value, Mapping):
        output = _read_row(value, factors)
    elif isinstance(value, pd.DataFrame):
        output = _read_records(value, factors)
    elif isinstance(value, Iterator):
        raise WrongOutput(
            "the model yields its output in pieces. run_until(..., by='length') lengthens such a "
            "run; otherwise return the pieces together, as one DataFrame."
        )
    else:
        shown = "None" if value is None else f"the {type(value).__name__} {value!r:.60}"
        raise WrongOutput(f"the model returned {shown}. {_EXPECTED}")
    for name in required:
        _check_response(output, name)
    return output


def _unwrapped(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if isinstance(value, pd.Series):
        is_row = value.index.inferred_type == "string"
        return value.to_dict() if is_row else value.to_frame(value.name or "value")
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._asdict()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value


def _read_row(value: Mapping[Any, Any], factors: Mapping[str, Any]) -> dict[str, Any]:
    row = {
        name: cell if type(cell) in _NUMBERS else _read_cell(name, cell)
        for name, cell in value.items()
        if not (name in factors and _echoes(name, [cell], factors))
    }
    _check_names(row)
    if not any(type(cell) in _NUMBERS for cell in row.values()):
        raise WrongOutput(f"the model returned no number in {dict(value)!r:.80}. {_EXPECTED}")
    return row


def _read_cell(name: Any, cell: Any) -> Any:
    if isinstance(cell, np.ndarray) and not cell.ndim:
        cell = cell[()]
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return math.nan
    if isinstance(cell, np.bool_):
        return bool(cell)
    if isinstance(cell, str):
        return str.__str__(cell)
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(cell)
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, numbers.Integral):
        return int(cell)
    if isinstance(cell, numbers.Number) and not isinstance(cell, complex | np.complexfloating):
        return float(cell)  # type: ignore[arg-type]
    raise WrongOutput(
        f"the model returned a {type(cell).__name__} for {name!r}, but a dict holds one number "
        "for each response. For values over time, return a DataFrame."
    )


def _read_records(value: pd.DataFrame, factors: Mapping[str, Any]) -> pd.DataFrame:
    index = value.index
    if index.name is None and index.dtype.kind in "fmM" and "time" not in value.columns:
        value = value.rename_axis("time")
    named = [n for n in value.index.names if n is not None and n not in value.columns]
    frame = (value.reset_index(named) if named else value).copy()
    frame.index = pd.RangeIndex(len(frame))
    frame.attrs = {ATTRIBUTE: value.attrs[ATTRIBUTE]} if ATTRIBUTE in value.attrs else {}
    names = frame.columns.tolist()
    _check_names(names)
    if len(named) == 1 and _is_clock(value.index) and time_of(frame) is None:
        layout = Layout.from_json(frame.attrs.get(ATTRIBUTE))
        frame.attrs[ATTRIBUTE] = dataclasses.replace(layout, time=(str(*named),)).to_json()
    if frame.columns.has_duplicates:
        raise WrongOutput(f"the model's columns {listed(names)} repeat a name. Rename one.")
    for name in names:
        if name in factors and _echoes(name, frame[name].drop_duplicates().tolist(), factors):
            del frame[name]
    is_blank = not len(frame) and len(frame.columns)
    if not is_blank and not any(dtypes.is_numeric(frame[name]) for name in frame.columns):
        raise WrongOutput(f"the model's DataFrame has no numeric column. {_EXPECTED}")
    return frame


def _is_clock(index: pd.Index) -> bool:
    return index.dtype.kind in "iufmM" and index.is_monotonic_increasing


def time_of(frame: pd.DataFrame) -> Name | None:
    """Return the clock that the frame declares, or that its name gives away."""
    declared = Layout.from_json(frame.attrs.get(ATTRIBUTE)).time
    if declared is None:
        return guess_time(frame)
    return next(iter(declared), None)


def _echoes(name: str, cells: list[Any], factors: Mapping[str, Any]) -> bool:
    """Return True if the output only repeats a factor, and raise if it differs from it."""
    if any(label(cell) != label(factors[name]) for cell in cells):
        raise WrongOutput(
            f"the model returned {name!r}, which is the name of a factor. Rename the response."
        )
    return True


def _check_names(names: Collection[Any]) -> None:
    for name in names:
        if not isinstance(name, str):
            raise WrongOutput(f"the model named a response {name!r}. Name each with text.")
        if name in (REPLICATION, SEED):
            raise WrongOutput(f"the model returned {name!r}, which the log adds. Leave it out.")


def _check_response(output: Output, name: Any) -> None:
    if name not in output:
        raise WrongOutput(
            f"the model returned no {name!r}, only {listed(output)}. Name one of those as the "
            "response."
        )
    if isinstance(output, dict):
        is_fine = type(output[name]) in _NUMBERS and not math.isinf(output[name])
    else:
        known = output[name].dropna()
        is_number = dtypes.is_numeric(known) or known.empty
        is_fine = is_number and not np.isinf(dtypes.as_floats(known)).any()
    if not is_fine:
        raise WrongOutput(f"the model's {name!r} is not a finite number, so it has no mean.")


def check_events(output: Output, factors: Mapping[str, Any], events: Sequence[str]) -> None:
    """Raise if a condition cannot be evaluated on the output."""
    for event in events:
        rows = pd.DataFrame([output]) if isinstance(output, dict) else output.head()
        try:
            rows.eval(event, resolvers=[factors])
        except Exception as error:
            raise WrongOutput(
                f"P({event}) cannot be evaluated on the model's {listed(output)}: {error}. Write "
                "it as for DataFrame.query."
            ) from error


def layout_of(frame: pd.DataFrame) -> Layout:
    return Layout.from_json(frame.attrs.get(ATTRIBUTE))


def with_layout(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    labelled = frame.copy(deep=False)
    labelled.attrs = {**frame.attrs, ATTRIBUTE: layout.to_json()}
    return labelled


def amended(declared: Layout, records: pd.DataFrame) -> Layout:
    """Return the roles of an earlier log for new records, which may know their own end."""
    own = layout_of(records).end
    return declared if own is None else replace(declared, end=own)


def stacked(outputs: Sequence[Output]) -> tuple[pd.DataFrame, Array]:
    """Return the outputs one below the other, and each row's output."""
    frames = [output for output in outputs if isinstance(output, pd.DataFrame)]
    if not frames:
        return with_layout(pd.DataFrame(outputs), Layout(time=())), np.arange(len(outputs))
    if len(frames) < len(outputs):
        frames = [o if isinstance(o, pd.DataFrame) else pd.DataFrame([o]) for o in outputs]
    return joined(frames), np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])


def joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return one frame, with the first declared layout. Ends that differ become a column."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    texts = [frame.attrs.get(ATTRIBUTE) for frame in frames]
    layouts = {text: Layout.from_json(text) for text in dict.fromkeys(texts)}
    layout = next((each for text, each in layouts.items() if text), Layout())
    ends = {each.end for each in layouts.values()} - {None}
    if len(ends) > 1:
        taken = {name for frame in frames for name in frame.columns}
        named = sorted(end for end in ends if isinstance(end, str))
        name = str(next(iter(named), unused_name("end", taken, taken)))
        own = [layouts[text].end for text in texts]
        frames = [
            frame if end is None or isinstance(end, str) else frame.assign(**{name: end})
            for frame, end in zip(frames, own, strict=True)
        ]
        layout = replace(layout, end=name)
    whole = pd.concat(frames, ignore_index=True)
    whole.attrs = frames[0].attrs
    return with_layout(whole, layout)


def labelled(
    records: pd.DataFrame,
    scenarios: Sequence[Scenario],
    dtypes: Mapping[str, Any],
    positions: Array,
    replications: Array,
    seed: int,
) -> pd.DataFrame:
    """Return the records with their keys and seed. ``positions`` gives each row's scenario."""
    keys = {}
    for name, dtype in dtypes.items():
        cells = [scenario.factors[name] for scenario in scenarios]
        column = column_of(cells) if dtype is None else pd.Series(cells, dtype=dtype)
        keys[name] = column.take(positions).reset_index(drop=True)
    values: dict[Any, Any] = dict(records.items()) | {SEED: seed_cell(seed)}
    log = pd.DataFrame({**keys, REPLICATION: replications, **values}, copy=False)
    return with_layout(log, layout_of(records))


def seed_cell(seed: int) -> int | str:
    """Return the seed for a column: as text, if it is too large for integers."""
    return seed if seed < 2**63 else str(seed)
