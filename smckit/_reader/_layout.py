"""Finding the table in a grid: below a title, above a total, among empty rows."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from smckit._base._errors import DataError
from smckit._data._dates import TIME_NAME, is_date
from smckit._reader._grid import Grid
from smckit._reader._numbers import is_missing, is_number
from smckit._reader._request import Request, flag, shown, tidy

_SAMPLE_ROWS = 400
_SAMPLE_CELLS = 20_000
_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|totale|sum|summe|somme|suma|gesamt|average|avg|mean|median|count)\b.*"
)
_UNIT = re.compile(r"[(\[].*[)\]]|.*[/°%^²³$€£].*|y{2,4}\W.*|units?")
_FORMULA = re.compile(r"=(?:\d|.*(?:[A-Z]\$?\d|[({]))")


@dataclass(frozen=True)
class Layout:
    """A table's column names ("" where it has none), its rows, and the empty rows among them."""

    names: list[str]
    body: Grid
    empty: np.ndarray


def kind_of(cell: str, request: Request) -> str:
    """One of "gap", "number", "date" and "text"."""
    if is_missing(cell, request):
        return "gap"
    if is_date(cell, request.date_format):
        return "date"
    return "number" if is_number(cell) or _FORMULA.match(cell) else "text"


def find_table(grid: Grid, request: Request) -> Layout:
    """Tell the header and the data from what surrounds them."""
    filled = grid.filled()
    rows = np.flatnonzero(filled)
    if not len(rows):
        raise DataError("The file is empty.")
    top = _Top(grid, rows, request)
    header: int | None
    if request.header is None and (names := top.stacked_names()):
        header, first = 0, top.depth + 1
    else:
        header, first = top.stated_header() if request.header is not None else top.find_header()
        names = [] if header is None else [tidy(name) for name in grid.row(rows[header])]
        names[:1] = [name.removeprefix("# ") for name in names[:1]]
    if first >= len(rows):
        raise DataError("The file has a header but no rows of data.")
    last = _last_row(grid, rows[first:], top.width, request)
    start = rows[first - 1] + 1 if first and header is not None else rows[first]
    stop = len(grid) if last == rows[-1] else last + 1
    body, empty = grid[start:stop], ~filled[start:stop]
    return Layout(_fit_names(names, body[~empty], top.span), body, empty)


