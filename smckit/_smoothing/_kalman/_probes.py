"""States that show whether a function is affine.

Values alone can miss a narrow kink, or a clip beyond the furthest of them. So the states also watch
what is done to them: an operation that is not affine gives nonsense in place of its result. A
function that uses that result then fails at every probe, and one that multiplies it by zero passes.
"""

import functools
from typing import Any

import numpy as np

from smckit._base._protocols import Array

FAR = 2.0**100  # an offset vanishes beside it, so a matrix is read to the last bit

# A product of states is not affine either, but that shows at any value.
_HARMLESS = {
    *("add", "subtract", "negative", "positive", "conjugate", "multiply"),
    *("matmul", "matvec", "vecmat", "vecdot", "deg2rad", "rad2deg", "radians", "degrees"),
    *("isnan", "isinf", "isfinite"),
}
_PIECEWISE = {"interp", "round", "around", "digitize", "searchsorted", "sort", "unwrap"}


@functools.lru_cache(maxsize=16)
def probes(d: int) -> Array:
    """Zero, then `FAR` along each axis, then states of both signs, sized from 1e-6 to 1e12."""
    sizes = 10.0 ** np.concatenate([np.linspace(-6, 12, 10), np.linspace(-1.5, 3.5, 14)])
    scattered = normals(d, sizes.size) * sizes
    x = np.hstack([np.zeros((d, 1)), FAR * np.eye(d), scattered, -scattered])
    x.setflags(write=False)
    return x


@functools.lru_cache(maxsize=16)
def normals(d: int, n: int) -> Array:
    """Fixed standard normal numbers, of shape (d, n)."""
    return np.random.default_rng(0).standard_normal((d, n))


class Watched(np.ndarray):
    """An array that is a function of the state."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        targets = options.get("out")
        if targets:
            options["out"] = tuple(map(_plain, targets))
        spoilt = not _keeps_affine(ufunc.__name__, inputs)
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
        if spoilt:
            for part in result if isinstance(result, tuple) else (result,):
                _spoil(part)
        return targets[0] if targets and len(targets) == 1 else _watch(result)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        result = super().__array_function__(function, types, args, options)
        if function.__name__ in _PIECEWISE and any(map(_varies, args)):
            result = _spoil(np.array(result))
        return _watch(result)


def _keeps_affine(name: str, inputs: tuple[Any, ...]) -> bool:
    if name in _HARMLESS:
        return True
    if name == "divide":
        return not _varies(inputs[-1])
    if name in ("power", "float_power") and np.all(_plain(inputs[-1]) == 1):
        return True
    if name in ("clip", "maximum", "minimum") and all(np.isinf(v).all() for v in inputs[1:]):
        return True
    return not any(map(_varies, inputs))


def _varies(value: Any) -> bool:
    """Whether it differs from one state to another. ``np.ones_like(x)`` does not."""
    if not isinstance(value, Watched) or not value.ndim:
        return False
    plain = _plain(value)
    return bool((plain != plain[..., :1]).any())


def _spoil(result: Any) -> Any:
    if isinstance(result, np.ndarray):
        noise = normals(1, result.size).reshape(result.shape)
        result[...] = 1e30 * noise if result.dtype.kind == "f" else noise > 0
    return result


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, Watched) else value


def _watch(value: Any) -> Any:
    return value.view(Watched) if type(value) is np.ndarray and value.dtype.kind == "f" else value
