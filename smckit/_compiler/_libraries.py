"""NumPy, scipy, ``math`` and the built-ins, as a traced method sees them.

Functions such as ``np.zeros`` and ``len`` cannot be overridden by their arguments, so the method is
given wrappers. Those call the real thing unless a stand-in takes part.
"""

import builtins
import functools
import random
import sys
import types
from typing import Any

import numpy as np

from smckit._base._stand_in import StandIn
from smckit._compiler._arrays import Scalar, Selection, Traced, holds_stand_ins, traced
from smckit._compiler._count import Count
from smckit._compiler._functions import call
from smckit._compiler._generator import Draws, own_draws
from smckit._compiler._indexing import Positions
from smckit._compiler._recording import refuse
from smckit._compiler._steps import by_step
from smckit._compiler._tables import Table, fresh

NUMERICAL = frozenset({"numpy", "scipy", "math"})
_LIBRARIES = sys.stdlib_module_names | {"smckit", "pandas", "xarray", "numba", "dateutil", "pytz"}
METHOD_TYPES = {
    types.MethodType,
    types.BuiltinMethodType,
    types.MethodWrapperType,
    type(np.random.seed),
}


def package_of(value: Any) -> str:
    """The module in which a function, a class or an object's class was defined."""
    if type(value) is types.FunctionType:
        return value.__globals__.get("__name__") or "__main__"
    if type(value) is types.ModuleType:
        return value.__name__
    own = isinstance(value, type) or type(value) in METHOD_TYPES
    return (own and getattr(value, "__module__", None)) or type(value).__module__


@functools.cache
def is_library(package: str) -> bool:
    """Whether a module is known not to be the user's."""
    top = package.partition(".")[0]
    return top in _LIBRARIES or top in NUMERICAL


class Forbidden:
    """Takes the place of what makes a method impure. It may be held, but not used."""

    def __init__(self, real: Any, reason: str) -> None:
        self._real, self._reason = real, reason

    def __call__(self, *args: Any, **options: Any) -> Any:
        if self._real is np.random.default_rng and args and isinstance(args[0], Draws):
            return args[0]
        refuse(self._reason, impure=True)

    __next__ = __iter__ = __array__ = __call__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return Forbidden(getattr(self._real, name), self._reason)

    def __instancecheck__(self, value: Any) -> bool:
        if isinstance(value, Draws):
            return self._real is np.random.Generator
        own = value._real if type(value) is Forbidden else value  # noqa: SLF001 (of this class)
        return isinstance(own, self._real)


def forbidden(value: Any, package: str) -> Forbidden | None:
    """The replacement for a source of random numbers or of the time; None for anything else."""
    if package.startswith("numpy.random") or package in ("random", "_random", "secrets", "uuid"):
        owner = getattr(value, "__self__", None)
        if owner is np.random.random.__self__ or any(value is f for f in _GLOBAL_FUNCTIONS):  # type: ignore
            return Forbidden(value, own_draws("NumPy's global generator"))
        if owner is random.random.__self__:  # type: ignore[attr-defined]
            return Forbidden(value, own_draws("Python's global generator"))
        return Forbidden(value, own_draws(None))
    if package == "time":
        return Forbidden(value, "it reads the computer's clock")
    return None


_GLOBAL_FUNCTIONS = (np.random.seed, np.random.sample, np.random.ranf)


class Function:
    """A function or ufunc of a numerical library."""

    def __init__(self, real: Any) -> None:
        self.real = real

    def __call__(self, *args: Any, **options: Any) -> Any:
        real = self.real
        if holds_stand_ins(args) or (options and holds_stand_ins([*options.values()])):
            if not isinstance(getattr(real, "__self__", real), np.ufunc):
                return call(real, tuple(map(_unwrapped, args)), options)
            args = tuple(traced(v) if _is_list_of_stand_ins(v) else v for v in args)
            return real(*args, **options)
        return _lent(real(*map(_unwrapped, args), **options), args)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.real, name)
        return Function(value) if callable(value) and not name.startswith("_") else value

    def __eq__(self, other: object) -> bool:
        return self.real == _unwrapped(other)

    def __hash__(self) -> int:
        return hash(self.real)


