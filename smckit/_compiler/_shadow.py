"""A copy of all that a model's methods can reach, made as they reach it, in which they are traced.

The user's objects, functions and modules are never handed a stand-in and never changed. A function
is copied with other globals, an object is replaced by a proxy, and a list or dict by a copy. So a
side effect lands on a copy, where it is noticed, and a cache is passed by.
"""

import collections
import copy
import dataclasses
import datetime
import functools
import operator
import types
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from smckit._base._stand_in import StandIn
from smckit._compiler import _libraries
from smckit._compiler._arrays import holds_stand_ins
from smckit._compiler._cells import Column
from smckit._compiler._libraries import METHOD_TYPES, is_library, package_of
from smckit._compiler._proxies import (
    CACHED,
    MISSING,
    ProxyClass,
    can_proxy,
    is_plain_class,
    pin,
    proxy_class,
    proxy_of,
    traced_replace,
    traced_super,
)
from smckit._compiler._recording import changes, recording, refuse
from smckit._compiler._tables import Table

_ATOMS = frozenset({float, int, bool, str, bytes, complex, type(None), np.float64, np.int64, range})
_CHECKED = (
    *(list, dict, set, tuple, frozenset, types.FunctionType, types.MethodType, types.ModuleType),
    *(types.BuiltinFunctionType, np.generic, np.dtype, datetime.date, datetime.timedelta, str),
)
_LARGEST_GUARDED = 2**18  # bytes of an array
_adapted: dict[int, tuple[Any, Any]] = {}  # the libraries' functions, which no model changes


class Shadow:
    """The copy. Call it with anything of the user's, to get what a traced method sees instead.

    One that is ``guarded`` can tell later whether all that it copied is still the same.
    """

    def __init__(self, *, guarded: bool = False) -> None:
        self._guards: list[tuple[Callable[[], list[Any]], list[Any]]] | None = (
            [] if guarded else None
        )
        self._arrays: list[tuple[np.ndarray, bytes]] = []
        self._known: dict[int, tuple[Any, Any]] = {}
        self._watched: list[tuple[str, Callable[[], list[Any]], list[Any]]] = []

    def __call__(self, value: Any, name: str = "an object") -> Any:
        if type(value) in _ATOMS:
            return value
        known = self._known.get(id(value)) or _adapted.get(id(value))
        if known:
            return known[1]
        copied = self._keep(value, self._copied(value, name))
        if self._guards is not None and not _is_checked(value, copied):
            self._guards = None
        return copied

    def with_parameters(self, model: Any, parameters: dict[str, tuple[Column, type]]) -> Any:
        """The model's copy, in which these attributes are stand-ins."""
        if type(type(self(model))) is not ProxyClass:
            pin(parameters)
            return self(model)
        return proxy_of(model, new=False, parameters=parameters)

    def side_effect(self) -> str | None:
        """What a method has changed, that was there before it ran."""
        for name, contents, before in self._watched:
            now = contents()
            if len(now) != len(before) or not all(map(operator.is_, now, before)):
                return name
        return None

    def guard(self, contents: Callable[[], list[Any]] | None) -> None:
        """Note objects of the user's that were read. None is something that cannot be checked."""
        if contents is None:
            self._guards = None
        elif self._guards is not None:
            self._guards.append((contents, contents()))

    def is_current(self) -> bool:
        """Whether a new copy is sure to be the same as this."""
        for contents, before in self._guards or ():
            now = contents()
            if len(now) != len(before) or not all(map(operator.is_, now, before)):
                return False
        return self._guards is not None and all(a.tobytes() == old for a, old in self._arrays)

    def open_up(self, function: Any) -> Any:
        """A numerical library's own Python function, set to run on stand-ins."""
        if not is_library(package_of(function)):
            return self(function)
        names = _Globals(function.__globals__, _BUILT_INS)
        return _rebuilt(function, names, function.__closure__, lambda value: value)

    def watch(self, name: str, contents: Callable[[], list[Any]]) -> None:
        """Report a side effect on ``name`` if these objects are ever replaced."""
        self._watched.append((name, contents, contents()))

    def _keep(self, value: Any, copied: Any) -> Any:
        self._known[id(value)] = value, copied
        return copied

    def _copied(self, value: Any, name: str) -> Any:
        kind = type(value)
        if isinstance(kind, ProxyClass) or kind is ProxyClass or issubclass(kind, StandIn):
            return value
        if kind is types.FunctionType and not is_library(package_of(value)):
            return self._function(value, library=False)
        if kind is np.ndarray:
            if self._guards is not None and value.nbytes <= _LARGEST_GUARDED:
                self._arrays.append((value, value.tobytes()))
            table = value.view(Table)
            table.setflags(write=False)
            return table
        if isinstance(value, list | dict | set | collections.deque | bytearray | tuple):
            return self._container(value, name)
        if kind is types.ModuleType:
            return _Module(value)
        owner = getattr(value, "__self__", None) if kind in METHOD_TYPES else None
        bound = owner is not None and type(owner) is not types.ModuleType
        package = package_of(owner if bound else value)
        if (replacement := _libraries.forbidden(value, package)) is not None:
            return replacement
        if value is dataclasses.replace:
            return traced_replace
        if kind is np.vectorize:
            return _libraries.Function(value)
        if package.partition(".")[0] in _libraries.NUMERICAL and not isinstance(owner, np.ndarray):
            if bound and (law := _libraries.adapted(owner)) is not owner:
                return getattr(law, value.__name__)
            adapted = _libraries.adapted(value)
            if type(adapted) is _libraries.Function and not bound and hasattr(value, "__name__"):
                _adapted[id(value)] = value, adapted
            return adapted
        if kind is types.MethodType:
            return types.MethodType(self(value.__func__), self(owner, name))
        if bound:
            return getattr(self(owner, name), value.__name__)
        return self._callable_or_object(value, name, is_library(package))

    def _callable_or_object(self, value: Any, name: str, library: bool) -> Any:
        kind = type(value)
        if kind is types.FunctionType:
            wrapped = getattr(value, "__wrapped__", None)
            return self._function(value, library) if wrapped or not library else value
        if kind is CACHED:
            return _Cached(value)
        if kind is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
            return _Cached(value, value.py_func)
        if library and isinstance(value, Iterator):
            return _libraries.Forbidden(
                value, f"it takes the next item of {name}, a state of its own"
            )
        if isinstance(value, type):
            return proxy_class(cast(Any, value)) if is_plain_class(value) else value
        if kind is types.SimpleNamespace or (not library and can_proxy(cast(Any, kind))):
            return proxy_of(value, new=False)
        return value

    def _container(self, value: Any, name: str) -> Any:
        if isinstance(value, tuple):
            parts = [self(part, name) for part in value]
            if all(map(operator.is_, parts, value)):
                return value
            return tuple.__new__(type(value), parts)
        own = self._keep(value, copy.copy(value))
        self.guard(lambda: [*value, *(value.values() if isinstance(value, dict) else ())])
        if isinstance(own, dict):
            for key, part in value.items():
                if type(part) not in _ATOMS:
                    own[key] = self(part, name)
            self.watch(name, lambda: [*own, *own.values()])
            return own
        if isinstance(own, list | collections.deque) and not _ATOMS.issuperset(map(type, own)):
            for k, part in enumerate(value):
                own[k] = self(part, name)
        self.watch(name, lambda: list(own))
        return own

    def _function(self, function: Any, library: bool) -> Any:
        code, names = function.__code__, function.__globals__
        if not library:
            built_ins = _BUILT_INS if _libraries.asks_for_types(code) else _WITH_CONVERSIONS
            names = _Globals(names, built_ins)
            self.watch("a global variable", names.assigned)
        self.guard(lambda: _parts_of(function))
        cells = tuple(types.CellType() for _ in code.co_freevars)
        own = self._keep(function, _rebuilt(function, names, cells, self))
        for name, cell, real in zip(
            code.co_freevars, cells, function.__closure__ or (), strict=True
        ):
            if (contents := _contents(real)) is not MISSING:
                cell.cell_contents = self(contents, name)
            self.watch(name, lambda cell=cell: [_contents(cell)])  # type: ignore[misc]
        vars(own).update({key: self(value, key) for key, value in vars(function).items()})
        self.watch(f"an attribute of {function.__name__}", lambda: list(vars(own).values()))
        return own


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return MISSING


