"""Intervals as text, rounded to the digits that they support."""

import math
from typing import Any

import pandas as pd

from . import _labels

_IN_THE_TEXT = ("lower", "upper", "half_width", "std_error", "dof", "weighting", "status")
_SHOWN_IF_MIXED = ("level", "method")
_PLAIN_EXPONENTS = range(-4, 9)
_DIGITS_WITHOUT_INTERVAL = 6
_DIGITS_OF_A_FLOAT = 15


def formatted(table: Any, digits: int = 2) -> pd.DataFrame:
    if not _labels.has_columns(table, _labels.INTERVAL):
        raise ValueError(
            "format() takes a table with the columns 'estimate', 'lower' and 'upper'. Make one "
            "first, as in log.sim.ci().sim.format()."
        )
    rows = table if isinstance(table, pd.DataFrame) else _labels.as_rows(table)
    uniform = [name for name in _SHOWN_IF_MIXED if name in rows and rows[name].nunique() < 2]
    shown = rows.drop(columns=[*_IN_THE_TEXT, *uniform], errors="ignore")
    shown.attrs = {}
    if "n" in shown and shown["n"].dtype.kind == "f" and (shown["n"] % 1 == 0).all():
        shown["n"] = shown["n"].astype("int64")  # a Dataset's gaps made them floats
    return shown.assign(estimate=interval_texts(rows, digits))


def interval_texts(rows: pd.DataFrame, digits: int = 2) -> list[str]:
    """Each row's interval, followed by its status unless that is ``ok``."""
    numbers = rows[list(_labels.INTERVAL)].to_numpy(dtype=float, na_value=math.nan).tolist()
    return [
        interval_text(estimate, lower, upper, digits) + ("" if status == "ok" else f" ({status})")
        for (estimate, lower, upper), status in zip(numbers, _labels.statuses(rows), strict=True)
    ]


def interval_text(estimate: float, lower: float, upper: float, digits: int = 2) -> str:
    """``4.02 ± 0.31``, or ``4.02 [3.80, 4.41]`` where rounding leaves the arms unequal."""
    arms = [arm for arm in (estimate - lower, upper - estimate) if math.isfinite(arm)]
    reach = sum(arms) / len(arms) if arms else 0.0
    if reach <= 0 and math.inf not in (-lower, upper):
        return number_text(estimate)
    size = max(abs(x) for x in (estimate, reach) if math.isfinite(x))
    last = _exponent(reach or size, digits) - digits + 1
    last = max(last, _exponent(size) - _DIGITS_OF_A_FLOAT + 1)
    power = 0 if _exponent(size) in _PLAIN_EXPONENTS else _exponent(size)

    def rounded(number: float) -> str:
        if math.isnan(number):
            return "?"
        return f"{round(number, -last) / 10.0**power:z.{max(power - last, 0)}f}"

    if len(arms) == 2 and abs(arms[0] - arms[1]) < 10.0**last:
        text = f"{rounded(estimate)} ± {rounded(reach)}"
    else:
        text = f"{rounded(estimate)} [{rounded(lower)}, {rounded(upper)}]"
    return f"({text})e{power}" if power else text


def number_text(number: float, digits: int = _DIGITS_WITHOUT_INTERVAL) -> str:
    """So many significant digits, but all those before the point."""
    if math.isnan(number):
        return "n/a"
    is_whole = 10 ** (digits - 1) <= abs(number) < 10**_PLAIN_EXPONENTS.stop
    return f"{number:.0f}" if is_whole else f"{number:z.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def _exponent(number: float, digits: int = _DIGITS_OF_A_FLOAT) -> int:
    """The power of ten of the first digit, after rounding: 0.0996 has that of 0.10."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])
