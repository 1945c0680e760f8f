"""A dataset as plain data, exactly, so that a sweep's finished runs can be stored."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import PluginError


def to_plain(dataset: xr.Dataset) -> dict[str, Any] | None:
    """None if it holds anything but numbers, text and dates."""
    try:
        variables = {
            name: [list(v.dims), _array(v), _plain(v.attrs), name in dataset.coords]
            for name, v in dataset.variables.items()
        }
        return _plain({"variables": variables, "attrs": dataset.attrs})
    except PluginError:
        return None


def from_plain(stored: dict[str, Any]) -> xr.Dataset:
    """Undo `to_plain`."""
    variables, coords = dict[Any, Any](), dict[Any, Any]()
    for name, (dims, values, attrs, is_coordinate) in stored["variables"].items():
        if isinstance(values, dict):
            values = np.array(values["objects"], object).reshape(values["shape"])
        if dims == [name] and values.dtype == object:
            values = pd.Index(values, dtype=object)
        (coords if is_coordinate else variables)[name] = xr.Variable(dims, values, attrs)
    dataset = xr.Dataset(variables, coords, stored["attrs"])
    return dataset[list(stored["variables"])]


def _array(variable: xr.Variable) -> Any:
    values = np.asarray(variable.values)
    if not isinstance(variable.dtype, np.dtype) and values.dtype != object:
        raise PluginError  # such as dates with a zone, which the array has lost
    if values.dtype != object:
        return values
    if any(isinstance(item, list | tuple) for item in values.flat):
        raise PluginError
    return {"objects": values.ravel().tolist(), "shape": list(values.shape)}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise PluginError
