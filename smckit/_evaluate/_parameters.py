"""`with_parameters`, and the labels of a model's numbers.

A *label* names a parameter (``beta``), an entry of an array (``omega[0]``, ``F[0,1]``), or either
in one series of a panel (``reporting[north]``, ``omega[north][0]``).
"""

import math
import numbers
import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import OptionError, ReliabilityWarning, suggest
from smckit._data._panel import PerSeries
from smckit._evaluate._rebuild import Rebuilder, parameters_of
from smckit._plugins._registry import resolve

_LABEL = re.compile(r"(\w+)\[(.*)\]", re.DOTALL)
_INDEX = re.compile(r"\d+(, ?\d+)*")


class Place(NamedTuple):
    """What a label stands for. ``series`` is None for all, and ``entry`` for the whole value."""

    name: str
    series: str | None = None
    entry: tuple[int, ...] | None = None

    def __str__(self) -> str:
        series = "" if self.series is None else f"[{self.series}]"
        return self.name + series + (f"[{','.join(map(str, self.entry))}]" if self.entry else "")


def with_parameters(model: Any, values: Any) -> Any:
    """A copy of a model with some of its parameters changed.

    The copy is the model that its constructor gives for those values. If that cannot be known, as
    when the constructor does not keep an argument, the call is refused.

    Parameters
    ----------
    model : model or spec
    values : result of `maximize`, or mapping from label to value
        A label is a parameter's name, an entry of an array (``"omega[0]"``), or a parameter of one
        series in a panel (``"reporting[north]"``). One draw or the mean of a `fit` serves too.

    Returns
    -------
    model
        With values for single series, it is a model for that `Panel`, and its
        ``[label]`` is the model of one.
    """
    changed, doubts = change_parameters(model, values)
    for doubt in doubts:
        warnings.warn(doubt, ReliabilityWarning, stacklevel=2)
    return changed


def change_parameters(model: Any, values: Any) -> tuple[Any, list[str]]:
    """The model of `with_parameters`, and its warnings."""
    model, values = resolve("model", model), _as_mapping(values)
    panel = isinstance(model, PerSeries)
    base = next(iter(model.models.values())) if panel else model
    known = parameters_of(base)
    places = {locate_label(label, base, known): value for label, value in values.items()}
    for place in [p for p in places if p == Place(p.name) and isinstance(places[p], Mapping)]:
        if not isinstance(known[place.name], Mapping):  # one value for each series
            places |= {Place(place.name, str(k)): v for k, v in places.pop(place).items()}
    own = [place for place in places if place.series is not None]
    if not own and not panel:
        changed, doubt = _change(model, places)
        return changed, [doubt] if doubt else []
    models = dict(model.models) if panel else {str(place.series): model for place in own}
    for place in own if panel else ():
        model[place.series]  # it names the series that it has
    pairs = {
        label: _change(each, {p: v for p, v in places.items() if p.series in (None, str(label))})
        for label, each in models.items()
    }
    names = [n for n in (model.per_series if panel else ()) if Place(n) not in places]
    names += [place.name for place in own]
    changed = PerSeries({k: pair[0] for k, pair in pairs.items()}, tuple(dict.fromkeys(names)))
    return changed, [*dict.fromkeys(doubt for _, doubt in pairs.values() if doubt)]


def _change(model: Any, places: Mapping[Place, Any]) -> tuple[Any, str | None]:
    names, changes = {place.name for place in places}, dict[str, Any]()
    rebuild = Rebuilder(model, names, names - replaced(places, parameters_of(model)))
    for place in sorted(places, key=lambda p: (p.series is not None, p.entry is not None)):
        old = changes.get(place.name, rebuild.known[place.name])
        changes[place.name] = _changed(old, place, places[place])
    return rebuild(changes), rebuild.doubt(changes)


def replaced(places: Collection[Place], known: Mapping[str, Any]) -> set[str]:
    """The parameters of which some places, all of one series, cover every entry."""
    entries = {(place.name, place.entry) for place in places}
    return {
        name
        for name, entry in entries
        if entry is None or all((name, k) in entries for k in np.ndindex(shape_of(known[name])))
    }


def flat_draws(fit: xr.Dataset) -> dict[str, Any]:
    """Each label's draws in a result of `fit`, chain after chain."""
    found = {}
    for name, variable in fit.items():
        for part in variable.transpose("series", ...) if "series" in variable.dims else [variable]:
            series = str(part["series"].item()) if "series" in variable.dims else None
            table = part.transpose(..., "chain", "draw").values
            for index in np.ndindex(table.shape[:-2]):
                found[_label(name, series, index)] = table[index].ravel()
    return found


