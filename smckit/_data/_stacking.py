"""Sets many results side by side in one dataset, whatever their labels and variables."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._protocols import Array
from smckit._data._results import Variables, build

# By kind of dtype: what stands where a result has no value. Integers become floats.
_BLANKS = {"b": False, "O": "", "M": "NaT", "m": "NaT"}


def stack(
    results: Sequence[xr.Dataset | None], axes: Mapping[str, pd.Index], extras: Mapping[str, Array]
) -> xr.Dataset:
    """The results, given in C order of ``axes``, and ``extras`` with one value for each.

    An axis or an extra whose name is taken, by the results or by xarray, gains an underscore.
    Attributes are kept where all the results agree.
    """
    present = {k: result for k, result in enumerate(results) if result is not None}
    dims = dict.fromkeys(str(dim) for result in present.values() for dim in result.dims)
    names = dict.fromkeys(str(name) for result in present.values() for name in result.variables)
    labels, places = {}, {}
    for dim in dims:
        indexes = {k: result.get_index(dim) for k, result in present.items() if dim in result.dims}
        labels[dim], places[dim] = _align(indexes)
    taken = {*dims, *names}
    axes = {_free(name, taken): index for name, index in axes.items()}
    front, shape = tuple(axes), tuple(map(len, axes.values()))
    variables: Variables = {}
    for name in (name for name in names if name not in dims):
        parts = {k: r.variables[name] for k, r in present.items() if name in r.variables}
        own = tuple(dict.fromkeys(str(dim) for part in parts.values() for dim in part.dims))
        sizes = tuple(len(labels[dim]) for dim in own)
        table = _blank(list(parts.values()), (len(results), *sizes))
        for k, part in parts.items():
            where = [places[d].get(k) if d in part.dims else None for d in own]
            values = (part if part.dims == own else part.set_dims(own)).values
            if any(place is not None for place in where):
                where = [
                    np.arange(n) if p is None else p for p, n in zip(where, sizes, strict=True)
                ]
                table[k][np.ix_(*where)] = values  # type: ignore[arg-type]
            else:
                table[k] = values
        variables[name] = ((*front, *own), table.reshape(*shape, *sizes))
    for name, values in extras.items():
        variables[_free(name, taken)] = (front, values.reshape(shape))
    first, *others = (result.attrs for result in present.values())
    attrs = {
        key: value
        for key, value in first.items()
        if all(key in other and np.array_equal(other[key], value) for other in others)
    }
    return build(variables, {**axes, **labels}, attrs)


def _align(indexes: Mapping[int, pd.Index]) -> tuple[pd.Index, dict[int, Array]]:
    """The union of some indexes, and the places in it of each that differs from it."""
    first = next(iter(indexes.values()))
    others = [index for index in indexes.values() if not index.equals(first)]
    union = functools.reduce(lambda a, b: a.union(b, sort=False), others, first)
    if others and union.dtype.kind in "iufMm":
        union = union.sort_values()
    unlike = {k: index for k, index in indexes.items() if others and not index.equals(union)}
    return union, {k: union.get_indexer(index) for k, index in unlike.items()}


def _blank(parts: list[xr.Variable], shape: tuple[int, ...]) -> Array:
    dtypes = {part.dtype for part in parts}
    numeric = all(dtype.kind in "biufc" for dtype in dtypes)
    alike = len({dtype.kind for dtype in dtypes}) == 1 and parts[0].dtype.kind in "Mm"
    dtype: Any = np.result_type(*dtypes) if numeric or alike else np.dtype(object)
    if dtype.kind in "iu":
        whole = sum(part.size for part in parts) == math.prod(shape)
        return np.zeros(shape, dtype) if whole else np.full(shape, np.nan)
    return np.full(shape, _BLANKS.get(dtype.kind, np.nan), dtype)


def _free(name: str, taken: set[str]) -> str:
    while name in taken or hasattr(xr.Dataset, name) or hasattr(xr.DataArray, name):
        name += "_"
    taken.add(name)
    return name
