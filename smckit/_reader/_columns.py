"""Giving each column of a table its role: time, observation, input or none."""

import contextlib
import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, islice
from unicodedata import normalize

import numpy as np
import pandas as pd

from smckit._base._errors import DataError
from smckit._data._dates import MONTHS, TIME_NAME, is_date
from smckit._reader import _times
from smckit._reader._grid import Column, Grid
from smckit._reader._layout import Layout, kind_of
from smckit._reader._numbers import Numbers
from smckit._reader._request import NO_TIME, Request, Table, Tables, find, flag


def read_columns(layout: Layout, request: Request) -> Tables:
    """The observations and the inputs of each series in a table, in the file's order."""
    columns = _columns(layout, layout.body[~layout.empty], request)
    names = [column.name for column in columns]
    named = [request.time] if isinstance(request.time, str) else []
    exact = dict(zip(names, columns, strict=True)) if len(set(names)) == len(names) else {}
    observed, inputs, keys, named_time = (
        [exact.get(name) or columns[find(name, names)] for name in role]
        for role in (request.columns, request.inputs, request.by, named)
    )
    taken = Counter([*observed, *inputs, *keys, *named_time])
    for column in (column for column, count in taken.items() if count > 1):
        raise DataError(f"Column {column.name!r} is named twice. A column can have only one role.")
    free = [column for column in columns if column not in taken]
    time = next(iter(named_time), None)
    if request.time is None and len(columns) > 1:
        time = _times.find_time(free, keys, request)
    mark, index = _common_mark([*taken, *free], request), None
    if time is not None:
        time, parts = _times.join_time(time, free + inputs)
        free = [column for column in free if column not in parts]
        index = _times.read_times(time, mark, request)
    observed = observed or _default_observations(free, layout, time, index, request)
    if request.time is None and not isinstance(index, pd.DatetimeIndex):
        _doubt_times(time, observed, free, request)
    if not keys:
        _doubt_blocks(free[:5], time, observed[0], request)
    if time is None and not keys and (body := _rows_without_time(layout, len(columns), request)):
        observed, inputs = (
            [replace(each, cells=body.column(each.position).tolist(), grid=body) for each in group]
            for group in (observed, inputs)
        )
    values = np.array([Numbers(each, request).settle(mark) for each in (*observed, *inputs)]).T
    tables = {}
    for label, rows in _series(keys, len(values), request).items():
        times = pd.RangeIndex(len(rows)) if index is None else index[rows]
        if time and (i := _times.first_out_of_order(times, request.ties)):
            raise _times.disorder(time, index, rows[: i + 1], [] if keys else free)
        # An input keeps the name that it was asked for by, since the model looks it up by that.
        tables[label] = Table(
            pd.DataFrame(values[rows, : len(observed)], times, [each.name for each in observed]),
            pd.DataFrame(values[rows, len(observed) :], times, list(request.inputs)),
        )
    return tables


def _columns(layout: Layout, body: Grid, request: Request) -> list[Column]:
    """The columns that have a name or any content."""
    columns: list[Column] = []
    for j, name in enumerate(layout.names):
        cells = body.column(j).tolist()
        if name or any(map(str.strip, cells)):
            kind = _kind(cells, request)
            columns.append(Column(name or f"column{j + 1}", j, cells, body, kind, not columns))
    return columns


def _kind(cells: list[str], request: Request) -> str:
    """What a column holds. A single number among words is enough to have its bad cells named."""
    kinds = (kind_of(cell, request) for cell in cells if cell)
    counts = Counter(islice((kind for kind in kinds if kind != "gap"), 60))
    if counts["date"] > max(counts["number"], counts["text"] - 1):
        return "date"
    return "number" if counts["number"] else "text" if counts else "gap"


def _series(keys: list[Column], n_rows: int, request: Request) -> dict[str | None, np.ndarray]:
    """The rows under each label."""
    if not keys:
        return {None: np.arange(n_rows)}
    cells = [[normalize("NFC", cell.strip()) for cell in key.cells] for key in keys]
    codes, labels = pd.factorize(pd.Index(map("/".join, zip(*cells, strict=True)), object))
    if "" in labels:
        raise keys[0].error(cells[0].index(""), "labels no series. Fill it in, or remove the row.")
    alike = labels[labels.str.normalize("NFKC").str.casefold().str.strip(". ").duplicated(False)]
    if len(alike):
        request.doubts.append(f"The labels {list(alike[:4])} look alike, but are separate series.")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(labels, groups, strict=True))


