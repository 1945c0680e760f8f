"""Reading the cells of an xlsx worksheet."""

import datetime
import io
import warnings
from itertools import islice
from typing import Any

from smckit._base._errors import DataError
from smckit._reader._grid import Grid, Stored
from smckit._reader._numbers import is_number
from smckit._reader._request import Request, check_size, find, flag
from smckit._reader._source import damaged

_MAX_ROWS = 2**20  # The format's own limit.


def read_workbook(content: bytes, request: Request) -> Grid:
    """The cells of the requested sheet, or of the only one that holds numbers."""
    with damaged("an xlsx workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.simplefilter("ignore")
        return _read(content, request)


def _open(content: bytes, *, formulas: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some writers declare too few rows.
    return book


def _read(content: bytes, request: Request) -> Grid:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet = _choose_sheet(_open(content, formulas=False).worksheets, request)
    cells: list[str] = []
    widths: list[int] = []
    valueless = set()
    for row in sheet.iter_rows():
        for cell in row:
            if cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n":
                valueless.add(len(cells))
            cells.append(_text(cell.value))
        widths.append(len(row))
        check_size(len(cells), len(row))
        if len(widths) > _MAX_ROWS:
            raise DataError(f"The sheet has more than the {_MAX_ROWS:,} rows that xlsx allows.")
    if valueless:
        # A formula that was never calculated looks like an empty cell, but is not a gap.
        rows = _open(content, formulas=True)[sheet.title].iter_rows(values_only=True)
        for i, value in enumerate(value for row in rows for value in row):
            if value is not None and i in valueless:
                cells[i] = value if isinstance(value, str) else "={...}"
    return Grid.of(cells, widths, range(1, len(widths) + 1), None)


def _choose_sheet(sheets: list[Any], request: Request) -> Any:
    if request.sheet is not None:
        return sheets[find(str(request.sheet), [sheet.title for sheet in sheets], "sheet")]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = [sheet for sheet in visible if _holds_numbers(sheet)] or visible[:1]
    if len(tables) > 1:
        raise DataError(
            f"Several sheets hold numbers: {', '.join(repr(sheet.title) for sheet in tables)}. "
            f"Choose one, as in {flag('sheet', tables[0].title)}."
        )
    if len(sheets) > 1:
        request.notes.append(f"sheet {tables[0].title!r}")
    return tables[0]


def _holds_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 200)
    return any(value is not None and is_number(_text(value)) for row in rows for value in row)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return Stored(value + 0)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value)
