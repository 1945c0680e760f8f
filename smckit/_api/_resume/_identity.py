"""What makes two calls the same: their data, their options, and what their models do."""

import contextlib
import functools
import hashlib
import inspect
import numbers
import os
import sys
import types
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._model import Model, Step
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._base._warnings import collected, warn
from smckit._data._series import Series, read_series
from smckit._engine._stepper import Stepper
from smckit._evaluate._attributes import attributes
from smckit._plugins._registry import available, describe, resolve
from smckit._plugins._specs import parse
from smckit._version import __version__
from smckit.distributions import Binomial, Gamma, Independent, Normal, Poisson

_PARTICLES = 16
_DEEPEST = 8
# The entries that hold a spec or a list of them, with their kinds.
SPECS = {
    **{k: k for k in ("model", "proposal", "interaction", "resampler", "variance", "fitter")},
    "method": "smoother",
}


def compare(stored: Mapping[str, Any], present: Mapping[str, Any]) -> str | None:
    """How two calls differ, if they do."""
    plain = [key for key in {**present, **stored} if key != "behaviour"]
    for key in (key for key in plain if stored.get(key) != present.get(key)):
        old, new = stored.get(key), present.get(key)
        if key in SPECS and (_in_full(key, old) == _in_full(key, new) or old == digest(new)):
            continue
        if isinstance(old, dict) or isinstance(new, dict):
            return f"{key} is not the same"
        return f"{key} was {old!s:.200}, and is now {new!s:.200}"
    old, new = stored["behaviour"][1], present["behaviour"][1]
    if is_foreign(stored, present):
        warn(
            "The progress file was written with other versions of smckit, NumPy or Python. The run "
            "goes on, but not to the same bits, and a change in the model's code would not show."
        )
    elif len(old) != len(new) or not all(map(_alike, old, new)):
        return "the model or the function has the same name and parameters, but behaves differently"
    return None


def is_foreign(stored: Mapping[str, Any], present: Mapping[str, Any]) -> bool:
    """Whether two calls were made with different versions of the libraries."""
    return bool(stored["behaviour"][0] != present["behaviour"][0])


def _in_full(key: str, spec: Any) -> Any:
    """With all the options that its plugin has now, since a later version may have added one."""
    if isinstance(spec, list):
        return [_in_full(key, each) for each in spec]
    with contextlib.suppress(Exception):
        if parse(spec).name in available(SPECS[key]):
            return describe(SPECS[key], resolve(SPECS[key], spec))
    return spec


def _alike(old: Any, new: Any) -> bool:
    if isinstance(old, str) or isinstance(new, str):
        return isinstance(old, str) and isinstance(new, str) and old == new
    return old.shape == new.shape and np.allclose(old, new, rtol=1e-9, atol=1e-9, equal_nan=True)


def behaviour(runs: Sequence[tuple[Any, Series]], code: Any = None) -> tuple[str, list[Any]]:
    """What some models do on their series, with a mark of the library that they did it in.

    ``code`` is any functions and plugins, which are known by their compiled code.
    """
    reference = _seeded_run(_Reference(), read_series([1.0, 2.0, 3.0]))
    library = f"{__version__} {np.__version__} {sys.version_info[:2]} {np.sum(reference):.9g}"
    found: list[Any] = [digest(code, code=True)["digest"]]
    for model, series in runs:
        first, second = _seeded_run(model, series), _seeded_run(model, series)
        found.append(first if _alike(first, second) else "it has random numbers of its own")
    return library, found


class _Reference(Model):
    """Its run changes when the library's random streams do."""

    def initial(self, step: Step) -> Any:
        return Independent(Normal(), Gamma(2.0), Poisson(30.0), Binomial(50, 0.3))

    def transition(self, x: Array, step: Step) -> Any:
        return self.initial(step)

    def observation(self, x: Array, step: Step) -> Any:
        return Normal(x.sum(axis=0), 100.0)


def _seeded_run(model: Any, series: Series) -> Array:
    """Sums over a small filter that covers every row, since a model may change on any of them."""
    sums, silence = np.zeros((min(len(series), 64), 3)), collected.set([])
    rng = stream(0, Key.PROBE)
    stepper = Stepper(model, n_particles=_PARTICLES, rng=rng)
    with np.errstate(all="ignore"):
        for row, step in enumerate(series.steps()):
            try:
                stepper.advance(step)
            except Exception:  # so few particles may well be lost; their draws still count
                sums[row % len(sums), 2] += 1
                with contextlib.suppress(Exception):
                    stepper.advance(_unobserved(step))
            if stepper.particles is not None:
                x = np.arcsinh(np.atleast_2d(stepper.particles).astype(float))
                drawn = np.nansum(x * np.arange(1, len(x) + 1)[:, None])
                sums[row % len(sums), :2] += drawn, np.arcsinh(stepper.log_predictive)
    collected.reset(silence)
    return sums


def _unobserved(step: Step) -> Step:
    step.y = step.y * np.nan
    return step


def digest(value: Any, code: bool = False) -> dict[str, str]:
    """A hash of data or options that is the same in every process, with their ``code`` if asked."""
    total = hashlib.sha256()
    for piece in _pieces(value, code, 0):
        total.update(piece if isinstance(piece, bytes) else f"{piece};".encode(errors="replace"))
    return {"digest": total.hexdigest()}


def _pieces(value: Any, code: bool, depth: int) -> Iterator[Any]:
    if isinstance(value, np.generic | pd.Index):
        value = np.asarray(value)
    if value is None or isinstance(value, str | bytes | numbers.Number | os.PathLike):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        numbers_ = np.where(value == value, value, np.nan).astype("<f8")  # one kind of NaN
        yield from (value.shape, numbers_.tobytes())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "Mm":
        yield from value.astype(f"{value.dtype.kind}8[us]").astype(np.int64).ravel().tolist()
    elif depth < _DEEPEST:
        for part in _parts(value, code):
            yield from _pieces(part, code, depth + 1)
        yield "end"


def _parts(value: Any, code: bool) -> list[Any]:
    if isinstance(value, np.ndarray):
        return [str(item) for item in value.ravel()]
    if isinstance(value, pd.DataFrame | pd.Series):
        return [*value.axes, value.to_numpy()]
    if isinstance(value, xr.Dataset | xr.DataArray):
        held = value.variables if isinstance(value, xr.Dataset) else {"": value, **value.coords}
        return [(str(name), v.dims, v.values) for name, v in held.items()]
    if isinstance(value, Mapping):
        return [*value.items(), getattr(value, "inputs", None)]  # a panel has inputs
    if isinstance(value, Set):
        return sorted(map(repr, value))
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType) and code:
        names = inspect.getclosurevars(value)
        seen = {**names.globals, **names.nonlocals}
        constants = {k: v for k, v in seen.items() if isinstance(v, int | float | str | np.ndarray)}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, sorted(constants.items())]
    if hasattr(value, "__name__"):
        return [str(value.__name__)]
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return []
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period) or not attributes(value):
        return [type(value).__name__ if " at 0x" in repr(value) else repr(value)]
    return [type(value).__name__, sorted(attributes(value).items())]
