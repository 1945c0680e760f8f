"""Reading a series from a file as people really save it, and never misreading it in silence.

A text file or a worksheet becomes a grid of cells (`_text`, `_workbook`), in which `_layout` finds
the table and `_columns` the observations, the inputs and the time. netCDF needs none of that.
"""

from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd

from smckit._base._errors import DataError
from smckit._data._panel import Panel
from smckit._reader._columns import read_columns
from smckit._reader._layout import find_table
from smckit._reader._parquet import read_parquet
from smckit._reader._request import Request, Table, Tables
from smckit._reader._source import Source, decode, load, name_of, unpack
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
    by: str | Sequence[str] | None = None,
    ties: bool = False,
) -> Any:
    """Read a series from a CSV, TSV, xlsx, Parquet or netCDF file, perhaps gzipped or zipped.

    The format, the encoding, the header and the spelling of numbers and dates are taken from the
    file. Where it is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    source : path or file object
        ``"-"`` is standard input. At most 256 MiB unpacked, 20 million cells and 16,384 columns.
    columns : str or sequence of str, optional
        The observations; by default every other column of numbers. Names match whatever their
        letter case and stray spaces. With no header they are ``column1``, ``column2`` and so on.
    time : str or False, optional
        The time column, or False for none. By default dates, in one column or in parts; a column
        named like a time; or a first column of increasing whole numbers beside other columns.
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
        The worksheet, if several hold numbers, or the file, if a zip archive holds several.
    by : str or sequence of str, optional
        The column, or netCDF dimension, that labels independent series. The result is then a
        `Panel`, which holds the inputs too.
    ties : bool
        Whether rows may share a time, as under ``Clock(ties=True)``.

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
    request = Request(**{name: value for name, value in locals().items() if name != "source"})
    data, covariates = as_arguments(read_tables(source, request))
    return data if inputs is None or request.by else (data, covariates)


def as_arguments(tables: Tables) -> tuple[Any, Any]:
    """The data and the inputs as the library takes them. A panel holds its own inputs."""
    if None in tables:
        return tables[None].data, tables[None].inputs
    inputs = {label: table.inputs for label, table in tables.items() if table.inputs.size}
    return Panel({label: table.data for label, table in tables.items()}, inputs or None), None


def read_tables(source: Source, request: Request) -> Tables:
    """Follow a request, leaving in it the notes that the command line shows."""
    try:
        tables = _read(*unpack(load(source), request), request)
        present = pd.concat([table.data for table in tables.values()]).count()
        if not present.any():
            raise DataError(f"There are no values in {', '.join(map(repr, present.index))}.")
    except DataError as error:
        raise DataError(f"{name_of(source)}: {error}") from None
    request.doubts += [f"Column {name!r} has no values." for name in present.index[present == 0]]
    for label, table in tables.items():
        if not table.data.index.is_monotonic_increasing:
            request.notes.append("newest row first, so reversed")
            tables[label] = Table(table.data.iloc[::-1], table.inputs.iloc[::-1])
    request.warn(name_of(source))
    return tables


def _read(kind: str, content: Any, request: Request) -> Tables:
    if kind == "netcdf":
        from smckit._reader._netcdf import read_netcdf

        return read_netcdf(content, request)
    if kind == "parquet":
        return read_parquet(content, request)
    if kind == "xlsx":
        return read_columns(find_table(read_workbook(content, request), request), request)
    return read_columns(find_table(split_text(decode(content, request), request), request), request)
