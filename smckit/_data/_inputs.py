"""Covariates: one value for each row, or tables on their own times."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import DataError, suggest
from smckit._base._protocols import Array
from smckit._data import _times
from smckit._data._interpolated import Interpolated
from smckit._data._tables import column_names, is_labelled, read_table, widen

_NAMED = (Interpolated, Mapping, pd.DataFrame, xr.Dataset)


class _UnknownInput(DataError, KeyError):
    __str__ = DataError.__str__


class Inputs(dict[str, Any]):
    """A step's inputs by name. Asking for another is an error that lists them."""

    def __missing__(self, name: str) -> Any:
        advice = suggest(str(name), self) if self else f"Pass inputs={{{name!r}: ...}}."
        raise _UnknownInput(f"There is no input {name!r}. {advice}")


def read_inputs(
    inputs: Any, n_rows: int, index: pd.Index | None
) -> tuple[dict[str, Array], tuple[Interpolated, ...], pd.Index | None]:
    """The ordinary inputs by name, the interpolated tables, and the rows' index."""
    ordinary: dict[str, Array] = {}
    tables: list[Interpolated] = []
    taken: set[str] = set()
    for name, column in each_input(inputs):
        for each in column.columns if isinstance(column, Interpolated) else [name]:
            if each in taken:
                raise DataError(f"The input {each!r} is given twice.")
            taken.add(each)
        if isinstance(column, Interpolated):
            tables.append(column)
            continue
        what = f"input {name!r}"
        values, own, _ = read_table(column, what)
        values = np.atleast_1d(values[:, 0] if values.shape[1:] == (1,) else values)
        if values.shape != (n_rows,):
            other = ", or pass smckit.interpolated(table)" if is_labelled(own) else ""
            raise DataError(
                f"The {what} has shape {values.shape}, which does not line up with the {n_rows} "
                f"row(s). Give one value for each step{other}."
            )
        if is_labelled(own):
            index = own if index is None else index
            _check_alignment(what, own, index)
        ordinary[name] = widen(values)
    return ordinary, tuple(tables), index


def each_input(inputs: Any) -> Iterator[tuple[str, Any]]:
    """Each ordinary input with its name, and each interpolated table."""
    if inputs is None:
        return
    if isinstance(inputs, Interpolated):
        yield "", inputs
    elif isinstance(inputs, list | tuple) and any(isinstance(part, _NAMED) for part in inputs):
        for part in inputs:
            yield from each_input(part)
    elif isinstance(inputs, Mapping | pd.DataFrame):
        for key, column in inputs.items():
            yield str(key), column.named(str(key)) if isinstance(column, Interpolated) else column
    else:
        values, own, names = read_table(inputs, "inputs")
        columns = [np.atleast_1d(values)] if values.ndim < 2 else list(values.T)
        for name, column in zip(column_names(names, len(columns)), columns, strict=True):
            yield name, column if own is None else pd.Series(column, own)


def _check_alignment(what: str, own: pd.Index, index: pd.Index) -> None:
    if own is index or own.equals(index):
        return
    for row, pair in enumerate(zip(_times.normalise(own), _times.normalise(index), strict=True)):
        if pair[0] != pair[1]:
            raise DataError(
                f"The {what} does not line up with the data: at row {row} its time is {pair[0]} "
                f"and theirs is {pair[1]}. Give both the same index."
            )