def _parts_of(function: Any) -> list[Any]:
    held = [*map(_contents, function.__closure__ or ()), *vars(function).values()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *held]


def _is_checked(value: Any, copied: Any) -> bool:
    """Whether a change in the object would be seen by the guards, or cannot happen."""
    if type(value) is np.ndarray:
        return value.nbytes <= _LARGEST_GUARDED and value.dtype != object
    if isinstance(value, type):
        return copied is not value or is_library(package_of(value))
    return isinstance(value, _CHECKED) or type(type(copied)) is ProxyClass or id(value) in _adapted


def _rebuilt(function: Any, names: dict[str, Any], cells: Any, convert: Any) -> Any:
    own = types.FunctionType(function.__code__, names, function.__name__, None, cells)
    own.__defaults__ = function.__defaults__ and tuple(map(convert, function.__defaults__))
    if function.__kwdefaults__:
        own.__kwdefaults__ = {key: convert(value) for key, value in function.__kwdefaults__.items()}
    return own


class _Globals(dict[str, Any]):
    """A module's names. It holds only those that the function itself assigns."""

    def __init__(self, real: dict[str, Any], built_ins: dict[str, Any]) -> None:
        super().__init__(__builtins__=built_ins, __name__=real.get("__name__"))
        self["__package__"], self._real = real.get("__package__"), real

    def __missing__(self, name: str) -> Any:
        shadow, real = recording().shadow, self._real
        shadow.guard(lambda: [real.get(name)])
        return shadow(real[name], name)

    def assigned(self) -> list[Any]:
        return [name for name in self if not name.startswith("__")]


class _Module:
    def __init__(self, real: types.ModuleType) -> None:
        vars(self)["_real"] = real

    def __getattr__(self, name: str) -> Any:
        shadow, real = recording().shadow, self._real
        value = vars(self)[name] = shadow(getattr(real, name), name)
        shadow.guard(lambda: [getattr(real, name, None)])
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        refuse(changes(f"{self._real.__name__}.{name}"), impure=True)


class _Cached:
    """A function under ``lru_cache`` or numba. With a stand-in, it runs as plain Python."""

    def __init__(self, real: Any, source: Any = None) -> None:
        self._real, self._source, self._cached = real, source or real.__wrapped__, source is None

    def __call__(self, *args: Any, **options: Any) -> Any:
        shadow, given = recording().shadow, [*args, *options.values()]
        if self._cached and _ATOMS.issuperset(map(type, given)):
            return shadow(self._real(*args, **options), "a cached value")
        if self._cached or holds_stand_ins(given) or "random" in self._source.__code__.co_names:
            return shadow(self._source)(*args, **options)
        return _libraries.Function(self._real)(*args, **options)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)


def _import(*args: Any, **options: Any) -> Any:
    return recording().shadow(__import__(*args, **options))


_BUILT_INS = _libraries.BUILT_INS | {"super": traced_super, "__import__": _import}
_WITH_CONVERSIONS = _BUILT_INS | _libraries.CONVERSIONS
