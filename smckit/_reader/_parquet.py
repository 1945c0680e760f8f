"""Reading a Parquet file, whose columns then get their roles as a worksheet's do."""

import io

import numpy as np
import pandas as pd

from smckit._base._errors import DataError
from smckit._reader._columns import read_columns
from smckit._reader._grid import Grid, Stored
from smckit._reader._layout import Layout
from smckit._reader._request import MAX_BYTES, Request, Tables, check_size
from smckit._reader._source import damaged


def read_parquet(content: bytes, request: Request) -> Tables:
    """The series in a Parquet file. An index that pandas stored is its first column."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise DataError("Reading Parquet needs pyarrow: pip install pyarrow.") from None
    with damaged("Parquet"):
        about = parquet.read_metadata(io.BytesIO(content))
        check_size(about.num_rows * about.num_columns, about.num_columns)
        if sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)) > MAX_BYTES:
            raise DataError(f"The file unpacks to more than {MAX_BYTES // 2**20} MiB.")
        # As dictionaries, repeated strings take no more room than in the file.
        frame = parquet.ParquetFile(io.BytesIO(content), read_dictionary=about.schema.names).read()
        frame = frame.to_pandas()
        if frame.empty:
            raise DataError("The file has no rows of data.")
        frame = frame.reset_index(
            drop=frame.index.names == [None] and frame.index.dtype.kind == "i"
        )
        cells = np.array([_text(column) for _, column in frame.items()], object).T.ravel().tolist()
    body = Grid.of(cells, [frame.shape[1]] * len(frame), range(1, len(frame) + 1), None)
    tables = read_columns(Layout(list(map(str, frame)), body, np.zeros(len(body), bool)), request)
    for table in tables.values():
        if zone := getattr(frame.dtypes.get(table.data.index.name), "tz", None):
            table.data.index = table.inputs.index = table.data.index.tz_convert(zone)
    return tables


def _text(column: pd.Series) -> list[str]:
    codes, distinct = pd.factorize(
        column / pd.Timedelta("1D") if column.dtype.kind == "m" else column
    )
    texts = [*map(Stored if distinct.dtype.kind in "iuf" else str, distinct.tolist()), ""]
    return [texts[code] for code in codes.tolist()]
