"""The rows of the data and those ahead, with the inputs divided between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._api._simulate import require_steps, rows_ahead
from smckit._base._checks import require_count
from smckit._base._errors import DataError, OptionError, add_context
from smckit._base._model import Model
from smckit._data._inputs import read_inputs
from smckit._data._panel import Ahead
from smckit._data._series import Series, bind_series, read_series
from smckit._data._tables import read_table


@dataclass(frozen=True)
class Rows:
    """``future_inputs`` are those of the rows ``ahead``."""

    past: Series
    ahead: Ahead
    future_inputs: Any

    def future(self, model: Model) -> Series | None:
        """The rows ahead, by this model's clock."""
        n_steps, times = (self.ahead, None) if isinstance(self.ahead, int) else (None, self.ahead)
        if n_steps == 0:
            return None
        past = bind_series(self.past, model).after()
        try:
            return rows_ahead(model, n_steps, times, self.future_inputs, past)
        except DataError as error:
            add_context(error, "In the rows ahead")
            raise


def check_ahead(ahead: Any) -> Ahead:
    """A number of steps, or an index of times."""
    if ahead is None or not np.ndim(ahead):
        count = require_count("ahead, unless it is a list of times,", ahead or 0, least=0)
        return count and require_steps(count)
    if np.ndim(ahead) > 1:
        raise OptionError("ahead must be a number of steps, or a list of times.")
    index = pd.Index(ahead.to_numpy() if isinstance(ahead, xr.DataArray) else ahead)
    return index if len(index) else 0


def lay_out(model: Model, data: Any, inputs: Any, ahead: Ahead) -> Rows:
    """Read the data, with inputs that cover both them and the rows ahead."""
    n_ahead = ahead if isinstance(ahead, int) else len(ahead)
    past_inputs, future_inputs = inputs, None
    if n_ahead and inputs is not None:
        n_past = len(np.atleast_1d(read_table(data, "data")[0]))
        try:
            columns, tables, index = read_inputs(inputs, n_past + n_ahead, None)
        except DataError as error:
            add_context(error, f"The inputs must cover {n_past} rows of data and {n_ahead} ahead")
            raise
        past_inputs, future_inputs = (
            [
                {
                    k: v[rows] if index is None else pd.Series(v, index).iloc[rows]
                    for k, v in columns.items()
                },
                *tables,
            ]
            for rows in (slice(n_past), slice(n_past, None))
        )
    rows = Rows(read_series(data, past_inputs, model=model), ahead, future_inputs)
    rows.future(model)  # so that a fault shows before the work
    return rows
