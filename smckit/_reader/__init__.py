"""Reading a series from a file as people really save it, and never misreading it in silence.

A text file or a worksheet becomes a grid of cells (`_text`, `_workbook`), in which `_layout` finds
the table and `_columns` the observations, the inputs and the time. netCDF needs none of that.
"""

from collections.abc import Sequence
from typing import Any, Literal

from smckit._base._errors import DataError
from smckit._reader._columns import read_grid
from smckit._reader._request import Request, Table, strings
from smckit._reader._source import Source, decode, format_of, load, name_of
from smckit._reader._text import split_text
from smckit._reader._workbook import read_workbook

__all__ = ["read_data"]


def read_data(
    source: Source,
    *,
    columns: str | Sequence[str] | None = None,
    time: str | Literal[False] | None = None,
    inputs: str | Sequence[str] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
    header: int | None = None,
    empty_rows: Literal["missing", "skip"] | None = None,
    sheet: str | None = None,
) -> Any:
    """Read a series from a CSV, TSV, xlsx or netCDF file.

    The format, the encoding, the header and the spelling of numbers and dates are taken from the
    file. Where it is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    source : path or file object
        ``"-"`` is standard input. At most 256 MiB, 20 million cells and 16,384 columns.
    columns : str or sequence of str, optional
        The observations; by default every other column of numbers. Names match whatever their
        letter case and stray spaces. With no header they are ``column1``, ``column2`` and so on.
    time : str or False, optional
        The time column, or False for none. By default a column of dates, a column named like a
        time, or a first column of increasing whole numbers beside other columns.
    inputs : str or sequence of str, optional
        Covariates, which the model finds in ``step.inputs`` under the names given here.
    missing : str, float or a sequence of them, optional
        Markers of a gap besides the usual ones (an empty cell, ``NA``, ``#N/A``, ``NaN``).
    delimiter : str, optional
        One character, ``"tab"``, or ``"space"`` for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other one may stand between thousands.
    encoding : str, optional
        By default what a byte-order mark says, else UTF-8, else Windows-1252.
    day_first : bool, optional
        Whether 03/04/2021 is in April.
    date_format : str, optional
        A `strptime` format, or ``"serial"`` for a spreadsheet's day numbers.
    header : int, optional
        The line that holds the column names, counted from 1, or 0 for none.
    empty_rows : {"missing", "skip"}, optional
        What an empty row means in a table with no time column.
    sheet : str, optional
        The worksheet, if several hold numbers.

    Returns
    -------
    data : DataFrame of shape (steps, columns)
        Floats, NaN where missing, indexed by time with the oldest row first.
    inputs : DataFrame of shape (steps, inputs)
        Only when ``inputs`` is given, in which case the result is the pair ``data, inputs``.

    Raises
    ------
    DataError
        If the file cannot be read, is ambiguous or has a bad cell, named by line and column.

    Examples
    --------
    >>> nile = smckit.read_data("examples/data/nile.csv")
    >>> sales, inputs = smckit.read_data("shop.xlsx", columns="sales", inputs=["price"])
    """
    request = Request(
        columns=strings(columns),
        time=time,
        inputs=strings(inputs),
        missing=strings(missing),
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        day_first=day_first,
        date_format=date_format,
        header=header,
        empty_rows=empty_rows,
        sheet=sheet,
    )
    table = read_table(source, request)
    return table.data if inputs is None else (table.data, table.inputs)


def read_table(source: Source, request: Request) -> Table:
    """Follow a request, leaving in it the notes that the command line shows."""
    try:
        table = _read(load(source), request)
        if not table.data.notna().to_numpy().any():
            raise DataError(f"There are no values in {', '.join(map(repr, table.data.columns))}.")
    except DataError as error:
        raise DataError(f"{name_of(source)}: {error}") from None
    for name in table.data.columns[table.data.isna().all()]:
        request.doubts.append(f"Column {name!r} has no values.")
    if not table.data.index.is_monotonic_increasing:
        request.notes.append("newest row first, so reversed")
        table = Table(table.data.iloc[::-1], table.inputs.iloc[::-1])
    request.warn(name_of(source))
    return table


def _read(content: bytes | str, request: Request) -> Table:
    if isinstance(content, str) or (kind := format_of(content)) == "text":
        return read_grid(split_text(decode(content, request), request), request)
    if kind == "xlsx":
        return read_grid(read_workbook(content, request), request)
    from smckit._reader._netcdf import read_netcdf

    return read_netcdf(content, request)
