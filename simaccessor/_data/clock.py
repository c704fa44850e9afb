"""Numbers, dates and durations as plain ticks, and back."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import Call, LayoutError, call, given, invalid, is_number, option
from .._stats.ragged import Array
from . import dtypes

_DURATIONS = (datetime.timedelta, np.timedelta64, str)


class Clock:
    """A numeric clock or a counter: its values are its ticks."""

    ticks_per_unit = 1.0
    """Integrals over time are reported in the clock's own unit, or in seconds."""

    def ticks(self, column: pd.Series) -> Array:
        if not dtypes.is_numeric(column):
            raise LayoutError(
                f"{column.name!r} holds {column.dtype} values, but the clock holds numbers. "
                "Convert it to the clock's unit."
            )
        return column.to_numpy() if column.dtype == np.int64 else dtypes.as_floats(column)

    def moment(self, argument: str, value: Any, origins: Array) -> Array:
        """The user's time as a tick in each run. ``origins`` are the runs' first ticks."""
        return np.full(len(origins), self.span(argument, value))

    def span(self, argument: str, value: Any) -> float:
        if not (is_number(value) and math.isfinite(value)):
            raise _refusal(argument, value, "must be a finite number, as the clock's are.")
        return float(value)

    def positive_span(self, argument: str, value: Any) -> float:
        if (span := self.span(argument, value)) <= 0:
            raise _refusal(argument, value, "must be a positive length of time.")
        return span

    def cycle_start(self, period: float) -> float:
        """Return a tick at which a cycle of this length has phase zero."""
        return 0.0

    def absolute(self, tick: float) -> float:
        """Return a tick as a number that does not depend on the log's first time."""
        return float(tick)

    def moments(self, ticks: Array) -> pd.Series:
        return pd.Series(ticks)

    def spans(self, ticks: Array) -> pd.Series:
        return pd.Series(ticks)


@dataclass(frozen=True)
class CalendarClock(Clock):
    """Dates or durations. Ticks count from the earliest, so that floats hold them exactly."""

    origin: pd.Timestamp | pd.Timedelta
    tick: pd.Timedelta

    @property
    def ticks_per_unit(self) -> float:  # type: ignore[override]
        return pd.Timedelta(seconds=1) / self.tick

    def ticks(self, column: pd.Series) -> Array:
        try:
            elapsed = (_as_index(column) - self.origin).as_unit(self.tick.unit)
        except (TypeError, ValueError, AttributeError) as error:
            raise LayoutError(
                f"{column.name!r} holds {column.dtype} values, but the clock's are like "
                f"{self.origin!r}. Convert it to match."
            ) from error
        return np.where(elapsed.isna(), np.nan, elapsed.asi8)

    def moment(self, argument: str, value: Any, origins: Array) -> Array:
        if isinstance(self.origin, pd.Timedelta):
            return np.full(len(origins), self.span(argument, value) - self.origin / self.tick)
        date = _as_date(value)
        if date is None:
            return origins + self.span(argument, value)
        if date.tz is None:
            date = date.tz_localize(self.origin.tz)
        elif self.origin.tz is None:
            raise _refusal(argument, value, "has a time zone and the clock has none.")
        return np.full(len(origins), (date - self.origin) / self.tick)

    def span(self, argument: str, value: Any) -> float:
        try:
            if isinstance(value, _DURATIONS) and pd.notna(duration := pd.Timedelta(value)):
                return duration / self.tick
        except ValueError:
            pass
        example = option("", **{argument: "2h"}).spelt(f"{argument}=pd.Timedelta('2h')")
        raise _refusal(
            argument,
            value,
            f"does not fit a clock whose values are like {self.origin!r}. Give a duration, such "
            f"as {example}.",
            example,
        )

    def cycle_start(self, period: float) -> float:
        """Return the first day's midnight, or the Monday before it for a cycle of whole weeks."""
        if isinstance(self.origin, pd.Timedelta):
            return -self.origin / self.tick
        is_weekly = period % (pd.Timedelta(days=7) / self.tick) == 0
        start = self.origin.normalize() - pd.Timedelta(days=self.origin.weekday() * is_weekly)
        return (start - self.origin) / self.tick

    def absolute(self, tick: float) -> float:
        return float(tick + self.origin.as_unit(self.tick.unit).asm8.astype(np.int64))

    def moments(self, ticks: Array) -> pd.Series:
        return self.origin + self.spans(ticks)

    def spans(self, ticks: Array) -> pd.Series:
        whole = np.where(np.isnan(ticks), 0, np.round(ticks)).astype(f"m8[{self.tick.unit}]")
        return pd.Series(whole).mask(np.isnan(ticks))


def clock_of(column: pd.Series) -> Clock:
    if dtypes.is_numeric(column):
        return Clock()
    known = column.dropna()
    if dtypes.is_temporal(column) and len(known):
        index = _as_index(known)
        tick = np.timedelta64(1, "ns") if index.unit == "ns" else np.timedelta64(1, "us")
        return CalendarClock(index.min(), pd.Timedelta(tick))
    example = f", such as {known.iloc[0]!r}" if len(known) else ""
    no_clock = call("layout", time=[])
    raise LayoutError(
        f"The time {column.name!r} holds {column.dtype} values{example}, which are no clock. "
        "Convert it with pd.to_numeric, pd.to_datetime or pd.to_timedelta, or use the row order "
        f"with {no_clock}.",
        no_clock,
    )


def _refusal(argument: str, value: Any, reason: str, *calls: Call) -> ValueError:
    wrong = given("", **{argument: value})
    return invalid(f"{wrong} {reason}", wrong, *calls)


def _as_index(column: pd.Series) -> pd.DatetimeIndex | pd.TimedeltaIndex:
    if not dtypes.is_temporal(column):
        raise TypeError(column.dtype)
    return (pd.DatetimeIndex if column.dtype.kind == "M" else pd.TimedeltaIndex)(column)


def _as_date(value: Any) -> pd.Timestamp | None:
    # pandas would read "2h" as two o'clock; a date starts with its year.
    spells_date = isinstance(value, str) and value[:4].isdigit() and value[4:5] in ("-", "/")
    if not (spells_date or isinstance(value, datetime.date | np.datetime64)) or pd.isna(value):
        return None
    return pd.Timestamp(value)
