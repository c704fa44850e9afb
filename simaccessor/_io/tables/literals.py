"""Numbers, dates and times of day, as people and programs spell them."""

from __future__ import annotations

import datetime
import re
import unicodedata
import zoneinfo
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..._stats.ragged import Array

BLANKS = frozenset(
    {"", "-", "--", "NA", "na", "N/A", "n/a", "<NA>", "NaN", "nan", "-nan", "NAN", "NaT"}
    | {"None", "none", "null", "NULL", "missing"}
)
"""Among numbers these say that there is none. Among labels they are labels."""
TRUTHS = {"true": True, "false": False}

_FAILURE = re.compile(r"^#|^<.*>$|^-?1\.#|err|exception|fail|invalid|undefined|timeout", re.I)
_GROUPING = {".": ", '’", ",": ". '’"}  # noqa: RUF001
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{between}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?|[+-]?(?i:inf(?:inity)?)",
        re.ASCII,
    )
    for mark, between in _GROUPING.items()
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", between) for mark, between in _GROUPING.items()}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_failure(cell: str) -> bool:
    """Whether it is what a program writes where it could not compute a number."""
    return _FAILURE.search(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most cells prove; ``None`` if all can be read both ways."""
    votes: Counter[str] = Counter()
    for cell in map(_normalised, cells):
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return max(".,", key=votes.__getitem__) if votes else None


def first_ambiguous(cells: Iterable[str], mark: str) -> str | None:
    """A cell such as ``1,234``, whose mark may set off decimals or thousands."""
    both_ways = (c for c in cells if mark in c and all(p.fullmatch(c) for p in _NUMBER.values()))
    return next(both_ways, None)


def parse_numbers(cells: Array, mark: str) -> Array:
    """Each cell's number, or NaN. Cells are text, or numbers already."""
    numbers = _plainly(cells) if mark == "." else np.full(len(cells), np.nan)
    rest = np.flatnonzero(np.isnan(numbers))
    numbers[rest] = _plainly(np.array([_plain(cell, mark) for cell in cells[rest]], dtype=object))
    return numbers


def _plainly(cells: Array) -> Array:
    return np.array(pd.to_numeric(cells, errors="coerce"), dtype=float)


def _plain(cell: object, mark: str) -> object:
    if not isinstance(cell, str):
        return cell
    text = _normalised(cell)
    return text.translate(_TO_PLAIN[mark]) if _NUMBER[mark].fullmatch(text) else None


def _normalised(cell: str) -> str:
    """With plain digits, spaces and minus signs."""
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


_TIME = r"(?P<time>[T ,]+\d{1,2}:\d\d.{0,64})?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|(?<=/)\d\d){_TIME}")
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_MONTH_NAMED = re.compile(rf"(\d\d?[ -]{_MONTH}|{_MONTH} \d\d?),?[ -](\d{{4}}|\d\d){_TIME}")
_DURATION = re.compile(r"(\d+ days? )?\d+:\d\d:\d\d(\.\d+)?")
_ZONE = re.compile(
    r" ?(?:(?:GMT|UTC)?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?|(?P<word>[A-Z]{1,4}))?"
    r"(?: ?\(.*\)| ?\[?(?P<place>[A-Z][a-z]+/[\w/]+)\]?)?$"
)
_CLOCK_TIME = re.compile(r"\d:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?")
_HOURS_EAST = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2},
    **{"EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8},
    **{"PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11},
}


class AmbiguousDates(ValueError):
    """Day and month could be either way round."""


def is_date(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAMED, _DURATION))


def parse_dates(cells: Array, dayfirst: bool | None) -> pd.Index:
    """Distinct texts as dates or durations, with NaT for those that are none."""
    texts: pd.Index = pd.Index(cells, dtype=object)
    example = next(filter(is_date, cells))
    if _DURATION.fullmatch(example):
        return pd.to_timedelta(texts.where([*map(is_date, cells)]), errors="coerce")
    if _YEAR_LAST.fullmatch(example):
        texts = _year_first(cells, dayfirst)
    zone = None
    if _zone_of(example)[1:] != (None, None):
        local, offsets, places = zip(*map(_zone_of, texts), strict=True)
        texts, zone = pd.Index(local, dtype=object), (offsets, next(filter(None, places), None))
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if dates.hasnans:
        spelt = texts.where([isinstance(text, str) and is_date(text) for text in texts])
        dates = pd.to_datetime(spelt, format="mixed", errors="coerce", utc=True)
    return dates.tz_localize(None) if zone is None else _in_zone(dates, *zone)


def _zone_of(text: object) -> tuple[object, int | None, str | None]:
    """Return a date's local part, its minutes east of Greenwich, and the name of its zone."""
    time = _CLOCK_TIME.search(text) if isinstance(text, str) else None
    if time is None or not (zone := _ZONE.fullmatch(time.string, time.end())):
        return text, None, None
    minutes = None if zone["word"] not in _HOURS_EAST else 60 * _HOURS_EAST[zone["word"]]
    if zone["sign"]:
        minutes = int(zone["sign"] + "1") * (60 * int(zone["hours"]) + int(zone["minutes"] or 0))
    return time.string[: time.end()], minutes, zone["place"]


def _in_zone(local: pd.DatetimeIndex, offsets: Sequence[int | None], place: str | None) -> pd.Index:
    """Return the dates in the named zone, or else at the last offset, near which runs end."""
    known = [offset for offset in offsets if offset is not None]
    place = place if place and place in zoneinfo.available_timezones() else None
    if not known:
        return local.tz_localize(None).tz_localize(place, ambiguous="NaT", nonexistent="NaT")
    shifts = pd.to_timedelta(np.array(offsets, dtype=float), unit="min").as_unit(local.unit)
    last = datetime.timezone(datetime.timedelta(minutes=known[-1]))
    return (local - shifts).tz_convert(place or last)


def _year_first(cells: Array, dayfirst: bool | None) -> pd.Index:
    matches = [_YEAR_LAST.fullmatch(cell) for cell in cells]
    found = [match for match in matches if match]
    if dayfirst is None:
        first_is_day = any(int(match[1]) > 12 or match[2] == "." for match in found)
        second_is_day = any(int(match[3]) > 12 for match in found)
        differing = [match[0] for match in found if int(match[1]) != int(match[3])]
        if first_is_day == second_is_day and differing:
            raise AmbiguousDates(differing[0])
        dayfirst = first_is_day
    day, month = (1, 3) if dayfirst else (3, 1)
    return pd.Index(
        [m and f"{_year(m[4])}-{m[month]:0>2}-{m[day]:0>2}{m['time'] or ''}" for m in matches],
        dtype=object,
    )


def _year(digits: str) -> str:
    return digits if len(digits) == 4 else ("19" if digits >= "69" else "20") + digits
