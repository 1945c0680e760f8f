"""What methods hand back, and how it becomes a labelled dataset."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import PluginError
from smckit._base._model import Angle
from smckit._base._protocols import Array
from smckit._data._series import Series
from smckit._version import __version__

RESULT_FORMAT = 1
_SHORTCUT = "_construct_direct"

Variables = dict[str, tuple[tuple[str, ...], Any]]


@dataclass
class Likelihood:
    """A log-likelihood estimate whose exponential is unbiased.

    Attributes
    ----------
    value : float
    mcse : float or None
        None if the method has no single-run error estimate.
    reliable : bool
    variables, coords : dict
        More for the result, each as ``name: (dimensions, array)``.
    """

    value: float
    mcse: float | None = None
    reliable: bool = True
    variables: Variables = field(default_factory=dict)
    coords: Variables = field(default_factory=dict)


@dataclass
class Estimates:
    """Estimates of q quantities at T steps. `Task.estimates` makes one to fill.

    Attributes
    ----------
    estimate, sd : ndarray of shape (T, q)
    reliable : boolean ndarray of shape (T, q)
    mcse : ndarray of shape (T, q), or None
    quantiles : ndarray of shape (T, q, p), or None
    total, total_mcse : ndarray with one number for each path quantity, or None
    likelihood : Likelihood or None
    variables, coords : dict
        More for the result, each as ``name: (dimensions, array)``.
    quantiles_mcse : ndarray of shape (T, q, p), or None
    total_reliable : boolean ndarray with one entry for each path quantity, or None
    """

    estimate: Array
    sd: Array
    reliable: Array
    mcse: Array | None = None
    quantiles: Array | None = None
    total: Array | None = None
    total_mcse: Array | None = None
    likelihood: Likelihood | None = None
    variables: Variables = field(default_factory=dict)
    coords: Variables = field(default_factory=dict)
    quantiles_mcse: Array | None = None
    total_reliable: Array | None = None


def blank_estimates(n_steps: int, n_quantities: int, probabilities: Array | None) -> Estimates:
    """Estimates that are all NaN, with no standard errors."""
    shape = (n_steps, n_quantities)
    quantiles = None if probabilities is None else np.full((*shape, probabilities.size), np.nan)
    return Estimates(
        np.full(shape, np.nan), np.full(shape, np.nan), np.ones(shape, bool), None, quantiles
    )


def run_attrs(seed: int, **options: Any) -> dict[str, Any]:
    """The attributes that let a run be repeated. All can be written to netCDF."""
    return {**options, "seed": str(seed), "version": __version__, "format_version": RESULT_FORMAT}


def likelihood_dataset(likelihood: Likelihood, attrs: Mapping[str, Any]) -> xr.Dataset:
    """The result of `log_likelihood`."""
    return build(_likelihood_variables(likelihood), likelihood.coords, attrs)


def estimates_dataset(
    estimates: Estimates,
    series: Series,
    names: Sequence[str],
    probabilities: Array | None,
    attrs: Mapping[str, Any],
    path_names: Sequence[str] = (),
) -> xr.Dataset:
    """The result of a filter, a smoother or a forecast."""
    variables: Variables = {}
    for name, dims in {
        **dict.fromkeys(["estimate", "sd", "mcse", "reliable"], ("time", "quantity")),
        **dict.fromkeys(["quantiles", "quantiles_mcse"], ("time", "quantity", "probability")),
        **dict.fromkeys(["total", "total_mcse", "total_reliable"], ("path_quantity",)),
    }.items():
        if getattr(estimates, name) is not None:
            variables[name] = (dims, getattr(estimates, name))
    coords = quantity_coords(names) | estimates.coords
    if estimates.quantiles is not None:
        coords["probability"] = pd.Index(probabilities)
    if estimates.total is not None:
        coords["path_quantity"] = labels(tuple(path_names))
    if estimates.likelihood is not None:
        variables |= _likelihood_variables(estimates.likelihood)
        coords |= estimates.likelihood.coords
    for name in estimates.variables.keys() & {*variables, *coords, "observation", "time"}:
        raise PluginError(f"A plugin's variable {name!r} would replace a part of the result.")
    return timed_dataset(variables | estimates.variables, coords, attrs, series, series.values)


def timed_dataset(
    variables: Variables, coords: dict[str, Any], attrs: Mapping[str, Any], series: Series, y: Array
) -> xr.Dataset:
    """A dataset along the series' time, with the observations ``y`` unless there are none."""
    times = series.times
    if getattr(times, "tz", None) is not None:  # netCDF has no time zones
        if str(times.tz) != "UTC":
            coords["local_time"] = (("time",), times.tz_localize(None).to_numpy())
        times, attrs = times.tz_convert(None), {**attrs, "time_zone": str(times.tz)}
    if y.ndim == 1:
        variables["observation"] = (("time",), y.copy())
    else:
        variables["observation"] = (("time", "column"), y.reshape(len(y), -1).copy())
        coords["column"] = labels(series.columns or tuple(map(str, range(y.shape[1]))))
    return build(variables, {"time": times, **coords}, attrs)


