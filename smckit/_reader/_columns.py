"""Giving each column of a table its role: time, observation, input or none."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from smckit._base._errors import DataError
from smckit._reader._dates import is_clock
from smckit._reader._grid import Column, Grid
from smckit._reader._layout import TIME_NAME, Layout, find_table, kind_of
from smckit._reader._numbers import Numbers
from smckit._reader._request import Request, Table, find, flag
from smckit._reader._times import counts_rows, find_time, read_times


def read_grid(grid: Grid, request: Request) -> Table:
    """The observations and the inputs in a grid of cells, in the file's order."""
    layout = find_table(grid, request)
    columns = _columns(layout, layout.body[~layout.empty])
    kinds = {column.position: _kind(column, request) for column in columns}
    names = [column.name for column in columns]
    observed = [columns[find(name, names)] for name in request.columns]
    inputs = [columns[find(name, names)] for name in request.inputs]
    time = columns[find(request.time, names)] if isinstance(request.time, str) else None

    taken = [column.position for column in (*observed, *inputs, time) if column]
    if len(set(taken)) < len(taken):
        name = next(column.name for column in columns if taken.count(column.position) > 1)
        raise DataError(f"Column {name!r} is named twice. A column can have only one role.")
    free = [column for column in columns if column.position not in taken]
    if request.time is None and len(columns) > 1:
        time = find_time(free, kinds, request)
    if time is not None:
        free = [column for column in free if column is not time]
        time, free = _join_clock(*_join_calendar(time, free), kinds)
    observed = observed or _default_observations(free, layout, kinds, time is not None, request)

    if time is None and (body := _rows_without_time(layout, len(columns), request)) is not None:
        observed, inputs = (
            [replace(each, cells=body.column(each.position).tolist(), grid=body) for each in group]
            for group in (observed, inputs)
        )
    numbers = [Numbers(column, request) for column in (*observed, *inputs)]
    hints = numbers + _bystanders(free, numbers, kinds, request)
    values = [each.settle(hints) for each in numbers]
    index = pd.RangeIndex(len(values[0])) if time is None else read_times(time, hints, request)
    # An input keeps the name that it was asked for by, since the model looks it up by that.
    return Table(
        pd.DataFrame(dict(zip((c.name for c in observed), values, strict=False)), index=index),
        pd.DataFrame(dict(zip(request.inputs, values[len(observed) :], strict=True)), index=index),
    )


def _columns(layout: Layout, body: Grid) -> list[Column]:
    """The columns that have a name or any content."""
    columns = []
    for j, name in enumerate(layout.names):
        cells = body.column(j).tolist()
        if name or any(map(str.strip, cells)):
            columns.append(Column(name or f"column{j + 1}", j, cells, body))
    return columns


def _kind(column: Column, request: Request) -> str:
    """What a column holds. A single number among words is enough to have its bad cells named."""
    kinds = (kind_of(cell, request) for cell in column.cells if cell)
    counts = Counter(islice((kind for kind in kinds if kind != "gap"), 60))
    if counts["date"] > max(counts["number"], counts["text"] - 1):
        return "date"
    return "number" if counts["number"] else "text" if counts else "gap"


def _join_calendar(time: Column, free: list[Column]) -> tuple[Column, list[Column]]:
    """Make dates of columns called year, month and perhaps day."""
    named = {column.name.lower(): column for column in free}
    if time.name.lower() != "year" or "month" not in named:
        return time, free
    parts = [time, *(named[name] for name in ("month", "day") if name in named)]
    cells = ["-".join(map(str.strip, row)) for row in zip(*(p.cells for p in parts), strict=True)]
    joined = replace(time, name="-".join(part.name for part in parts), cells=cells)
    return joined, [each for each in free if each.position not in {p.position for p in parts}]


def _join_clock(
    time: Column, free: list[Column], kinds: dict[int, str]
) -> tuple[Column, list[Column]]:
    """Add to a column of dates the times of day in the column beside it."""
    if kinds[time.position] != "date":
        return time, free
    for other in free:
        if abs(other.position - time.position) == 1 and kinds[other.position] == "date":
            day, clock = (other, time) if is_clock(time.cells[0]) else (time, other)
            days = [cell.removesuffix("T00:00:00") for cell in day.cells]
            if is_clock(clock.cells[0]) and ":" not in days[0]:
                cells = [f"{a.strip()} {b.strip()}" for a, b in zip(days, clock.cells, strict=True)]
                return replace(day, cells=cells), [each for each in free if each is not other]
    return time, free


def _default_observations(
    free: list[Column], layout: Layout, kinds: dict[int, str], timed: bool, request: Request
) -> list[Column]:
    if timed and len(free) > 1 and free[0].position == min(kinds) and counts_rows(free[0]):
        request.notes.append(f"left out {free[0].name!r}, which counts the rows")
        free = free[1:]
    ours = [column for column in free if column.name.rpartition("_")[2] == "observation"]
    if ours and any(column.name.endswith(("_state", "_estimate")) for column in free):
        return ours  # As smckit writes them, beside states or estimates.
    observed = [column for column in free if kinds[column.position] in ("number", "gap")]
    if not any(kinds[column.position] == "number" for column in observed):
        # Reading a column of words as numbers names its first bad cell.
        observed = [column for column in free if kinds[column.position] == "text"][-1:] or observed
    if not observed:
        raise DataError(
            "No column is left for the observations. Name them with --column NAME (columns=NAME)."
        )
    for column in free:
        if kinds[column.position] in ("text", "date") and column is not observed[-1]:
            request.doubts.append(
                f"Left out column {column.name!r}, which does not hold numbers. Name the "
                f"observations to silence this, as in {flag('columns', observed[0].name)}."
            )
    if not timed and request.time is None and TIME_NAME.fullmatch(observed[0].name):
        request.doubts.append(
            f"Column {observed[0].name!r} is named like a time, but was read as observations."
        )
    for column in observed:
        find(column.name, [each.name for each in observed])
        if any(layout.names) and not layout.names[column.position]:
            i = next(i for i, cell in enumerate(column.cells) if cell.strip())
            raise column.error(
                i,
                "has no name above it. Name the column in the file, or choose the observations, "
                f"as in {flag('columns', observed[0].name)}.",
            )
    return observed


def _bystanders(
    free: list[Column], used: list[Numbers], kinds: dict[int, str], request: Request
) -> list[Numbers]:
    """The tops of unused columns, which may show the decimal mark."""
    positions = {each.column.position for each in used}
    hints = []
    for column in free[:50]:
        if column.position not in positions and kinds[column.position] == "number":
            try:
                hints.append(Numbers(replace(column, cells=column.cells[:200]), request))
            except DataError:
                continue
    return hints


def _rows_without_time(layout: Layout, n_columns: int, request: Request) -> Grid | None:
    """The rows of a table with no time column, if its empty rows are missing observations.

    With no time to tell, skipping a real gap would move all that follows one step earlier.
    """
    body = layout.body
    # In text with several columns, a gap has its delimiters and a bare line is only spacing.
    gaps = layout.empty & ((n_columns == 1) | (body.delimiter is None) | (body.widths > 1))
    if request.empty_rows == "missing":
        return body[~layout.empty | gaps]
    inside = gaps[: np.flatnonzero(~layout.empty)[-1]]
    if request.empty_rows is None and inside.any():
        raise DataError(
            f"With no time column, the empty {body.place(int(inside.argmax()))} could be a missing "
            f"observation or only spacing. Pass {flag('empty_rows', 'missing')} or "
            f"{flag('empty_rows', 'skip')}."
        )
    return None
