"""Takes checked numbers, with their index and column names, out of whatever holds them."""

import decimal
import numbers
from collections.abc import Iterator, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import DataError
from smckit._base._protocols import Array

_WIDEST = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}


def widen(values: Array) -> Array:
    """In a narrow type, a model's arithmetic would overflow or lose digits without a word."""
    return values.astype(_WIDEST[values.dtype.kind], copy=False)


def column_names(names: tuple[str, ...] | None, count: int) -> tuple[str, ...]:
    """The names of a table's inputs: its own, or else u, or u0, u1, ..."""
    return names or (("u",) if count == 1 else tuple(f"u{k}" for k in range(count)))


def is_labelled(index: pd.Index | None) -> bool:
    """False for no index, and for the row numbers that pandas gives when there is none."""
    numbered = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return index is not None and not numbered


def read_table(source: Any, what: str) -> tuple[Array, pd.Index | None, tuple[str, ...] | None]:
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


def in_own_zone(index: pd.Index, source: Any) -> pd.Index:
    """A result's times in the zone that they came in. It holds them in UTC, with no zone."""
    if not isinstance(source, xr.Dataset | xr.DataArray) or getattr(index, "tz", True) is not None:
        return index
    zone = source.attrs.get("time_zone")
    if zone is None:
        return index
    try:
        return index.tz_localize("UTC").tz_convert(zone)
    except (KeyError, ValueError):  # a zone with no name that pandas knows
        return index.tz_localize("UTC")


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
    if "replicate" in source.dims and "compiled" in source.coords:
        raise DataError(
            f"The {what} hold {source.sizes['replicate']} simulated series. Choose one, as in "
            ".isel(replicate=0)."
        )
    if source.ndim > 2:
        raise DataError(f"The {what} must have one or two dimensions, not {source.dims}.")
    if source.ndim == 0:
        source = source.expand_dims("time") if "time" in source.coords else source.values
    elif "time" in source.dims:
        source = source.transpose("time", ...)
    return source.to_pandas() if isinstance(source, xr.DataArray) else source
