"""Dates and times of day as people write them."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smckit._base._errors import OptionError
from smckit._reader._grid import Column
from smckit._reader._request import NO_TIME, Request, flag, shown

_MONTH_NAMES = "january february march april may june july august september october november"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate([*_MONTH_NAMES.split(), "december"], start=1)
    for length in (3, 4, 9)
}
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?P<by>[-/.]) ?(?P<month>\d\d?)(?P=by) ?(?P<day>\d\d?)\.?",
        rf"{_YEAR}年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<a>\d\d?)(?P<by>[-/.]) ?(?P<b>\d\d?)(?P=by) ?{_ANY_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_ANY_YEAR}",
        rf"{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
        rf"{_YEAR}(?:[-/]| ?m)(?P<month>0?[1-9]|1[0-2])",
        rf"(?P<month>0?[1-9]|1[0-2])[-/]{_YEAR}",
        rf"{_YEAR}[-/ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR}-?w(?P<week>\d\d)",
    )
]
_CLOCK = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt|(?:utc|gmt)?([+-])(\d\d):?(\d\d)?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?")
_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_MICROSECONDS_A_DAY = 86_400 * 10**6
_EPOCH = date(1970, 1, 1).toordinal()
_USE_FORMAT = f"Correct it, or give the spelling, as in {flag('date_format', '%d/%m/%Y')}."


def _split(cell: str) -> tuple[str, str]:
    """A cell's date and its time of day, either of which may be empty."""
    colon = cell.find(":")
    if colon < 1:
        return cell, ""
    start = colon - 2 if colon > 1 and cell[colon - 2].isdigit() else colon - 1
    return cell[:start], cell[start:]


def _fields(text: str) -> dict[str, str] | None:
    text = " ".join(text.lower().split()).removeprefix("'")
    text = re.sub(r"(?:(?<=\d)t|,| at)$", "", text)
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            fields = {key: value for key, value in match.groupdict().items() if value}
            if fields.get("name", "may") in _MONTHS:
                return fields
    return None