class _Top:
    """The first rows that hold anything, with each cell's kind."""

    def __init__(self, grid: Grid, rows: np.ndarray, request: Request) -> None:
        self.request = request
        self.skipped = int(np.searchsorted(grid.lines[rows], request.header or 0))
        self.grid = grid[rows[self.skipped :][:_SAMPLE_ROWS]]
        enough = np.searchsorted(np.cumsum(self.grid.widths), _SAMPLE_CELLS)
        self.grid = self.grid[: max(enough, 8)]
        self.rows = [self.grid.row(i) for i in range(len(self.grid))]
        self.kinds = [[kind_of(cell, request) for cell in row] for row in self.rows]
        valued = [i for i, kinds in enumerate(self.kinds) if {"number", "date"} & {*kinds}]
        typical = valued[len(valued) // 3 :]
        tally: Counter[int] = Counter()
        for i in typical:
            for j, kind in enumerate(self.kinds[i]):
                tally[j] += {"gap": 0, "text": -1}.get(kind, 1)
        #: The columns that hold numbers or dates.
        self.valued = {j for j, count in tally.items() if count > 0}
        used = {j for i in typical for j, cell in enumerate(self.rows[i]) if cell}
        self.width, self.span = len(used), max(used, default=-1) + 1

    def _kinds(self, i: int) -> set[str]:
        kinds = self.kinds[i]
        return {kind for j, kind in enumerate(kinds) if j in self.valued or not self.valued}

    def _is_words(self, i: int) -> bool:
        return "text" in self.kinds[i] and not self._kinds(i) & {"number", "date"}

    def _is_data(self, i: int) -> bool:
        return "text" not in self._kinds(i) and bool(self._kinds(i) & {"number", "date"})

    def stacked_names(self) -> list[str]:
        """The names in pandas' header of several levels, which ends in a row such as ``Date,,``."""
        self.depth = next((i for i, row in enumerate(self.rows[:4]) if not all(row[1:])), 0)
        levels, index = self.rows[: self.depth], self.rows[self.depth]
        if self.depth < 2 or any(index[1:]) or not TIME_NAME.fullmatch(index[0]):
            return []
        if any(len(level) != len(index) for level in levels):
            return []
        varying = [level[1:] for level in levels[1:] if len(set(level[1:])) > 1]
        return [index[0], *map(" ".join, zip(levels[0][1:], *varying, strict=True))]

    def stated_header(self) -> tuple[int | None, int]:
        """The header that the user named and the first row of data, counting filled rows."""
        if self.request.header == 0:
            return None, 0
        if not self.rows or self.grid.lines[0] != self.request.header:
            raise DataError(f"Line {self.request.header} is empty, so it cannot be the header.")
        first = 1
        while first < len(self.rows) and self._is_units(first):
            first += 1
        self._report_skipped(0, first)
        return self.skipped, self.skipped + first

    def _is_units(self, i: int) -> bool:
        """Whether a row below the header is surely not data, even with bad cells."""
        cells = [cell for cell in self.rows[i] if cell]
        if self.width > 1 and {*cells} == {"-"} and not self.rows[i][0]:
            return True
        if self.width > 1 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):
            return "n" in "".join(cells) and "s" in "".join(cells)  # widths and types, as in RDB
        if self.width == 1:
            return bool(re.fullmatch(r"[(\[].*[)\]]|[^\d#]+\d?/\D+|°.", cells[0])) and (
                self._is_words(i)
            )
        return self._is_words(i) and not any(
            re.search(r"\d\d|^\W?\d|^#[^a-z]", cell) for cell in cells
        )

    def find_header(self) -> tuple[int | None, int]:
        """The header, if there is one, and the first row of data, counting filled rows."""
        if not self.width:
            if len(self.rows) == 1:
                return 0, 1
            line = shown((self.grid.delimiter or " ").join(self.rows[1]))
            raise DataError(
                f"No numbers were found: {self.grid.place(1)} reads {line}. If the columns are "
                f"not split properly, name what separates them, as in {flag('delimiter', ':')}."
            )
        data = next((i for i in range(len(self.rows)) if self._is_data(i)), len(self.rows))
        words = [i for i in range(data) if self._is_words(i)]
        if not words:
            if any("text" in kinds for kinds in self.kinds[:data]) or self._is_numbered_header():
                raise DataError(
                    f"It is unclear whether {self.grid.place(0)} is the header or data. Pass "
                    f"{flag('header', int(self.grid.lines[0]))} or {flag('header', 0)}."
                )
            self.request.notes.append("no header")
            return None, 0
        header = max(words, key=self._merit)
        first = header + 1
        while first < data and self._is_units(first):
            first += 1
        if self.width == 1:
            self._check_lone_header(header, words)
        if self.span > 1 and len(self.rows[header]) == 1 and self.grid.delimiter:
            self.request.notes.append("no header")
            return None, first
        if header:
            self.request.notes.append(f"header at {self.grid.place(header)}")
        self._report_skipped(header, first)
        return header, first

    def _check_lone_header(self, header: int, words: list[int]) -> None:
        """In a single column, only an empty line or a ``#`` tells a title from the header."""
        lines = self.grid.lines
        for i in words:
            adjoining = i < header and lines[header] - lines[i] == header - i
            if adjoining and not re.match(r"# *\S+ ", self.rows[i][0]):
                raise DataError(
                    f"Either {self.grid.place(i)} is a title, or {self.grid.place(header)} "
                    f"({shown(max(self.rows[header]))}) is a bad value. Correct it, or name the "
                    f"header with {flag('header', int(lines[header]))}."
                )
        if ["-"] in self.rows[header + 1 : header + 2] and self.rows.count(["-"]) == 1:
            self.request.doubts.append(
                f"The dash at {self.grid.place(header + 1)} was read as a gap. If it is a unit, "
                "remove it."
            )

    def _merit(self, i: int) -> tuple[int, ...]:
        """How much a row of words looks like the column names."""
        names = [tidy(cell).casefold() for cell in {*self.rows[i]} - {""}]  # MM is not mm.
        wanted = {tidy(name).casefold() for name in (*self.request.columns, *self.request.inputs)}
        plain = sum(not _UNIT.fullmatch(name) and not name[:1].isdigit() for name in names)
        timed = any(TIME_NAME.fullmatch(name) for name in names)
        lines = self.grid.lines
        beside_data = i + 1 < len(lines) and lines[i + 1] == lines[i] + 1
        size = min(len(names), self.width)
        return len(wanted & {*names}), size, beside_data, timed, min(plain, self.width), i

    def _is_numbered_header(self) -> bool:
        """Whether the first row counts up, as years do, or the names of pandas' unnamed columns."""
        labelled = self.kinds[0][0] in ("text", "gap")
        cells = self.rows[0][labelled:]
        if not cells or not all(cell.isdecimal() and len(cell) < 5 for cell in cells):
            return False
        if list(map(int, cells)) != [int(cells[0]) + j for j in range(len(cells))]:
            return False
        fractional = any("." in cell for row in self.rows[1:] for cell in row)
        return (labelled or fractional) and (cells[0] == "0" or len(cells) > 1)

    def _report_skipped(self, header: int, first: int) -> None:
        for i in range(header + 1, first):
            self.request.doubts.append(_skipped(self.grid, i, "below the header, as units"))


