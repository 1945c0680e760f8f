"""Finding the time, in one column or in several, and reading it as an index."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from smckit._base._errors import DataError
from smckit._data._dates import TIME_NAME, BadDateError, DateReader, is_clock, is_date
from smckit._reader._grid import Column
from smckit._reader._numbers import Numbers, is_missing, is_number
from smckit._reader._request import NO_TIME, Request, flag, shown

_PARTS = {
    "year": r"(?:iso|epi|mmwr)?[ _]?(?:year|yr|yyyy|yy)|jahr|ann[ée]e|año",
    "month": "month|mon|mo|mm|monat|mois|mes",
    "day": "day|dy|dd|tag|jour|d[ií]a",
    "hour": "hour|hr|hh|stunde",
    "minute": "minute|min|mn|mm|mi",
    "second": "second|sec|ss",
    "week": r"(?:iso|epi|mmwr)?[ _]?(?:week|wk)(?:[ _]?(?:no|num|number))?|woche|semaine|semana",
    "quarter": "quarter|qtr",
    "of_year": "doy|yday|jday|day[ _]?of[ _]?year|day",
    "period": "period",
}
_WHOLE = re.compile(r"\s*\w+(\.0)?\s*")
_CLOCK = ("hour", "minute", "second")
# What may follow a year, and how the parts are then spelled as one date.
_CALENDARS = {
    "month day": "{}-{}-{}",
    "week": "{}-W{}",
    "month": "{}-{}",
    "of_year": "{}-D{}",
    "quarter": "{}-Q{}",
    "period": "{}-{}",
}


def find_time(columns: list[Column], keys: list[Column], request: Request) -> Column | None:
    """The column that is the time, or its year, among those that the user gave no other role."""
    dated = [column for column in columns if column.kind == "date"]
    named = [column for column in columns if TIME_NAME.fullmatch(column.name)]
    year = _part("year", columns)
    year = year if year and _calendar(year, columns) else None
    # One date on every row says when the file was made, unless times of day go with it.
    for column in dated:
        if len(set(column.cells)) > 1 or len(column.cells) == 1:
            return year if year and is_clock(column.cells[0]) else column
    if year:
        return year
    for column in (each for each in named if each.kind != "gap"):
        if column.first or _trend(column, request) == 1 or _with_clock(column, [column], columns):
            return column
        stacked = keys or request.ties or stacked_by(column, columns)
        if stacked and column.name != "T":  # That is as often a temperature.
            return column
    leading = columns and (columns[0].first or (keys and columns[0].position == len(keys)))
    if dated or not leading or columns[0].kind != "number":
        return next(iter(dated), None)
    first = columns[0]
    if not all(re.fullmatch(r"\s*-?\d+(\.0*)?\s*", cell) for cell in first.cells):
        return None
    steps = np.diff(np.array(first.cells, dtype=float))
    within = np.diff(pd.Index(keys[0].cells).factorize()[0]) == 0 if keys else np.zeros(0, bool)
    steps = steps[within] if 2 * within.sum() > len(steps) else steps  # not from series to series
    if (steps > 0).all() or (len(steps) > 1 and (steps == -1).all()) or _calendar(first, columns):
        return first
    if len(steps) > 3 and _trend(first, request) >= 0.8:
        raise DataError(
            f"The first column, {first.name!r}, looks like a time but does not increase "
            f"throughout. Pass {flag('time', first.name)} if it is the time, or {NO_TIME}."
        )
    return None


def values(column: Column, request: Request) -> np.ndarray:
    """A column's numbers, or NaN if it holds anything else."""
    try:
        numbers = Numbers(column, request)
    except DataError:
        return np.full(len(column.cells), np.nan)
    return numbers.values[numbers.own_mark or "."]


def _trend(column: Column, request: Request) -> float:
    """The share of a column's steps that go one way."""
    steps = np.diff(values(column, request))
    return float(max(np.mean(steps > 0), np.mean(steps < 0))) if len(steps) else 1.0


def is_time_again(column: Column, times: pd.Index, request: Request) -> bool:
    """Whether a column only restates the time: as a count, a part of the date, or in years."""
    name = column.name.lower()
    named = name != "t" and (TIME_NAME.fullmatch(name) or _part("week", [column]) or name in _PARTS)
    if not named and not re.match(r"\s*[12]\d{3}[.,]\d", column.cells[0]):
        return False
    numbers = values(column, request)
    if isinstance(times, pd.DatetimeIndex):
        if name in _PARTS and name != "period":
            return name not in _CLOCK or bool((numbers == getattr(times, name)).all())
        if (np.abs(numbers - times.year - times.day_of_year / 366) < 0.1).all():
            return True
    order = np.argsort(times.to_numpy(), kind="stable")
    return bool(named) and (column.kind == "date" or bool((np.diff(numbers[order]) >= 0).all()))


