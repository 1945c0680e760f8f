"""NumPy's functions other than ufuncs, for symbols. None may work along the particles' axis."""

import functools
import itertools
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._recording import MIXES, recording, refuse
from smckit._compiler._symbols import (
    FUNCTIONS,
    Block,
    Symbol,
    apply,
    cells_of,
    has_particles,
    wrap,
)


def _across_components(value: Any, axis: int | None) -> Array:
    cells = cells_of(value)
    if has_particles(cells) and axis in (None, -1, cells.ndim - 1):
        refuse(MIXES)
    return cells


def _rows(value: Any, axis: int | None) -> list[Any]:
    cells = _across_components(value, axis)
    return [wrap(row) for row in (cells.ravel() if axis is None else np.moveaxis(cells, axis, 0))]


def _reduce(ufunc: Any, value: Any, axis: int | None = None, keepdims: bool = False) -> Any:
    rows = _rows(value, axis)
    start = [0] if ufunc is np.add else []  # so that truth values are counted
    total = functools.reduce(functools.partial(apply, ufunc), [*start, *rows])
    return wrap(np.expand_dims(cells_of(total), axis or 0)) if keepdims else total


def _mean(value: Any, axis: int | None = None, keepdims: bool = False) -> Any:
    return _reduce(np.add, value, axis, keepdims) / len(_rows(value, axis))


def _norm(value: Any, *, axis: int | None = None, keepdims: bool = False) -> Any:
    return np.sqrt(_reduce(np.add, value * value, axis, keepdims))


def _cumsum(value: Any, axis: int | None = None) -> Any:
    sums = list(itertools.accumulate(_rows(value, axis), initial=0))[1:]
    return wrap(np.moveaxis(cells_of(sums), 0, axis or 0))


def _dot(left: Any, right: Any) -> Any:
    left, right = cells_of(left), cells_of(right)
    if has_particles(left) or (has_particles(right) and right.ndim == 1):
        refuse(MIXES)
    return wrap(left @ right)


def _join(function: Any, parts: Any, *args: Any, **options: Any) -> Any:
    return wrap(function([cells_of(part) for part in parts], *args, **options))


def _filled(value: Any, fill_value: Any, dtype: Any = None) -> Any:
    recording().unchecked = True
    cells = np.full(cells_of(value).shape, 0, dtype or value.dtype).astype(object)
    filled = Block(cells) + fill_value
    return filled.astype(dtype or value.dtype) if isinstance(filled, Symbol) else filled


def _clip(value: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        refuse("this use of np.clip has no compiled form")
    value = value if low is None else apply(np.maximum, value, low)
    return value if high is None else apply(np.minimum, value, high)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = apply(np.where, condition, choice, default)
    return default


def _nan_to_num(value: Any, copy: bool = True, nan: float = 0.0) -> Any:
    largest = np.finfo(np.float64).max
    return apply(np.where, value != value, nan, _clip(value, -largest, largest))


def _round(value: Any, decimals: int = 0) -> Any:
    return np.rint(value * 10.0**decimals) / 10.0**decimals if decimals else np.rint(value)


def _reshape(value: Any, *shape: Any) -> Any:
    recording().unchecked = True
    return wrap(cells_of(value).reshape(*shape))


def _mixes(*_: Any, **__: Any) -> Any:
    refuse(MIXES)


_REDUCTIONS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}
_REDUCTIONS |= {"any": np.logical_or, "all": np.logical_and}
_METHODS: dict[str, Any] = {
    **{name: functools.partial(_reduce, ufunc) for name, ufunc in _REDUCTIONS.items()},
    **dict.fromkeys(["std", "var", "argsort", "sort", "median", "quantile", "percentile"], _mixes),
    **{"mean": _mean, "cumsum": _cumsum, "dot": _dot, "clip": _clip, "round": _round},
    "reshape": _reshape,
    "ravel": lambda value: _reshape(value, -1),
}
for _name, _function in _METHODS.items():
    FUNCTIONS[getattr(np, _name)] = _function
    setattr(Symbol, _name, functools.partialmethod(_function))

FUNCTIONS.update(
    {
        "reduce": _reduce,
        np.where: functools.partial(apply, np.where),
        np.select: _select,
        np.nan_to_num: _nan_to_num,
        np.linalg.norm: _norm,
        np.shape: lambda value: value.shape,
        np.size: lambda value: value.size,
        np.ndim: lambda value: value.ndim,
        np.copy: lambda value: value.copy(),
        np.atleast_2d: lambda value: wrap(np.atleast_2d(cells_of(value))),
        np.roll: lambda a, shift, axis=None: wrap(
            np.roll(_across_components(a, axis), shift, axis)
        ),
        np.flip: lambda m, axis=None: wrap(np.flip(_across_components(m, axis), axis)),
        np.full_like: _filled,
        np.ones_like: functools.partial(_filled, fill_value=1),
        np.zeros_like: functools.partial(_filled, fill_value=0),
        np.empty_like: functools.partial(_filled, fill_value=0),
        np.stack: functools.partial(_join, np.stack),
        np.vstack: functools.partial(_join, np.vstack),
        np.concatenate: functools.partial(_join, np.concatenate),
    }
)
