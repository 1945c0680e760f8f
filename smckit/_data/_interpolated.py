"""Inputs on their own times."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smckit._base._errors import DataError, OptionError, suggest
from smckit._base._model import when
from smckit._base._protocols import Array
from smckit._data import _times
from smckit._data._tables import column_names, is_labelled, read_table, widen

KINDS = ("linear", "previous")
_ROUNDING = 1e-9  # of the least gap in a table: a time this near one of its rows is at that row


@dataclass(frozen=True, eq=False)
class Interpolated:
    """Named columns on their own times. `smckit.interpolated` makes one."""

    times: pd.Index
    columns: dict[str, Array]
    kind: str

    def __repr__(self) -> str:
        return f"<inputs {', '.join(self.columns)} from {self._span()}, {self.kind}>"

    def named(self, name: str) -> "Interpolated":
        """The same, with its one column under another name."""
        if len(self.columns) != 1:
            raise DataError(
                f"The input {name!r} is a table of {len(self.columns)} columns, which have their "
                "own names. Pass it beside the other inputs, in a list."
            )
        return dataclasses.replace(self, columns=dict.fromkeys([name], *self.columns.values()))

    def at(self, times: pd.Index) -> dict[str, Array]:
        """Each column at these times, which are numbers, dates or durations."""
        try:
            origin = _times.as_time(self.times[0], times)
        except DataError:
            raise DataError(
                f"The input {next(iter(self.columns))!r} runs from {self._span()}, and cannot be "
                f"read at {when(times[0])}. Give it the same kind of times as the data."
            ) from None
        knots, wanted = _times.elapsed(self.times, self.times[0]), _times.elapsed(times, origin)
        slack = _ROUNDING * np.diff(knots).min(initial=knots[-1]) + 4 * np.spacing(
            knots[-1] + (abs(origin) if self.times.dtype.kind in "iuf" else 0.0)
        )
        outside = (wanted < -slack) | (wanted > knots[-1] + slack)
        if outside.any():
            raise DataError(
                f"The input {next(iter(self.columns))!r} is needed at {when(times[outside][0])}, "
                f"but its table runs from {self._span()}. Extend it to cover every time from the "
                "model's start to the last row."
            )
        before = knots.searchsorted(wanted + slack, "right") - 1
        if self.kind == "previous":
            return {name: column[before] for name, column in self.columns.items()}
        offset = wanted - knots[before]
        after = np.minimum(before + (offset > slack), len(knots) - 1)
        share = offset / np.where(after > before, knots[after] - knots[before], np.inf)
        return {
            name: column[before] + share * (column[after] - column[before])
            for name, column in self.columns.items()
        }

    def _span(self) -> str:
        return f"{when(self.times[0])} to {when(self.times[-1])}"


def interpolated(table: Any, kind: str = "linear") -> Interpolated:
    """Inputs on their own times, which a model reads at ``step.time``, in every sub-step too.

    Pass the result as ``inputs=``, alone or in a list with other tables and ordinary inputs.

    Parameters
    ----------
    table : pandas or xarray object, or a dict of pandas Series with one index
        Its index holds the times, of the same kind as the data's. It must cover every time from
        the model's start to the last row: nothing is extrapolated.
    kind : "linear" or "previous"
        Join the values by straight lines, or hold each until the next.
    """
    if kind not in KINDS:
        raise OptionError(
            f"There is no kind of interpolation {kind!r}. {suggest(str(kind), KINDS)}"
        )
    if isinstance(table, dict):
        table = _joined(table)
    values, index, names = read_table(table, "table of inputs")
    if index is None:
        raise DataError(
            "Interpolated inputs need times of their own. Pass a pandas Series or DataFrame whose "
            "index holds them."
        )
    if values.size == 0:
        raise DataError("The table of inputs is empty.")
    values = values.reshape(len(values), -1)
    names = column_names(names, values.shape[1])
    if len(set(names)) < len(names):
        raise DataError(f"The table of inputs repeats a name among its columns {names}.")
    if not is_labelled(index):
        for name in (name for name in names if name.lower() in ("time", "date")):
            raise DataError(f"Make the times the table's index: table.set_index({name!r}).")
    _times.gaps(labels := _times.normalise(index), ())
    if (times := _times.measured(labels)) is None:
        raise DataError(
            f"The times of interpolated inputs must be numbers or dates, not names like "
            f"{labels[0]!r}."
        )
    if kind == "linear":
        columns = list(values.T.astype(np.float64))
    elif isinstance(table, pd.DataFrame):  # a column of whole numbers stays one, to index with
        columns = [widen(read_table(c, "table of inputs")[0]) for _, c in table.items()]
    else:
        columns = list(widen(values.T))
    return Interpolated(times, dict(zip(names, columns, strict=True)), kind)


def _joined(columns: Mapping[Any, Any]) -> pd.DataFrame:
    indexes = [column.index for column in columns.values() if isinstance(column, pd.Series)]
    if len(indexes) < len(columns) or not all(index.equals(indexes[0]) for index in indexes):
        raise DataError(
            "The columns of interpolated inputs must be pandas Series with one index, of times. "
            "For columns on different times, pass a list: [interpolated(a), interpolated(b)]."
        )
    return pd.DataFrame(columns)
