"""The model of each path, from a fit, a maximum or a mapping."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import OptionError, add_context
from smckit._base._memory import require_memory
from smckit._base._protocols import Array
from smckit._base._warnings import warn
from smckit._data._panel import PerSeries
from smckit._evaluate._parameters import (
    Place,
    change_parameters,
    flat_draws,
    locate_label,
    shape_of,
)
from smckit._evaluate._rebuild import parameters_of
from smckit._plugins._registry import resolve


def models_for(model: Any, parameters: Any, draws: int) -> tuple[Any, list[Any], dict[str, Array]]:
    """The model at the values that all share; one model, or one a draw; each label's values."""
    require_memory(1000 * min(draws, 10**30), f"draws={draws:,}")
    model = resolve("model", model)
    fixed, varying = ({}, {}) if parameters is None else _split(model, parameters)
    centre, doubts = change_parameters(model, fixed) if fixed else (model, [])
    models, values = [centre], {}
    if varying:
        count = len(next(iter(varying.values())))
        picks = (np.arange(draws) * 2 + 1) * count // (2 * draws)
        models = []
        for pick in picks:
            row = {label: _native(column[pick]) for label, column in varying.items()}
            try:
                changed, more = change_parameters(centre, row)
            except Exception as error:
                add_context(error, f"With draw {pick} of the parameters")
                raise
            models.append(changed)
            doubts += more
        for label, column in varying.items():
            for index in np.ndindex(column.shape[1:]):
                values[label + str(Place("", None, index))] = column[(picks, *index)]
    for doubt in dict.fromkeys(doubts):
        warn(doubt)
    recorded = _own(model) if parameters is None else fixed
    shared = (pair for label, value in recorded.items() for pair in _numbers(label, value))
    return centre, models, values | {label: np.full(draws, value) for label, value in shared}


def _split(model: Any, parameters: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """The values that are the same for every path, and those that have an axis of draws first."""
    if isinstance(parameters, xr.Dataset):
        parameters = _from_result(parameters)
    if isinstance(parameters, xr.DataArray) and "parameter" in parameters.dims:
        table = parameters.transpose("parameter", ...).values
        parameters = dict(zip(parameters["parameter"].values.tolist(), table, strict=True))
    if not isinstance(parameters, Mapping | pd.Series | pd.DataFrame):
        raise OptionError(
            'parameters must be a result of fit or maximize, or a mapping such as {"beta": 1.5}; '
            f"got {parameters!r:.60}."
        )
    base = next(iter(model.models.values())) if isinstance(model, PerSeries) else model
    known, fixed, varying = parameters_of(base), {}, {}
    for label, value in parameters.items():
        place = locate_label(label, base, known)
        axes = 0 if place.entry else len(shape_of(known[place.name]))
        value = value.values[()] if isinstance(value, xr.DataArray) else value
        if len(shape_of(value)) == axes + 1:
            varying[label] = np.asarray(value)
        else:
            fixed[label] = value
    counts = {label: len(column) for label, column in varying.items()}
    if len(set(counts.values())) > 1 or not all(counts.values()):
        raise OptionError(
            f"The parameters need the same number of draws each, at least one; they have {counts}."
        )
    return fixed, varying


def _from_result(result: xr.Dataset) -> Any:
    for name in ("estimate", "parameter_value"):
        if name in result and "parameter" in result[name].dims:
            if extra := set(result[name].dims) - {"parameter", "draw"}:
                raise _several(extra)
            return result[name]
    if "time" in result.dims or "value" in result.dims or not result:
        raise OptionError("parameters takes the Dataset from fit or maximize, and this is neither.")
    own = tuple(f"{name}_index" for name in result)
    dims = {str(dim) for variable in result.values() for dim in variable.dims}
    if extra := {d for d in dims - {"chain", "draw", "series"} if not d.startswith(own)}:
        raise _several(extra)
    draws = flat_draws(result.expand_dims([d for d in ("chain", "draw") if d not in dims]))
    return draws if dims & {"chain", "draw"} else {k: v.item() for k, v in draws.items()}


def _several(dims: set[Any]) -> OptionError:
    picks = ", ".join(f"{dim}=0" for dim in sorted(dims))
    return OptionError(f"parameters holds several results. Pick one, as in .isel({picks}).")


def _native(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _own(model: Any) -> dict[str, Any]:
    if not isinstance(model, PerSeries):
        return dict(parameters_of(model))
    return {name: getattr(model, name) for name in parameters_of(next(iter(model.models.values())))}


def _numbers(label: str, value: Any) -> Iterator[tuple[str, float]]:
    """Each number in a value, with its label."""
    if isinstance(value, Mapping):
        for series, own in value.items():
            yield from _numbers(f"{label}[{series}]", own)
    elif isinstance(value, numbers.Real) or shape_of(value):
        for index, number in np.ndenumerate(np.asarray(value, float)):
            yield label + str(Place("", None, index)), float(number)