def _label(variable: Any, series: str | None, index: tuple[int, ...] = ()) -> str:
    """A variable of `fit` is itself named ``omega[0]`` if that entry alone was fitted."""
    name, bracket, rest = str(variable).partition("[")
    return str(Place(name, series, index or None)) + bracket + rest


def locate_label(label: Any, model: Any, known: Mapping[str, Any]) -> Place:
    """The place that a label names among a model's ``known`` parameters."""
    match = _LABEL.fullmatch(label) if isinstance(label, str) else None
    name = match[1] if match else label
    if name not in known:
        owner = type(model).__name__
        raise OptionError(f"{owner} has no parameter {name!r}. {suggest(str(name), known)}")
    if match is None:
        return Place(name)
    shape = shape_of(known[name])
    series, within, last = match[2].rpartition("][")
    if not shape or not _INDEX.fullmatch(last):
        return Place(name, match[2])
    index = tuple(map(int, last.split(",")))
    if len(index) != len(shape) or any(k >= size for k, size in zip(index, shape, strict=True)):
        if len(index) == 1 and not within and math.prod(shape) == 1:  # a series' label is a number
            return Place(name, last)
        raise OptionError(f"There is no {label}: {name!r} has shape {shape}.")
    return Place(name, series if within else None, index)


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape of an array of numbers, and () for anything else."""
    try:
        return np.asarray(value, np.float64).shape
    except (TypeError, ValueError):
        return ()


def is_boxed(value: Any) -> bool:
    """Whether it is an array of one entry, which is fitted as a number and must stay an array."""
    return not isinstance(value, float) and bool(shape := shape_of(value)) and math.prod(shape) == 1


def like(old: Any, array: Any) -> Any:
    """An array in the kind of container that held the parameter before."""
    if isinstance(old, list | tuple) and len(old) == len(array):
        items = [like(item, row) for item, row in zip(old, array, strict=True)]
        return type(old)(*items) if hasattr(old, "_fields") else type(old)(items)
    if isinstance(old, pd.Series) and np.shape(array) == old.shape:
        return pd.Series(array, old.index, name=old.name)
    return array.item() if isinstance(array, np.generic) else array


def _changed(old: Any, place: Place, value: Any) -> Any:
    boxed = isinstance(value, numbers.Real) and is_boxed(old)
    if place.entry is None and not boxed:
        return value
    array = np.array(old, np.float64)
    try:
        array[place.entry or ...] = value
    except (TypeError, ValueError):
        raise OptionError(f"{place} must be one number; got {value!r:.60}.") from None
    return like(old, array)


def _as_mapping(values: Any) -> Mapping[Any, Any]:
    if isinstance(values, xr.Dataset) and "estimate" in values and "parameter" in values.coords:
        values = values["estimate"]
    if isinstance(values, xr.DataArray) and "parameter" in values.coords:
        _require_one_point(values, ["parameter"])
        labels = np.ravel(values["parameter"]).tolist()
        return dict(zip(labels, np.ravel(values).tolist(), strict=True))
    if isinstance(values, xr.Dataset):
        found: dict[Any, Any] = {}
        for name, variable in values.items():
            axes = [d for d in variable.dims if str(d).startswith(f"{name}_index")]
            _require_one_point(variable, ["series", *axes])
            if "series" not in variable.dims:
                found[name] = like(None, variable.values[()])
            for part in variable.transpose("series", ...) if "series" in variable.dims else ():
                series, value = str(part["series"].item()), like(None, part.values[()])
                if axes:  # by label, since `omega[1]` would name an entry and not the series 1
                    found.setdefault(name, {})[series] = value
                else:
                    found[_label(name, series)] = value
        return found
    if isinstance(values, pd.Series):
        return values.to_dict()
    if not isinstance(values, Mapping):
        raise OptionError(
            'The values must be a result of maximize, or a mapping such as {"beta": 1.5}; '
            f"got {values!r:.60}."
        )
    return {k: v.values[()] if isinstance(v, xr.DataArray) else v for k, v in values.items()}


def _require_one_point(variable: xr.DataArray, allowed: Collection[Any]) -> None:
    if extra := [str(dim) for dim in variable.dims if dim not in allowed]:
        raise OptionError(
            f"A model takes one value of each parameter, and {variable.name!r} varies along "
            f"{', '.join(extra)}. Select one point with .isel, or take the .mean({extra!r})."
        )