def _part(part: str, columns: list[Column]) -> Column | None:
    return next((c for c in columns if re.fullmatch(f"(?i)#?(?:{_PARTS[part]})", c.name)), None)


def _calendar(year: Column, columns: list[Column]) -> tuple[list[Column], str] | None:
    """The columns that make a date with a year, and its spelling."""
    if year.name == "column1" and re.fullmatch(r"\s*(1[5-9]|2[01])\d\d\s*", year.cells[0]):
        # With no names, take as many of the next columns as it needs to tell the rows apart.
        for size, spelling in enumerate(["{}-{}", "{}-{}-{}", "{}-{}-{} {}:00"], 2):
            rows = list(zip(*(each.cells for each in columns[:size]), strict=True))
            if not all(re.fullmatch(r"\s*[0-3]?\d\s*", row[-1]) for row in rows):
                break
            if len(set(year.cells)) < len(set(rows)) == len(rows):
                return (columns[:size], spelling) if max(int(r[1]) for r in rows) < 13 else None
    for names, spelling in _CALENDARS.items() if _part("year", [year]) else ():
        parts: list = [year]
        for name in names.split():
            parts.append(_part(name, [each for each in columns if each not in parts]))
        if None in parts or (names == "period" and not re.match(r"\s*[MQ]\d", parts[1].cells[0])):
            continue
        # With one row a year, a day or an amount in mm is what was observed.
        yearly = len(set(year.cells)) == len(year.cells) > 3 and parts[1].name.lower() != "month"
        if not yearly and all(any(map(_WHOLE.fullmatch, each.cells[:2])) for each in parts):
            return parts, spelling
    return None


def join_time(time: Column, columns: list[Column]) -> tuple[Column, list[Column]]:
    """The time with the parts of it that stand in other columns, and the columns used."""
    found = _calendar(time, columns)
    if found is None and (year := _part("year", columns)) and len(time.cells[0].strip()) < 4:
        found = _calendar(year, [time, *columns])
    day, parts = (_spelled(*found), found[0]) if found and time in found[0] else (time, [time])
    found = _with_clock(day, parts, [each for each in columns if each not in parts])
    return (_spelled(*found), parts + found[0]) if found else (day, parts)


def _spelled(parts: list[Column], spelling: str) -> Column:
    cells = [
        [re.sub(r"^[QW](?=\d)|\.0$|T00:00:00$", "", cell.strip()) for cell in each.cells]
        for each in parts
    ]
    if re.match(r"\s*Q", parts[1].cells[0]):
        spelling = _CALENDARS["quarter"]
    name = "-".join(each.name.lstrip("#") for each in parts) if "-" in spelling else parts[0].name
    return replace(parts[0], name=name, cells=list(map(spelling.format, *cells)))


def _with_clock(
    time: Column, parts: list[Column], columns: list[Column]
) -> tuple[list[Column], str] | None:
    """A day and its time, as a clock's reading beside the day's ``parts``, or in parts itself."""
    for other in columns:
        if other.kind == "date" and any(abs(other.position - p.position) == 1 for p in parts):
            day, clock = (other, time) if is_clock(time.cells[0]) else (time, other)
            if is_clock(clock.cells[0]) and _is_day(day):
                return [day, clock], "{} {}"
    if any(each.name.lower() == "max" for each in columns):  # Then min is a minimum.
        columns = [each for each in columns if each.name.lower() != "min"]
    found: list = list(takewhile(bool, (_part(name, columns) for name in _CLOCK)))
    found = list(takewhile(lambda each: _WHOLE.fullmatch(each.cells[0]), found))
    # Beside dates that never repeat, an hour alone may be what was observed.
    sure = len(found) > 1 or len(parts) > 2 or len(set(time.cells)) < len(time.cells)
    if found and sure and _is_day(time):
        return [time, *found], "{} {}" + (":{:0>2}" * (len(found) - 1) or ":00")
    return None


def _is_day(column: Column) -> bool:
    cell = column.cells[0].removesuffix("T00:00:00")
    return ":" not in cell and is_date(f"{cell} 0:00")


