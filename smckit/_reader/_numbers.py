"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, (4.5), $12, 3%."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smckit._base._errors import DataError
from smckit._reader._grid import Column, Stored
from smckit._reader._request import Request, flag, shown

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "#nv", "nan", "-nan", "null", "none", "nat"}
    | {"-", "--", "---", "–", "—", ".", "..", "...", ":", "***", "****"}
)
_TRUTH = {"true": "1", "false": "0"}
_SENTINELS = re.compile(r"-(?:99+\.?9*|[09]\.99+)")

_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．，＋－−–’\u00a0\u2009\u202f",
    "0123456789.,+---'   ",
    "\u200b\u200e\ufeff",
)
_DRESSED = re.compile(r"([+-]?) ?([$€£¥₹]?) ?([+-]?)([\d.,][\d.,' eE+-]*?) ?([$€£¥₹%]?)(-?)")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\- \n]")
_CLEAR_POINT = re.compile(r"\.(?!\d{3} *$)|\d{4}\.|(?<![\d.])0?\.\d", re.MULTILINE)
_WHOLE = re.compile(r"^ *[+-]?\d+ *$", re.MULTILINE)


def _style(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*"
    indian = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(
        rf"-?(?:(?:\d+|{grouped}|{indian})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_UNGROUP = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def readings(cell: str) -> tuple[float, float, str]:
    """A cell's value with a decimal point and with a decimal comma (NaN if none), and its unit."""
    text = (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip().removeprefix("'")
    text = _TRUTH.get(text.lower(), text)
    if text[:1] == "(" and text[-1:] == ")":
        text = "-" + text[1:-1].strip()
    match = _DRESSED.fullmatch(text) if len(text) < 400 else None
    if match is None or len(sign := match[1] + match[3] + match[6]) > 1:
        return math.nan, math.nan, ""
    point, comma = (
        float(sign + match[4].translate(_UNGROUP[mark])) if style.fullmatch(match[4]) else math.nan
        for mark, style in _STYLES.items()
    )
    return point, comma, match[2] + match[5]


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some locale."""
    point, comma, _ = readings(cell)
    return not (math.isnan(point) and math.isnan(comma))


def is_missing(cell: str, request: Request) -> bool:
    """Whether a cell marks a missing value."""
    return cell.strip().lower() in MISSING or cell.strip() in request.missing


class Numbers:
    """A column read with both decimal marks, until the file or the user settles which is meant."""

    def __init__(self, column: Column, request: Request) -> None:
        self.column, self.request = column, request
        self.unit = ""
        self.stored = np.zeros(len(column.cells), dtype=bool)
        if column.grid.delimiter is None:
            self.stored[:] = [type(cell) is Stored for cell in column.cells]
        self.values = self._read_plain() or self._read_dressed()
        point, comma = np.isnan(self.values["."]), np.isnan(self.values[","])
        #: For each mark, the cells that make sense with it alone.
        self.votes = {".": np.flatnonzero(comma & ~point), ",": np.flatnonzero(point & ~comma)}

    def _read_plain(self) -> dict[str, NDArray[Any]] | None:
        """Read at C speed a column of bare digits and one unmistakable decimal mark, or none."""
        cells = np.array(self.column.cells, dtype=object)
        markers = {*self.request.missing, *MISSING, *map(str.upper, MISSING), "NaN", " "}
        present = ~np.fromiter(map(markers.__contains__, self.column.cells), bool, len(cells))
        text = "\n".join(kept := cells[present].tolist())
        mark, other = (",", ".") if "," in text else (".", ",")
        if other in text:
            return None if self.stored.any() else self._read_grouped(kept, text, present)
        if _NOT_PLAIN.search(text := text.replace(",", ".")):
            return None
        whole = "." not in text or self.stored[present].all()
        if not whole and (self.stored.any() or not _CLEAR_POINT.search(text)):
            return None
        values = np.full(len(cells), np.nan)
        try:
            values[present] = np.array(kept if mark == "." else text.split("\n"), dtype=float)
        except ValueError:
            return None
        if whole:
            return {mark: values, other: values}
        if self.request.decimal == other:
            return None
        return {mark: values, other: np.full(len(cells), np.nan)}

    def _read_grouped(
        self, kept: list[str], text: str, present: NDArray[np.bool_]
    ) -> dict[str, NDArray[Any]] | None:
        """Read in bulk a column with both marks, in which all cells are of one style."""
        for mark, other in (".,", ",."):
            if self.request.decimal != other and all(map(_STYLES[mark].fullmatch, kept)):
                values = np.full((2, len(present)), np.nan)
                values[0, present] = text.translate(_UNGROUP[mark]).split("\n")
                return {mark: values[0], other: values[1]}
        return None

    def _read_dressed(self) -> dict[str, NDArray[Any]]:
        codes, distinct = pd.factorize(np.array(self.column.cells, dtype=object))
        pairs = np.full((len(distinct), 2), np.nan)
        units: dict[str, int] = {}
        for k, cell in enumerate(distinct):
            if is_missing(cell, self.request):
                continue
            point, comma, unit = readings(cell)
            if math.isnan(point) and math.isnan(comma):
                raise self._not_a_number(self.column.cells.index(cell))
            pairs[k] = point, comma
            units.setdefault(unit, k)
        if len(units) > 1 and ("%" in units or len(units.keys() - {""}) > 1):
            first, *_, last = (self.column.cells.index(distinct[k]) for k in units.values())
            raise self.column.error(
                last,
                f"is not in the unit of {shown(self.column.cells[first])} at "
                f"{self.column.grid.place(first)}. Write the column in one unit.",
            )
        self.unit = "".join(units)
        points, commas = pairs[codes].T
        return {".": points, ",": np.where(self.stored, points, commas)}

    def _not_a_number(self, i: int) -> DataError:
        cell = self.column.cells[i].strip()
        if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            problem = "is infinite"
        elif cell.startswith("="):
            return self.column.error(
                i, "is a formula with no stored result. Open the file in a spreadsheet and save it."
            )
        else:
            problem = "is a spreadsheet error" if cell.startswith("#") else "is not a number"
        return self.column.error(
            i, f"{problem}. Correct it or, if it marks a gap, pass {flag('missing', cell[:50])}."
        )

    @property
    def own_mark(self) -> str | None:
        """The decimal mark that most of this column's telling cells have."""
        mark = max(self.votes, key=lambda mark: len(self.votes[mark]))
        return mark if len(self.votes[mark]) else None

    def settle(self, common: str | None) -> NDArray[np.float64]:
        """The values, with the user's decimal mark, this column's, or the one ``common`` nearby."""
        mark = self.request.decimal or self.own_mark or common or self._default_mark()
        misfits = self.votes["," if mark == "." else "."]
        if len(misfits):
            reason = "as asked" if self.request.decimal else "as elsewhere in the column"
            raise self.column.error(
                misfits[0], f"is not a number with {mark!r} as the decimal mark, {reason}."
            )
        values = self.values[mark].copy()
        if np.isinf(values).any():
            raise self.column.error(int(np.isinf(values).argmax()), "is too large for a float.")
        blank_markers(values, self.column.name, self.request)
        if self.unit == "%":
            self.request.doubts.append(
                f"Column {self.column.name!r} holds percentages, read as fractions: 5% is 0.05."
            )
            values /= 100
        return values

    def _default_mark(self) -> str:
        """The point, unless a cell could just as well have been written with the comma."""
        differing = np.flatnonzero(np.abs(self.values["."]) > np.abs(self.values[","]))
        if not len(differing):
            differing = np.flatnonzero(np.abs(self.values["."]) < np.abs(self.values[","]))
            delimiter = self.column.grid.delimiter
            if not len(differing) or delimiter == ",":
                return "."
            # 1.234 is a plain decimal unless semicolons, or whole numbers such as 963 among
            # them, hint at points between thousands.
            if delimiter != ";" and not _WHOLE.search("\n".join(self.column.cells)):
                return "."
        i = differing[0]
        raise self.column.error(
            i,
            f"could be {self.values['.'][i]:.10g} or {self.values[','][i]:.10g}, and no other cell "
            f"shows the decimal mark. Pass {flag('decimal', '.')} for the first or "
            f"{flag('decimal', ',')} for the second.",
        )


def blank_markers(values: NDArray[np.float64], name: str, request: Request) -> None:
    """Set the user's numeric markers of a gap to NaN, and remark on the customary ones."""
    for marker in request.missing:
        point, comma, _ = readings(marker)
        values[values == (comma if math.isnan(point) else point)] = np.nan
    lowest = np.fmin.reduce(values, initial=np.inf)
    if _SENTINELS.fullmatch(f"{lowest:.9g}") and not (values[values > lowest] < lowest / 2).any():
        request.doubts.append(
            f"Column {name!r} holds {lowest:g}, read as a value. If it marks a gap, pass "
            f"{flag('missing', f'{lowest:g}')}."
        )