def _default_observations(
    free: list[Column], layout: Layout, time: Column | None, index: pd.Index, request: Request
) -> list[Column]:
    ours = [column for column in free if column.name.rpartition("_")[2] == "observation"]
    if ours and any(column.name.endswith(("_state", "_estimate")) for column in free):
        return ours  # As smckit writes them, beside states or estimates.
    if time is not None and len(free) > 1:
        free = [each for each in free if not _is_label(each, layout, time, index, request)]
    observed = [column for column in free if column.kind in ("number", "gap")]
    if not any(column.kind == "number" for column in observed):
        # Reading a column of words as numbers names its first bad cell.
        observed = [column for column in free if column.kind == "text"][-1:] or observed
    if not observed:
        raise DataError(
            "No column is left for the observations. Name them with --column NAME (columns=NAME)."
        )
    choose, names = flag("columns", observed[0].name), [column.name for column in observed]
    for column in free:
        if column.kind in ("text", "date") and column is not observed[-1]:
            request.doubts.append(
                f"Left out column {column.name!r}, which does not hold numbers. Name the "
                f"observations to silence this, as in {choose}."
            )
    if sum(name.lower() in MONTHS or is_date(name) for name in names) > 2:
        request.doubts.append(
            "Times seem to run along the header, but each row is read as one step. Give each time "
            f"a row of its own, or choose a column, as in {choose}."
        )
    for name in pd.Index(names)[pd.Index(names).duplicated()]:
        find(name, names)
    for column in observed:
        if time and len(column.name) > 1 and TIME_NAME.fullmatch(column.name):
            request.doubts.append(f"Column {column.name!r} is named like a time, but is observed.")
        if not layout.names[column.position] and any(layout.names):
            raise column.error(
                next(i for i, cell in enumerate(column.cells) if cell.strip()),
                f"has no name above it. Name the column in the file, or choose the observations, "
                f"as in {choose}.",
            )
    return observed


def _is_label(
    column: Column, layout: Layout, time: Column, index: pd.Index, request: Request
) -> bool:
    """Whether a column says which row, site or time this is, and so is no observation."""
    cells = list(map(str.strip, column.cells)) if column.position < time.position else []
    start = int(cells[:1] == ["1"])
    counts = cells and all(cell == str(i) for i, cell in enumerate(cells, start))
    if column.first and (counts or (not layout.names[column.position] and any(layout.names))):
        request.notes.append(f"left out {column.name!r}, which labels the rows")
    elif _times.is_time_again(column, index, request):
        request.notes.append(f"left out {column.name!r}, which restates the time")
    elif column.kind == "number" and len(cells) > 1 and len(set(cells)) == 1:
        request.doubts.append(f"Left out column {column.name!r}, which is the same in every row.")
    else:
        return False
    return True


def _doubt_times(
    time: Column | None, observed: list[Column], free: list[Column], request: Request
) -> None:
    """Where nothing is plainly the time, remark on each column that might have been it."""
    if time and TIME_NAME.fullmatch(time.name):
        return
    if time and np.diff(_times.values(time, request), 2).any():
        request.doubts.append(
            f"Column {time.name!r} was taken for the time, because it is sorted. If it is, pass "
            f"{flag('time', time.name)}; if it was observed, {NO_TIME}."
        )
    for column in dict.fromkeys([*free, *observed[: not request.columns]]):
        timely = re.search(r"(?i)time|day|date|^ds$", column.name)
        timely = timely or re.fullmatch(r"\s*[12]\d{7,18}\s*", column.cells[0])  # 20200131
        likely = timely or (column.first and len(column.cells) > 3)
        rises = likely and len(free) > 1 and (np.diff(_times.values(column, request)) > 0).all()
        if rises or (column.name != "T" and TIME_NAME.fullmatch(column.name)):
            request.doubts.append(
                f"Column {column.name!r} {'increases' if rises else 'is named'} like a time, but "
                f"was not taken for it. Pass {flag('time', column.name)} or {NO_TIME}."
            )


def _doubt_blocks(free: list[Column], time: Column | None, first: Column, request: Request) -> None:
    """Remark on labels that may be those of series whose times do not overlap."""
    for column in free:
        numbered = time and column.position < time.position and not TIME_NAME.fullmatch(column.name)
        labels = numbered or (column.kind == "text" and column.position < first.position)
        runs = [label for label, _ in groupby(column.cells)] if labels else []
        if 1 < len(runs) == len(set(runs)) <= len(column.cells) / 2:
            advice = f"If it labels separate series, pass {flag('by', column.name)}."
            request.doubts.append(f"Column {column.name!r} divides the rows into blocks. {advice}")


def _common_mark(columns: list[Column], request: Request) -> str | None:
    """The decimal mark, if the tops of the columns show one and the same."""
    marks = set()
    for column in columns[:100]:
        with contextlib.suppress(DataError):
            marks.add(Numbers(replace(column, cells=column.cells[:2000]), request).own_mark)
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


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