def read_times(column: Column, mark: str | None, request: Request) -> pd.Index:
    """The time labels. ``mark`` is the decimal mark of the file's other columns."""
    sample = [cell for cell in column.cells[:50] if not is_missing(cell, request)]
    numeric = sum(is_number(cell) and not is_date(cell, request.date_format) for cell in sample)
    reader = DateReader(
        column.name, request.day_first, request.date_format, request.notes, request.doubts
    )
    try:
        if 2 * numeric > len(sample) and request.date_format in (None, "serial"):
            return _from_numbers(column, mark, reader, request).rename(column.name)
        times = reader.read(cells := list(map(str.strip, column.cells))).rename(column.name)
        # An offset that all the rows share is kept, so that a day keeps its date.
        offset = times.tz and re.search(r"([+-][01]\d):?([0-5]\d)?$", cells[0])
        if offset and all(cell.endswith(offset[0]) for cell in cells):
            return times.tz_convert(f"{offset[1]}:{offset[2] or '00'}")
        return times
    except BadDateError as bad:
        for i, cell in enumerate(column.cells):
            if is_missing(cell, request):
                raise DataError(
                    f"At {column.place(i)}, the time is missing. Fill it in, or remove the row."
                ) from None
        by = re.sub(r"\d", "", column.cells[bad.row].strip())[:1]
        ways = {
            "dmy": "--day-first (day_first=True)",
            "mdy": "--month-first (day_first=False)",
            "ymd": flag("date_format", f"%y{by}%m{by}%d"),
        }
        advice = f"Pass {' or '.join(ways[order] for order in bad.orders)}"
        if not bad.orders:
            spelling = flag("date_format", "%d/%m/%Y")
            advice = f"Correct it, or give the spelling, as in {spelling}, or pass {NO_TIME}"
        raise column.error(bad.row, f"{bad.problem}. {advice}.") from None


def _from_numbers(
    column: Column, mark: str | None, reader: DateReader, request: Request
) -> pd.Index:
    numbers, name = Numbers(column, request).settle(mark), column.name.lower()
    if np.isnan(numbers).any():
        raise BadDateError(np.isnan(numbers).argmax(), "is not a time")
    named_date = re.search("date|datum|fecha", name) and numbers.min() > 10_000 > numbers.max() / 8
    if request.date_format == "serial" or named_date:
        if (outside := np.abs(numbers - 1.5e6) > 1.5e6 - 61).any():
            raise BadDateError(outside.argmax(), "is not a spreadsheet's date")
        request.notes.append("times read as a spreadsheet's day numbers")
        seconds = np.round((numbers - 25_569) * 86_400)  # Their digits hold no more.
        return pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[us]"))
    if (numbers % 1).any():
        # These could as well be seconds since midnight.
        if "time" in name and 30_000 < numbers.min() <= numbers.max() < 55_000:
            request.doubts.append(
                f"Column {column.name!r} was read as plain numbers. If they are a spreadsheet's "
                f"dates, pass {flag('date_format', 'serial')}."
            )
        return pd.Index(numbers)
    if np.abs(numbers).max() >= 2**53:
        try:
            return pd.Index(np.array(list(map(int, column.cells)), dtype=np.int64))
        except (ValueError, OverflowError):
            return pd.Index(numbers)
    dates = reader.read_digits(numbers)
    if dates is None and re.search("date|datum|fecha", name) and 1e4 < numbers.min() < 1e8:
        advice = f"If they are dates, give the spelling, as in {flag('date_format', '%y%m%d')}."
        request.doubts.append(f"Column {column.name!r} was read as plain numbers. {advice}")
    return pd.Index(numbers.astype(np.int64)) if dates is None else dates


def first_out_of_order(times: pd.Index, ties: bool) -> int | None:
    """The first position at which the times stop going the way that most of them go."""
    up, down = times[1:] > times[:-1], times[1:] < times[:-1]
    ordered = (up if up.sum() >= down.sum() else down) | (ties & ~up & ~down)
    return None if ordered.all() else int(ordered.argmin()) + 1


def stacked_by(time: Column, columns: list[Column]) -> Column | None:
    """A column of labels, under each of which the repeated times occur only once."""
    rows = len(time.cells)
    for column in columns[:50] if len(set(time.cells)) < rows else ():
        labels = column.kind == "text" or column.position < time.position
        labels |= bool(re.search("(?i)id$|site|station|series|unit", column.name))
        pairs = zip(column.cells, time.cells, strict=True)
        if labels and len(set(column.cells)) < rows and len(set(pairs)) == rows:
            return column
    return None


def disorder(time: Column, times: pd.Index, rows: np.ndarray, others: list[Column]) -> DataError:
    """The error for the last of these ``rows``, which breaks the order of those before it."""
    earlier = rows[:-1][times[rows[:-1]] == times[rows[-1]]]
    if len(earlier):
        problem = f"repeats the time at {time.grid.place(earlier[0])}. Give each time one row"
    else:
        problem = f"is out of order after {shown(time.cells[rows[-2]])}. Sort the rows by time"
    if key := stacked_by(time, others):
        problem = (
            f"{problem.rpartition('. ')[0]}. The file seems to stack a series for each "
            f"{key.name!r}. Pass {flag('by', key.name)}"
        )
    return time.error(
        rows[-1], f"{problem}, name another column with --time NAME (time=NAME), or pass {NO_TIME}."
    )