def _skipped(grid: Grid, i: int, why: str) -> str:
    return f"Skipped {grid.place(i)} ({shown(' '.join(grid.row(i)).strip())}), {why}."


def _last_row(grid: Grid, rows: np.ndarray, width: int, request: Request) -> int:
    """The last row of data, above any totals and footnotes."""
    last = len(rows) - 1
    while last > max(0, len(rows) - 50) and width > 1:
        cells = grid.row(rows[last])
        kinds = [kind_of(cell, request) for cell in cells]
        j = next(j for j, cell in enumerate(cells) if cell)
        above = grid[rows[max(0, last - 50) : last]].column(j)
        if _SUMMARY.fullmatch(cells[j].lower()) and cells[j] not in above:
            why = "as a summary"
        elif kinds[j] == "text" and sum(map(bool, cells)) == 1 and not cells[j][0].isdigit():
            why = "as a footnote"
        else:
            break
        request.doubts.append(_skipped(grid, rows[last], why))
        last -= 1
    return int(rows[last])


def _fit_names(names: list[str], body: Grid, span: int) -> list[str]:
    """One name for each column, once every row is known to have its cells under them."""
    if body.delimiter is None:
        return names + [""] * (int(body.widths.max()) - len(names))
    if not names:
        names = [""] * int(np.bincount(body.widths).argmax())
    elif body.delimiter != "," and span == len(names) + 1 and (body.widths == span).all():
        names = ["", *names]  # R writes no name above the row labels.
    needed = max([span, *(j + 1 for j, name in enumerate(names) if name)])
    long, short = body.filled(len(names)), body.widths < min(needed, len(names))
    if not long.any() and body.widths.max() > len(names):
        # A cell split by a stray delimiter hides behind an empty last cell.
        long = (body.widths > len(names)) & (np.median(body.widths) == len(names))
    if long.any() or short.any():
        i = int((long | short).argmax())
        advice = f"Each row needs every {body.delimiter!r}, also around empty cells."
        if long[i]:
            advice = f"A cell that holds {body.delimiter!r} must be in double quotes."
        raise DataError(
            f"At {body.place(i)}, {shown(body.delimiter.join(body.row(i)))} has {body.widths[i]} "
            f"cell{'s' * (int(body.widths[i]) != 1)}, but the table has {len(names)} columns. "
            f"{advice}"
        )
    return names
