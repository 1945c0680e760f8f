"""Reading series from a netCDF file."""

import contextlib
import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import DataError
from smckit._reader._numbers import blank_markers
from smckit._reader._request import NO_TIME, Request, Table, Tables, check_size, find, flag
from smckit._reader._source import damaged
from smckit._reader._times import first_out_of_order

# What the netCDF library leaves in floats that were never written.
_DEFAULT_FILL = 9.969209968386869e36


def read_netcdf(content: bytes, request: Request) -> Tables:
    """The variables along a file's time dimension, in the file's order."""
    with damaged("netCDF"), _open(content) as dataset:
        if not request.by:
            return {None: _read(dataset, request)}
        dimensions = list(map(str, dataset.dims))
        by = dimensions[find("/".join(request.by), dimensions, "dimension")]
        check_size(sum(variable.size for variable in dataset.values()), dataset.sizes[by])
        labels = enumerate(dataset[by].values.astype(str).tolist())
        return {label: _read(dataset.isel({by: k}), request) for k, label in labels}


def _open(content: bytes) -> xr.Dataset:
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    if content.startswith(b"CDF"):
        return xr.open_dataset(io.BytesIO(content), engine="scipy", **options)
    import h5netcdf

    # xarray loads coordinates on opening, and a small compressed file can declare huge ones.
    with h5netcdf.File(io.BytesIO(content), "r") as file:
        check_size(sum(dimension.size for dimension in file.dimensions.values()))
    return xr.open_dataset(io.BytesIO(content), engine="h5netcdf", **options)


def _read(dataset: xr.Dataset, request: Request) -> Table:
    names = [str(name) for name in dataset.variables]
    observed = [names[find(name, names, "variable")] for name in request.columns]
    inputs = [names[find(name, names, "variable")] for name in request.inputs]
    time = _time_name(dataset, names, observed, request)
    dimension = str(dataset[time].dims[0])
    if not observed and "observation" in names:
        observed = ["observation"]  # As smckit writes them, beside states or estimates.
    observed = observed or [
        str(name)
        for name, variable in dataset.data_vars.items()
        if dimension in variable.dims
        and variable.dtype.kind in "biuf"
        and name not in (time, dataset[time].attrs.get("bounds"), *inputs)
    ]
    if not observed:
        raise DataError(f"No variable of numbers lies along {dimension!r}.")
    check_size(sum(dataset[name].size for name in (*observed, *inputs)))

    index = pd.RangeIndex(dataset.sizes[dimension])
    if request.time is not False and time in names:
        index = _index(dataset[time], request)
        if "format_version" in dataset.attrs and "local_time" in names:  # As smckit writes zones.
            index = index.tz_localize("UTC").tz_convert(dataset.attrs["time_zone"])
    frames: list[dict[str, np.ndarray]] = [{}, {}]
    for name in observed:
        frames[0] |= _series(dataset[name], name, dimension, request)
    for name, asked in zip(inputs, request.inputs, strict=True):
        frames[1] |= _series(dataset[name], asked, dimension, request)
    return Table(pd.DataFrame(frames[0], index=index), pd.DataFrame(frames[1], index=index))


def _time_name(dataset: xr.Dataset, names: list[str], observed: list[str], request: Request) -> str:
    """The variable that holds the times, or the bare dimension that stands for them."""
    dimensions = [str(name) for name in (dataset[observed[0]] if observed else dataset).dims]
    if isinstance(request.time, str):
        known = list(dict.fromkeys(names + dimensions))
        time = known[find(request.time, known, "variable")]
        if dataset[time].ndim != 1:
            raise DataError(f"The time, {time!r}, must have one dimension.")
        return time
    dated = [
        name
        for name in names
        if dataset[name].ndim == 1
        and dataset[name].dims[0] in dimensions
        and (name.lower() == "time" or " since " in str(dataset[name].attrs.get("units")))
    ]
    named = [name for name in dimensions if name.lower() == "time"]
    long = [name for name in dimensions if dataset.sizes[name] > 1]
    for candidates in (named, dated, long, dimensions):
        if len(candidates) == 1:
            return candidates[0]
    if not dimensions:
        raise DataError("The file holds no series.")
    raise DataError(
        f"It is unclear which of {', '.join(dimensions)} is the time. Name it, as in "
        f"{flag('time', dimensions[0])}."
    )


def _index(variable: xr.DataArray, request: Request) -> pd.Index:
    name = str(variable.name)
    alone, values = xr.Variable("row", variable.values, variable.attrs), np.empty(0, object)
    for unit in ("us", "ns"):  # Nanoseconds are exact, but reach back only to 1678.
        with (
            contextlib.suppress(ValueError, OverflowError),
            warnings.catch_warnings(action="ignore"),
        ):
            values = xr.coders.CFDatetimeCoder(False, unit).decode(alone).values
    if values.dtype.kind == "O" and variable.dtype.kind in "iuf":
        values = variable.values
        request.doubts.append(
            f"The calendar of {name!r} has no ordinary dates, so the times are numbers, in "
            f"{variable.attrs.get('units')}."
        )
    if values.dtype.kind not in "iufM":
        raise DataError(f"The time, {name!r}, holds neither numbers nor dates. Pass {NO_TIME}.")
    index = pd.Index(values, name=name)
    i = int(index.isna().argmax()) if index.hasnans else first_out_of_order(index, request.ties)
    if i is not None:
        raise DataError(
            f"At position {i} of {name!r}, {index[i]} is missing, repeated or out of order. Sort "
            f"the file by time, or pass {NO_TIME}."
        )
    return index


def _series(
    variable: xr.DataArray, name: str, dimension: str, request: Request
) -> dict[str, np.ndarray]:
    """A variable as named columns: one, or one for each label of its second dimension."""
    variable = variable.squeeze([d for d, n in variable.sizes.items() if n == 1 and d != dimension])
    if dimension not in variable.dims or variable.ndim > 2 or variable.dtype.kind not in "biuf":
        raise DataError(
            f"Variable {name!r} has dimensions ({', '.join(map(str, variable.dims))}) and type "
            f"{variable.dtype}, but a series is numbers along {dimension!r} and at most one more "
            "dimension. Choose variables with --column NAME (columns=NAME)."
        )
    variable = variable.transpose(dimension, ...)
    labels = [name]
    if variable.ndim == 2:
        check_size(0, variable.shape[1])
        labels = [f"{name}[{label}]" for label in variable[variable.dims[1]].values]
        if len(set(labels)) < len(labels):
            raise DataError(f"The labels along {variable.dims[1]!r} repeat. Give each its own.")
    values = np.array(variable.values, dtype=float, order="C").reshape(len(variable), len(labels))
    values[values == _DEFAULT_FILL] = np.nan
    if np.isinf(values).any():
        position = np.isinf(values).any(axis=1).argmax()
        raise DataError(f"At position {position} of {name!r}, the value is infinite.")
    blank_markers(values.reshape(-1), name, request)
    return dict(zip(labels, values.T, strict=True))