def _is_list_of_stand_ins(value: Any) -> bool:
    return type(value) is Count or (isinstance(value, list | tuple) and holds_stand_ins(value))


def _unwrapped(value: Any) -> Any:
    return value.real if type(value) is Function else _NUMBERS.get(id(value), value)


def _lent(result: Any, args: tuple[Any, ...]) -> Any:
    """A real result, in the form that stand-ins can index."""
    if type(result) is np.ndarray:
        shared = result.base is not None or any(result is given for given in args)
        return result.view(Table) if shared else fresh(result)
    if type(result) in (tuple, list):
        return type(result)(_lent(part, args) for part in result)
    return result


class _Joiner:
    """``np.r_`` or ``np.c_``."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getitem__(self, key: Any) -> Any:
        if not holds_stand_ins(key):
            return _lent(self._real[key], ())
        parts = [traced(part) for part in (key if type(key) is tuple else (key,))]
        if self._real is np.c_:
            return np.column_stack(parts)
        return np.concatenate([np.atleast_1d(part) for part in parts])


def adapted(value: Any) -> Any:
    """A numerical library's object, as a traced method sees it."""
    if value is np.r_ or value is np.c_:
        return _Joiner(value)
    if not isinstance(value, type) and hasattr(value, "rvs"):
        from smckit._compiler._scipy import adapted_law  # which imports scipy

        return adapted_law(value)
    if isinstance(value, type) or not callable(value):
        return value
    return value if isinstance(value, np.poly1d) else Function(value)


# The built-ins.


def _len(value: Any) -> Any:
    return value.shape[0] if type(value) in (Traced, Positions) and value.ndim else len(value)


def _isinstance(value: Any, kinds: Any) -> bool:
    if type(kinds) is tuple:
        return any(_isinstance(value, kind) for kind in kinds)
    if not isinstance(value, StandIn) or isinstance(value, Draws):
        return isinstance(value, kinds)
    if isinstance(value, Traced | Positions | Selection):
        return issubclass(value.real_type() if isinstance(value, Scalar) else np.ndarray, kinds)
    return issubclass(int, kinds)


def _extreme(real: Any) -> Any:
    @functools.wraps(real)
    def run(*args: Any, **options: Any) -> Any:
        numbers = all(isinstance(value, Scalar | int | float) for value in args)
        if len(args) > 1 and numbers and not options and holds_stand_ins(args):
            return by_step(real, *args)
        return real(*args, **options)

    return run


class _Number(type):
    """``float`` or ``int``, for which a step's value need not be the same at every step."""

    real_type: type

    def __call__(cls, *args: Any, **options: Any) -> Any:
        if len(args) == 1 and type(args[0]) is Count and cls.real_type is int:
            return args[0]
        if len(args) == 1 and isinstance(args[0], Traced) and args[0].axis is None:
            return by_step(cls.real_type, *args)
        return cls.real_type(*args, **options)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.real_type)

    def __subclasscheck__(cls, kind: type) -> bool:
        return issubclass(kind, cls.real_type)

    def __eq__(cls, other: object) -> bool:
        return other is cls or cls.real_type == other

    def __hash__(cls) -> int:
        return hash(cls.real_type)


def _number(kind: type) -> type:
    return _Number(kind.__name__, (kind,), {"real_type": kind, "dtype": np.dtype(kind)})


BUILT_INS: dict[str, Any] = vars(builtins) | {
    "len": _len,
    "isinstance": _isinstance,
    "max": _extreme(max),
    "min": _extreme(min),
    "print": Forbidden(print, "it prints, and compiled code would not"),
}
# Code that looks at ``type(...)`` could tell these from the real ones, and does not get them.
CONVERSIONS = {kind.__name__: _number(kind) for kind in (float, int)}
_NUMBERS = {id(fake): fake.real_type for fake in CONVERSIONS.values()}  # type: ignore[attr-defined]


@functools.lru_cache(maxsize=4096)
def asks_for_types(code: types.CodeType) -> bool:
    """Whether this code, or any within it, names ``type`` or ``__class__``."""
    inner = (part for part in code.co_consts if isinstance(part, types.CodeType))
    return bool({"type", "__class__"} & set(code.co_names)) or any(map(asks_for_types, inner))
