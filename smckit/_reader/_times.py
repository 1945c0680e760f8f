"""Finding the time column, and reading it as an index."""

import re

import numpy as np
import pandas as pd

from smckit._base._errors import DataError
from smckit._reader._dates import from_digits, from_serial, is_date, read_dates
from smckit._reader._grid import Column
from smckit._reader._layout import TIME_NAME
from smckit._reader._numbers import Numbers, is_missing, is_number
from smckit._reader._request import NO_TIME, Request, flag, shown

_DATE_NAME = re.compile(r"date|datum|fecha", re.IGNORECASE)


def find_time(columns: list[Column], kinds: dict[int, str], request: Request) -> Column | None:
    """The column that is the time, among those that the user gave no other role.

    It is the first column of dates; or a column named like a time; or the table's first column,
    if it holds increasing whole numbers.
    """
    for column in columns:
        if kinds[column.position] == "date":
            return column
    leftmost = min(kinds)
    for column in columns:
        if not TIME_NAME.fullmatch(column.name):
            continue
        if column.position == leftmost:
            return column
        steps = _steps(column, request) if kinds[column.position] == "number" else None
        if steps is not None and ((steps > 0).all() or (steps < 0).all()):
            return column
    if not columns or columns[0].position != leftmost or kinds[leftmost] != "number":
        return None
    first = columns[0]
    steps = _steps(first, request)
    if (
        steps is None
        or np.any(steps % 1 > 0)
        or not re.fullmatch(r"\s*-?\d+(\.0*)?\s*", first.cells[0])
    ):
        return None
    if (steps > 0).all() or (len(steps) > 1 and (steps == -1).all()):
        return first
    if len(steps) > 3 and max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.8:
        raise DataError(
            f"The first column, {first.name!r}, looks like a time but does not increase "
            f"throughout. Pass {flag('time', first.name)} if it is the time, or {NO_TIME}."
        )
    return None


def _steps(column: Column, request: Request) -> np.ndarray | None:
    try:
        return np.diff(Numbers(column, request).values["."])
    except DataError:
        if column.name in request.columns or not request.columns:
            raise
        return None


def counts_rows(column: Column) -> bool:
    """Whether a column is a running number from 0 or 1."""
    start = column.cells[0].strip()
    return start in ("0", "1") and all(
        cell.strip() == str(i) for i, cell in enumerate(column.cells, int(start))
    )


def read_times(column: Column, others: list[Numbers], request: Request) -> pd.Index:
    """The time labels, which are checked to increase or to decrease throughout."""
    sample = [cell for cell in column.cells[:50] if not is_missing(cell, request)]
    numeric = 2 * sum(is_number(cell) and not is_date(cell, request) for cell in sample)
    try:
        if numeric > len(sample) and request.date_format in (None, "serial"):
            times = _from_numbers(column, others, request)
        else:
            times = read_dates(column, request)
    except DataError:
        _refuse_gaps(column, request)
        raise
    _check_order(times, column)
    return times.rename(column.name)


def _refuse_gaps(column: Column, request: Request) -> None:
    for i, cell in enumerate(column.cells):
        if is_missing(cell, request):
            raise DataError(
                f"At {column.place(i)}, the time is missing. Fill it in, or remove the row."
            ) from None


def _from_numbers(column: Column, others: list[Numbers], request: Request) -> pd.Index:
    numbers = Numbers(column, request).settle(others)
    if np.isnan(numbers).any():
        raise column.error(int(np.isnan(numbers).argmax()), "is not a time.")
    named_date = _DATE_NAME.search(column.name) and numbers.min() > 10_000 > numbers.max() / 8
    if request.date_format == "serial" or named_date:
        if (outside := np.abs(numbers - 1.5e6) > 1.5e6 - 61).any():
            raise column.error(int(outside.argmax()), "is not a spreadsheet's date.")
        request.notes.append("times read as a spreadsheet's day numbers")
        return from_serial(numbers)
    if (numbers % 1).any():
        # These could as well be seconds since midnight.
        if "time" in column.name.lower() and 30_000 < numbers.min() <= numbers.max() < 55_000:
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
    if (dates := from_digits(numbers)) is not None:
        if dates.hasnans:
            raise column.error(int(dates.isna().argmax()), "is not a valid date, as the rest are.")
        request.notes.append(f"times such as {column.cells[0].strip()} read as dates")
        return dates
    return pd.Index(numbers.astype(np.int64))


def first_out_of_order(times: pd.Index) -> int | None:
    """The first position at which the times stop going the way that most of them go."""
    ticks = times.asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
    up, down = ticks[1:] > ticks[:-1], ticks[1:] < ticks[:-1]
    ordered = up if up.sum() >= down.sum() else down
    return None if ordered.all() else int(ordered.argmin()) + 1


def _check_order(times: pd.Index, column: Column) -> None:
    if (i := first_out_of_order(times)) is None:
        return
    earlier = np.flatnonzero(times[:i] == times[i])
    if len(earlier):
        problem = f"repeats the time at {column.grid.place(earlier[0])}. Give each time one row"
    else:
        problem = (
            f"is out of order after {shown(column.cells[i - 1].strip())}. Sort the rows by time"
        )
    raise column.error(
        i, f"{problem}, name another column with --time NAME (time=NAME), or pass {NO_TIME}."
    )