def _clock(text: str) -> tuple[int, bool] | None:
    """Microseconds since midnight, and whether they were moved to UTC from a stated zone."""
    if not text:
        return 0, False
    match = _CLOCK.fullmatch(" ".join(text.lower().split()))
    if match is None:
        return None
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if match[5]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match[5] == "p")
    if (hour, minute, second) > (24, 0, 0):
        return None
    if match[7]:
        minute -= int(match[7] + "1") * (60 * int(match[8]) + int(match[9] or 0))
    fraction = int((match[4] or "").ljust(6, "0")[:6])
    return ((hour * 60 + minute) * 60 + second) * 10**6 + fraction, bool(match[6])


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day alone."""
    return ":" in cell and _clock(cell) is not None


def is_date(cell: str, request: Request) -> bool:
    """Whether a cell is spelled like a date, a time of day, or both."""
    cell = cell.strip()
    if len(cell) > 60 or not any(map(str.isdigit, cell)):
        return False
    if request.date_format not in (None, "serial") and not _by_format([cell], request).hasnans:
        return True
    day, clock = _split(cell)
    return not cell.isdigit() and bool(not day or _fields(day)) and _clock(clock) is not None


def read_dates(column: Column, request: Request) -> pd.DatetimeIndex:
    """A column of dates. With time zones they are given in UTC."""
    cells = list(map(str.strip, column.cells))
    if request.date_format not in (None, "serial"):
        times = _by_format(cells, request)
        if times.hasnans:
            problem = f"does not match the date format {request.date_format!r}."
            raise column.error(int(times.isna().argmax()), problem)
        return times
    if _ISO.fullmatch(cells[0]) and len(set(map(len, cells))) == 1:
        zoned = (_clock(_split(cells[0])[1]) or (0, False))[1]
        try:
            return pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601", utc=zoned))
        except ValueError:
            pass  # The general path names the cell.
    return _by_spelling(cells, column, request)


def _by_format(cells: list[str], request: Request) -> pd.DatetimeIndex:
    spelling = request.date_format or ""
    try:
        if "%" not in spelling:
            raise ValueError("it must be 'serial' or hold codes such as %Y")
        zoned = "%z" in spelling.lower()
        return pd.DatetimeIndex(pd.to_datetime(cells, format=spelling, errors="coerce", utc=zoned))
    except (ValueError, re.error) as error:
        raise OptionError(f"The date format {spelling!r} is invalid: {error}.") from None


def _by_spelling(cells: list[str], column: Column, request: Request) -> pd.DatetimeIndex:
    # A long series repeats its days and its times of day, so each is parsed once.
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    day_codes, clock_codes = [], []
    for day, clock in map(_split, cells):
        day_codes.append(days.setdefault(day, len(days)))
        clock_codes.append(clocks.setdefault(clock, len(clocks)))

    times_of_day = []
    for k, clock in enumerate(clocks):
        if (time_of_day := _clock(clock)) is None:
            raise column.error(clock_codes.index(k), f"has no valid time of day. {_USE_FORMAT}")
        times_of_day.append(time_of_day)
        if time_of_day[1] != times_of_day[0][1]:
            problem = f"and {shown(cells[0])} above cannot be compared: only one has a time zone."
            raise column.error(clock_codes.index(k), problem)
    ticks = np.array([tick for tick, _ in times_of_day], dtype=np.int64)[clock_codes]

    if list(days) == [""]:
        request.notes.append("times of day with no date, placed on 1970-01-01")
    else:
        first_rows = np.unique(day_codes, return_index=True)[1]
        ticks += _day_numbers(list(days), first_rows, column, request)[day_codes]
    times = pd.DatetimeIndex(ticks.astype("datetime64[us]"))
    return times.tz_localize("UTC") if times_of_day[0][1] else times


def _day_numbers(days: list[str], rows: Any, column: Column, request: Request) -> NDArray[np.int64]:
    """The microsecond at which each distinct day starts. ``rows`` says where each first stands."""
    fields = []
    for day, row in zip(days, rows, strict=True):
        if (found := _fields(day)) is None:
            raise column.error(row, f"is not a date. {_USE_FORMAT[:-1]}, or pass {NO_TIME}.")
        fields.append(found)
    loose = [found for found in fields if "a" in found]
    orders = ["mdy"] if request.day_first is False else ["dmy"]
    if loose and request.day_first is None:
        orders += ["mdy"] * any(found["by"] != "." for found in loose)
        orders += ["ymd"] * all(len(found["year"]) == 2 for found in loose)
    readings = {order: np.array([_ordinal(found, order) for found in fields]) for order in orders}
    valid = {order: ordinals for order, ordinals in readings.items() if ordinals.all()}
    if not valid:
        order = max(readings, key=lambda order: np.count_nonzero(readings[order]))
        k = int(readings[order].argmin())
        how = f" with the {_ORDERS[order]} first" if "a" in fields[k] else ""
        raise column.error(rows[k], f"is not a valid date{how}. {_USE_FORMAT}")
    if "ymd" in valid and len(valid) > 1 and len(set(np.sign(np.diff(valid["ymd"])))) > 1:
        del valid["ymd"]
    (order, ordinals), *rivals = valid.items()
    for rival, others in rivals:
        if (ordinals != others).any():
            k = int((ordinals != others).argmax())
            settle = [_how_to_ask(each, fields[k]["by"]) for each in (order, rival)]
            raise column.error(
                rows[k],
                f"could be {date.fromordinal(ordinals[k]):%d %B %Y} or "
                f"{date.fromordinal(others[k]):%d %B %Y}, and no other date settles the order of "
                f"day and month. Pass {settle[0]} or {settle[1]}.",
            )
    if loose:
        request.notes.append(f"dates read with the {_ORDERS[order]} first")
    if any(len(found["year"]) == 2 for found in fields):
        request.doubts.append(
            f"Column {column.name!r} has two-digit years, read as 1969 to 2068: "
            f"{shown(days[0].strip())} is {date.fromordinal(ordinals[0])}."
        )
    return (ordinals - _EPOCH) * _MICROSECONDS_A_DAY


def _how_to_ask(order: str, separator: str) -> str:
    if order == "ymd":
        return flag("date_format", separator.join(["%y", "%m", "%d"]))
    return f"--{_ORDERS[order]}-first (day_first={order == 'dmy'})"


def _ordinal(fields: dict[str, str], order: str) -> int:
    """The day's number from the year 1, or 0 if there is no such day."""
    if "a" in fields:
        parts = dict(zip(order, (fields["a"], fields["b"], fields["year"]), strict=True))
        fields = {"year": parts["y"], "month": parts["m"], "day": parts["d"]}
    year = int(fields["year"])
    if len(fields["year"]) <= 2:
        year += 1900 if year >= 69 else 2000
    month = _MONTHS[fields["name"]] if "name" in fields else int(fields.get("month", 1))
    if "quarter" in fields:
        month = 3 * int(fields["quarter"]) - 2
    try:
        if "week" in fields:
            return date.fromisocalendar(year, int(fields["week"]), 1).toordinal()
        return date(year, month, int(fields.get("day", 1))).toordinal()
    except ValueError:
        return 0


def from_serial(days: NDArray[np.float64]) -> pd.DatetimeIndex:
    """Dates from a spreadsheet's day numbers, to the second, which is all their digits hold."""
    seconds = np.round((days - 25_569) * 86_400).astype(np.int64)
    return pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[us]"))


def from_digits(numbers: NDArray[np.float64]) -> pd.DatetimeIndex | None:
    """Dates from whole numbers, if they are spelled so: 202401, 20240131. Misfits are NaT."""
    for spelling in ("%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"):
        scale = 10 ** (len(spelling) - 2)
        # Ten digits that start with 17 or 18 are seconds since 1970.
        earliest = 1900 if scale == 10**6 else 1700
        if earliest * scale <= numbers.min() and numbers.max() < 2200 * scale:
            text = numbers.astype(np.int64).astype(str)
            times = pd.DatetimeIndex(pd.to_datetime(text, format=spelling, errors="coerce"))
            # Six digits are as likely a running number, so there a single misfit decides.
            return times if times.isna().mean() <= (0.4 if scale > 100 else 0) else None
    return None
