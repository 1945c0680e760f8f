"""Turns whatever holds the data and the inputs into a checked series of steps."""

import dataclasses
import decimal
import itertools
import math
import numbers
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import DataError, suggest
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._data import _times

_CHUNK = 1024  # steps are made this many at a time, so that memory does not grow with the series
_RECENT = 16  # labels kept, from which a forecast learns their spacing
_WIDEST = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}


class _UnknownInput(DataError, KeyError):
    __str__ = DataError.__str__


class _Inputs(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        advice = suggest(str(name), self) if self else f"Pass inputs={{{name!r}: ...}}."
        raise _UnknownInput(f"There is no input {name!r}. {advice}")


@dataclass(frozen=True)
class Past:
    """What the rows of a later update need to know of the rows so far."""

    n_steps: int = 0
    times: tuple[Any, ...] = ()
    y: Any = math.nan
    columns: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Series:
    """Checked observations with their times and inputs. Use ``len``, `step` and `steps`.

    Attributes
    ----------
    values : ndarray of shape (T,) or (T, k, 1)
        The observations, NaN where missing.
    times : pandas.Index
    dt : ndarray of shape (T,)
    inputs : dict from name to ndarray of shape (T,)
    columns : tuple of str, or None
    """

    values: Array
    times: pd.Index
    dt: Array
    inputs: dict[str, Array]
    columns: tuple[str, ...] | None
    _past: Past

    def __len__(self) -> int:
        return len(self.values)

    def step(self, row: int) -> Step:
        """The step at a row, counted from 0."""
        return next(self.steps(row, row + 1))

    def steps(self, start: int = 0, stop: int | None = None) -> Iterator[Step]:
        """The steps from row ``start`` up to, and without, row ``stop``."""
        stop = len(self) if stop is None else stop
        previous = self.values[start - 1] if start else self._past.y
        names = list(self.inputs)
        for first in range(start, stop, _CHUNK):
            rows = slice(first, min(first + _CHUNK, stop))
            times = self.times[rows].tolist() if stop - first > 1 else [_native(self.times[first])]
            inputs = zip(*(column[rows] for column in self.inputs.values()), strict=True)
            for index, time, dt, y, row in zip(
                itertools.count(self._past.n_steps + first),
                times,
                self.dt[rows].tolist(),
                self.values[rows],
                inputs if names else itertools.repeat(()),
            ):
                named = _Inputs(zip(names, row, strict=True)) if names else _Inputs()
                yield Step(index, time, dt, y, previous, named)
                previous = y

    def after(self) -> Past:
        """What rows that follow these need to know of them."""
        times = (*self._past.times, *self.times[-_RECENT:].tolist())[-_RECENT:]
        last = self.values[-1].copy()
        return Past(self._past.n_steps + len(self), times, last, self.columns)


def _native(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def read_series(data: Any, inputs: Any = None, past: Past | None = None) -> Series:
    """Check and copy observations and inputs. ``past`` is given by an online filter."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        raise DataError("The data cannot be a dict. Pass a pandas DataFrame.")
    online, past = past is not None, past or Past()
    values, index, columns = _table(data, "data")
    values = values.astype(np.float64, copy=False)
    if values.size == 0:
        raise DataError("The data are empty. Pass at least one row.")
    if values.ndim == 0 and not online:
        raise DataError("The data are a single value. Pass a list, an array or a pandas object.")
    width = len(past.y) if np.ndim(past.y) else 1
    if values.ndim == 0 or (values.shape == (width,) and width > 1 and index is None):
        values = values.reshape(1, -1)
    values = values.reshape(len(values), -1, 1)
    if past.n_steps:
        _check_columns(values.shape[1], columns, width, past.columns)
        columns = past.columns
    elif values.shape[1] > 1:
        past = dataclasses.replace(past, y=np.full(values.shape[1:], np.nan))
    values = values.ravel() if values.shape[1] == 1 else values
    values.flags.writeable = False
    covariates, index = _covariates(inputs, len(values), index)
    if _labelled(index):
        dt = _times.gaps(times := _times.normalise(index), past.times)
    else:
        times, dt = _times.count_on(past.times, len(values)), np.ones(len(values))
        dt[0] = bool(past.times)
    return Series(values, times, dt, covariates, columns, past)


def future_series(n_steps: int, inputs: Any, past: Past) -> Series:
    """Steps with no observations. They take the inputs' times, or continue the past ones."""
    covariates, index = _covariates(inputs, n_steps, None)
    times = _times.normalise(index) if _labelled(index) else _times.extrapolate(past.times, n_steps)
    values = np.full((n_steps, *np.shape(past.y)), np.nan)
    return Series(values, times, _times.gaps(times, past.times), covariates, past.columns, past)


def _labelled(index: pd.Index | None) -> bool:
    """False for no index, and for the row numbers that pandas gives when there is none."""
    numbered = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return index is not None and not numbered


def _check_columns(width: int, names: Any, past_width: int, past_names: Any) -> None:
    if width != past_width:
        raise DataError(f"These rows have {width} column(s); earlier ones had {past_width}.")
    if width > 1 and names and past_names and names != past_names:
        raise DataError(f"These rows have the columns {names}; earlier ones had {past_names}.")


def _covariates(inputs: Any, n_rows: int, index: pd.Index | None) -> tuple[dict[str, Array], Any]:
    """The inputs by name, and the index that they share with the data."""
    if inputs is None:
        return {}, index
    if not isinstance(inputs, Mapping | pd.DataFrame):
        values, own, names = _table(inputs, "inputs")
        columns = [np.atleast_1d(values)] if values.ndim < 2 else list(values.T)
        names = names or (
            ("u",) if len(columns) == 1 else tuple(f"u{k}" for k in range(len(columns)))
        )
        inputs = {
            name: pd.Series(c, own) if own is not None else c
            for name, c in zip(names, columns, strict=True)
        }
    covariates: dict[str, Array] = {}
    for name, column in inputs.items():
        what = f"input {name!r}"
        values, own, _ = _table(column, what)
        values = np.atleast_1d(values[:, 0] if values.shape[1:] == (1,) else values)
        if str(name) in covariates:
            raise DataError(f"The {what} is given twice.")
        if values.shape != (n_rows,):
            raise DataError(
                f"The {what} has shape {values.shape}, which does not line up with the {n_rows} "
                "row(s). Give one value for each step."
            )
        if _labelled(own):
            index = own if index is None else index
            _check_alignment(what, own, index)
        # In a narrow type, a model's arithmetic would overflow or lose digits without a word.
        covariates[str(name)] = values.astype(_WIDEST[values.dtype.kind], copy=False)
    return covariates, index


def _check_alignment(what: str, own: pd.Index, index: pd.Index) -> None:
    if own is index or own.equals(index):
        return
    for row, pair in enumerate(zip(_times.normalise(own), _times.normalise(index), strict=True)):
        if pair[0] != pair[1]:
            raise DataError(
                f"The {what} does not line up with the data: at row {row} its time is {pair[0]} "
                f"and theirs is {pair[1]}. Give both the same index."
            )


def _table(source: Any, what: str) -> tuple[Array, pd.Index | None, tuple[str, ...] | None]:
    """A copy of the numbers in ``source``, with its index and column names if it has them."""
    if isinstance(source, xr.Dataset | xr.DataArray):
        source = _from_xarray(source, what)
    index = names = None
    if isinstance(source, pd.DataFrame):
        index, names = source.index, tuple(map(str, source.columns))
    elif isinstance(source, pd.Series):
        index, names = source.index, None if source.name is None else (str(source.name),)
    elif isinstance(source, str | bytes) or hasattr(source, "__fspath__"):
        raise DataError(f"The {what} must be numbers, not text. Read a file with smckit.read_data.")
    elif isinstance(source, Iterator | Set):
        raise DataError(f"The {what} cannot be a {type(source).__name__}. Pass a list or an array.")
    elif isinstance(source, np.ma.MaskedArray):
        source = (
            np.where(source.mask, np.array(None), source.data) if source.mask.any() else source.data
        )
    try:
        values = np.array(source if index is None else source.to_numpy(), order="C")
    except ValueError:
        raise DataError(f"The rows of the {what} differ in length.") from None
    if values.ndim > 2:
        raise DataError(f"The {what} must have shape (T,) or (T, k), not {values.shape}.")
    if values.dtype.kind in "Mm":
        raise DataError(f"The {what} must be numeric, not {values.dtype}. Put times in the index.")
    if values.dtype.kind not in "biuf":
        values = _numbers(np.array(source, dtype=object), what, names)
    if values.dtype.kind == "f" and np.isinf(values).any():
        place = _place(np.argwhere(np.isinf(np.atleast_1d(values)))[0], names)
        raise DataError(f"There is an infinite value in the {what}, at {place}. Use NaN for a gap.")
    return values, index, names


def _numbers(cells: Array, what: str, names: tuple[str, ...] | None) -> Array:
    values = np.full(cells.shape, np.nan)
    for position, cell in np.ndenumerate(cells):
        if isinstance(cell, numbers.Real | decimal.Decimal | np.bool_):
            try:
                values[position] = cell
            except OverflowError:
                values[position] = np.inf
        elif cell is not None and cell is not pd.NA:
            raise DataError(
                f"The {what} must be numeric, but {_place(position or (0,), names)} holds "
                f"{cell!r:.40}. Put times in the index, and NaN for a gap."
            )
    return values


def _place(position: Any, names: tuple[str, ...] | None) -> str:
    if len(position) == 1:
        return f"row {position[0]}"
    return f"row {position[0]}, column {repr(names[position[1]]) if names else position[1]}"


def _from_xarray(source: Any, what: str) -> Any:
    if isinstance(source, xr.Dataset) and what == "data" and "format_version" in source.attrs:
        source = source.get("observation", source)  # a simulation, or another result
    if isinstance(source, xr.Dataset):
        if not source:
            raise DataError(f"The {what} are empty: the Dataset has no variables.")
        if len({variable.dims for variable in source.values()}) != 1:
            raise DataError(f"The variables of the {what} must all lie along one dimension.")
        source = source.to_dataarray() if len(source) > 1 else next(iter(source.values()))
        source = source.transpose(..., "variable", missing_dims="ignore")
    if source.ndim > 2:
        raise DataError(f"The {what} must have one or two dimensions, not {source.dims}.")
    if source.ndim == 0:
        source = source.expand_dims("time") if "time" in source.coords else source.values
    elif "time" in source.dims:
        source = source.transpose("time", ...)
    return source.to_pandas() if isinstance(source, xr.DataArray) else source