def quantity_coords(names: Sequence[str]) -> dict[str, Any]:
    """The ``quantity`` coordinate, and ``is_angle`` along it if some quantity is an angle."""
    coords: dict[str, Any] = {"quantity": labels(tuple(names))}
    if any(angles := [isinstance(name, Angle) for name in names]):
        coords["is_angle"] = (("quantity",), np.array(angles))
    return coords


@functools.lru_cache(maxsize=64)
def labels(names: tuple[str, ...]) -> pd.Index:
    """An index of names."""
    return pd.Index([str(name) for name in names], dtype=object)


def build(variables: Variables, coords: Mapping[str, Any], attrs: Mapping[str, Any]) -> xr.Dataset:
    """A dataset from arrays, and from coordinates that are indexes or (dimensions, array)."""
    try:
        dataset = _assemble(variables, coords, dict(attrs))
        if dataset is None:
            named = {k: c.copy(k) if isinstance(c, pd.Index) else c for k, c in coords.items()}
            dataset = xr.Dataset(variables, named, dict(attrs))
    except ValueError as error:
        raise PluginError(f"A plugin's results have the wrong shape: {error}") from error
    if "local_time" in coords and not _selects_without_an_index():
        return dataset.set_xindex("local_time")
    return dataset


def _assemble(variables: Variables, coords: Any, attrs: dict[str, Any]) -> xr.Dataset | None:
    """xarray's constructor aligns and copies, which takes ten times as long as a filter step.

    Its shortcut checks nothing. That is private, so the constructor stands behind it, and names
    any sizes that disagree.
    """
    if variables.keys() & coords.keys():
        return None
    with contextlib.suppress(AttributeError, TypeError):
        arrays, indexes, later = {}, {}, {}
        shapes: dict[Any, None] = {}  # of which only a few differ
        for name, value in (variables | coords).items():
            if isinstance(value, tuple) and value[0] not in (name, (name,)):
                array = arrays[name] = xr.Variable(value[0], np.asarray(value[1]), fastpath=True)
            elif isinstance(value, pd.Index):
                indexes[name], array = _indexed(name, value)
                arrays[name] = array
            else:
                later[name] = value
                continue
            shapes[array.dims, array.shape] = None
        pairs = dict.fromkeys(pair for each in shapes for pair in zip(*each, strict=True))
        if len(sizes := dict(pairs.keys())) == len(pairs):
            shortcut, names = getattr(xr.Dataset, _SHORTCUT), coords.keys() - later.keys()
            dataset = shortcut(
                variables=arrays, coord_names=names, dims=sizes, attrs=attrs, indexes=indexes
            )
            return dataset.assign_coords(later) if later else dataset
    return None


def _indexed(name: str, labelled: pd.Index) -> tuple[Any, Any]:
    """xarray's index for some labels, and a variable of its own that shows them."""
    if name == "quantity" and labelled.dtype == object:
        index, variable = _quantity_index(tuple(labelled.tolist()))
        return index, variable.copy(deep=False)
    if isinstance(labelled, pd.RangeIndex):
        index = xr.indexes.PandasIndex(labelled.copy(name), name, labelled.dtype, fastpath=True)
    else:
        index = xr.indexes.PandasIndex(labelled.copy(name), name)
    return index, index.create_variables()[name]


@functools.lru_cache(maxsize=64)
def _quantity_index(names: tuple[str, ...]) -> tuple[Any, Any]:
    index = xr.indexes.PandasIndex(labels(names).copy("quantity"), "quantity")
    return index, index.create_variables()["quantity"]


@functools.cache
def _selects_without_an_index() -> bool:
    """Newer xarray does. There an index is left out, as it would not come back from netCDF."""
    with contextlib.suppress(KeyError, ValueError):
        return bool(xr.Dataset(coords={"label": ("row", [1])}).sel(label=1).label)
    return False


def _likelihood_variables(likelihood: Likelihood) -> Variables:
    variables: Variables = {"log_likelihood": ((), float(likelihood.value))}
    if likelihood.mcse is not None:
        variables["log_likelihood_mcse"] = ((), float(likelihood.mcse))
    variables["log_likelihood_reliable"] = ((), bool(likelihood.reliable))
    return variables | likelihood.variables
