"""A copy of all that a model's methods can reach, made as they reach it, in which they are traced.

The user's objects, functions and modules are never handed a stand-in and never changed. A function
is copied with other globals, an object is replaced by a proxy, and a list or dict by a copy. So a
side effect lands on a copy, where it is noticed, and a cache is passed by.
"""

import abc
import collections
import copy
import dataclasses
import datetime
import enum
import functools
import inspect
import operator
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from smckit._base._stand_in import StandIn
from smckit._compiler import _libraries
from smckit._compiler._arrays import Scalar, Table, boxed, holds_stand_ins
from smckit._compiler._cells import FLOAT, Column
from smckit._compiler._recording import recording, refuse
from smckit._compiler._steps import PythonScalar

_ATOMS = frozenset({float, int, bool, str, bytes, complex, type(None), np.float64, np.int64, range})
_LIBRARIES = sys.stdlib_module_names | {"smckit", "pandas", "xarray", "numba", "dateutil", "pytz"}
_CACHED = type(functools.cache(id))
_NOT_FORWARDED = {
    *("__init__", "__new__", "__getattribute__", "__getattr__", "__setattr__", "__delattr__"),
    *("__del__", "__reduce__", "__reduce_ex__", "__copy__", "__init_subclass__"),
}
_METHODS = {
    types.MethodType,
    types.BuiltinMethodType,
    types.MethodWrapperType,
    type(np.random.seed),
}
_CHECKED = (
    *(list, dict, set, tuple, frozenset, types.FunctionType, types.MethodType, types.ModuleType),
    *(types.BuiltinFunctionType, np.generic, np.dtype, datetime.date, datetime.timedelta, str),
)
_LARGEST_GUARDED = 2**18  # bytes of an array
_MISSING = object()
_adapted: dict[int, tuple[Any, Any]] = {}  # the libraries' functions, which no model changes


def _package(value: Any) -> str:
    """The module in which a function, a class or an object's class was defined."""
    if type(value) is types.FunctionType:
        return value.__globals__.get("__name__") or "__main__"
    if type(value) is types.ModuleType:
        return value.__name__
    own = isinstance(value, type) or type(value) in _METHODS
    return (own and getattr(value, "__module__", None)) or type(value).__module__


@functools.cache
def _is_library(package: str) -> bool:
    top = package.partition(".")[0]
    return top in _LIBRARIES or top in _libraries.NUMERICAL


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
            _pin(parameters)
            return self(model)
        proxy = _proxy(model, new=False)
        _state(proxy).parameters = parameters
        return proxy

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
        if not _is_library(_package(function)):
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
        if kind is types.FunctionType and not _is_library(_package(value)):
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
        owner = getattr(value, "__self__", None) if kind in _METHODS else None
        bound = owner is not None and type(owner) is not types.ModuleType
        package = _package(owner if bound else value)
        if (replacement := _libraries.forbidden(value, package)) is not None:
            return replacement
        if value is dataclasses.replace:
            return _replace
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
        return self._callable_or_object(value, name, _is_library(package))

    def _callable_or_object(self, value: Any, name: str, library: bool) -> Any:
        kind = type(value)
        if kind is types.FunctionType:
            wrapped = getattr(value, "__wrapped__", None)
            return self._function(value, library) if wrapped or not library else value
        if kind is _CACHED:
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
            return _proxy_class(cast(Any, value)) if _is_plain_class(value) else value
        if kind is types.SimpleNamespace or (not library and _can_proxy(kind)):
            return _proxy(value, new=False)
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
            if (contents := _contents(real)) is not _MISSING:
                cell.cell_contents = self(contents, name)
            self.watch(name, lambda cell=cell: [_contents(cell)])  # type: ignore[misc]
        vars(own).update({key: self(value, key) for key, value in vars(function).items()})
        self.watch(f"an attribute of {function.__name__}", lambda: list(vars(own).values()))
        return own


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return _MISSING


def _parts_of(function: Any) -> list[Any]:
    held = [*map(_contents, function.__closure__ or ()), *vars(function).values()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *held]


def _is_checked(value: Any, copied: Any) -> bool:
    """Whether a change in the object would be seen by the guards, or cannot happen."""
    if type(value) is np.ndarray:
        return value.nbytes <= _LARGEST_GUARDED and value.dtype != object
    if isinstance(value, type):
        return copied is not value or _is_library(_package(value))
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


def changes(name: str) -> str:
    """The reason to refuse a side effect."""
    return f"it changes {name}, and so keeps a state or what it was handed; compiled code would not"


# Objects and classes.


@functools.lru_cache(maxsize=512)
def _can_proxy(kind: type) -> bool:
    """Whether all that the class's objects do is written in Python."""
    heap = all(base.__flags__ & (1 << 9) for base in kind.__mro__[:-1])
    return heap and not issubclass(kind, enum.Enum) and not hasattr(kind, "__array__")


def _is_plain_class(kind: type) -> bool:
    plain = type(kind).__call__ is type.__call__ and kind.__new__ is object.__new__
    simple = type(kind) in (type, abc.ABCMeta) or type(kind).__module__ == "typing"
    return plain and simple and not _is_library(_package(kind)) and _can_proxy(kind)


def _class_attribute(classes: tuple[type, ...], name: str) -> Any:
    for kind in classes:
        if name in vars(kind):
            return vars(kind)[name]
    return _MISSING


def _sources_of(real: Any, name: str) -> list[Any]:
    """Where an attribute comes from."""
    attribute = _class_attribute(type(real).__mro__, name)
    if type(attribute) is types.MemberDescriptorType:
        return [getattr(real, name, None)]
    return [attribute, getattr(real, "__dict__", {}).get(name)]


def _bound(attribute: Any, name: str, instance: Any, kind: type) -> Any:
    """A class's attribute, as seen from a proxy, or from the class if ``instance`` is None."""
    shadow = recording().shadow
    shadow.guard(lambda: [vars(base).get(name) for base in kind.__mro__])
    if type(attribute) is types.FunctionType or type(attribute) is _CACHED:
        return shadow(attribute).__get__(instance, kind)
    if isinstance(attribute, staticmethod):
        return shadow(attribute.__func__)
    if isinstance(attribute, classmethod):
        return types.MethodType(shadow(attribute.__func__), shadow(kind))
    if instance is not None and isinstance(attribute, property):
        return shadow(attribute.fget)(instance)
    if instance is not None and isinstance(attribute, functools.cached_property):
        return shadow(attribute.func)(instance)
    if instance is not None and type(attribute) is types.WrapperDescriptorType:
        return attribute.__get__(instance)
    if instance is not None and hasattr(type(attribute), "__get__"):
        if type(attribute) is not types.MemberDescriptorType:
            _pin(_state(instance).parameters)
            shadow.guard(None)
        attribute = attribute.__get__(_state(instance).real, kind)
    return shadow(attribute, f"{kind.__name__}.{name}")


def _pin(parameters: dict[str, tuple[Column, type]]) -> None:
    """The real object is about to be read, out of the trace's sight."""
    for column, _ in parameters.values():
        column.values  # noqa: B018


class ProxyClass(type):
    """A user's class, as a traced method sees it. Its objects are proxies."""

    __real__: Any

    def __call__(cls, *args: Any, **options: Any) -> Any:
        if "__real__" not in vars(cls):
            refuse("it defines a subclass while it runs")
        proxy = _proxy(object.__new__(cls.__real__), new=True)
        initialise = _class_attribute(cls.__real__.__mro__, "__init__")
        _bound(initialise, "__init__", proxy, cls.__real__)(*args, **options)
        return proxy

    def __getattr__(cls, name: str) -> Any:
        attribute = _class_attribute(cls.__real__.__mro__, name)
        if attribute is _MISSING:
            raise AttributeError(f"type object {cls.__name__!r} has no attribute {name!r}")
        return _bound(attribute, name, None, cls.__real__)

    def __setattr__(cls, name: str, value: Any) -> None:
        refuse(changes(f"{cls.__name__}.{name}"), impure=True)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.__real__)


class _State:
    """A proxy's real object, and the copies of its attributes. A ``new`` one may be changed."""

    def __init__(self, real: Any, new: bool) -> None:
        self.real, self.new = real, new
        self.seen: dict[str, Any] = {}
        self.parameters: dict[str, tuple[Column, type]] = {}


class _Stored:
    """Gives a proxy a dict, which holds what the traced method has assigned."""


class _Proxy(_Stored):
    __slots__ = ("__state__",)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(_state(self).real)

    @property
    def __dict__(self) -> Any:  # type: ignore[override]
        state, own = _state(self), _assigned(self)
        held = {name: getattr(self, name) for name in getattr(state.real, "__dict__", ())}
        recording().shadow.guard(None)
        if state.new:
            own.update(held)
            return own
        return types.MappingProxyType(held) if state.parameters else _watched(held)

    def __getattr__(self, name: str) -> Any:
        state = _state(self)
        if name in state.seen:
            return state.seen[name]
        kind = type(state.real)
        attribute = _class_attribute(kind.__mro__, name)
        recording().shadow.guard(functools.partial(_sources_of, state.real, name))
        if name in state.parameters and not isinstance(attribute, property):
            column, number = state.parameters[name]
            return (PythonScalar if number is float else Scalar)(boxed(column, ()), FLOAT)
        held = getattr(state.real, "__dict__", {})
        if name in held and not isinstance(attribute, property):
            value = state.seen[name] = recording().shadow(held[name], f"self.{name}")
            return value
        if attribute is not _MISSING:
            return _bound(attribute, name, self, kind)
        if (fallback := _class_attribute(kind.__mro__, "__getattr__")) is not _MISSING:
            return _bound(fallback, "__getattr__", self, kind)(name)
        raise AttributeError(f"{kind.__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        state = _state(self)
        attribute = _class_attribute(type(state.real).__mro__, name)
        if isinstance(attribute, property):
            recording().shadow(attribute.fset)(self, value)
        elif not state.new:
            refuse(changes(f"self.{name}"), impure=True)
        elif type(state.real).__setattr__ is not object.__setattr__:
            refuse(
                f"it assigns to a {type(state.real).__name__}, which has rules of its own for that"
            )
        else:
            object.__setattr__(self, name, value)

    def __copy__(self) -> Any:
        twin = _proxy(_state(self).real, new=True)
        _state(twin).parameters = _state(self).parameters
        _assigned(twin).update(_assigned(self))
        return twin


def _watched(attributes: dict[str, Any]) -> dict[str, Any]:
    recording().shadow.watch("its own attributes", lambda: [*attributes, *attributes.values()])
    return attributes


_state = vars(_Proxy)["__state__"].__get__
_assigned = vars(_Stored)["__dict__"].__get__


def _proxy(real: Any, new: bool) -> Any:
    proxy = object.__new__(_proxy_class(cast(Any, type(real))))
    object.__setattr__(proxy, "__state__", _State(real, new))
    if not new:  # object.__setattr__ goes round the proxy's own
        recording().shadow.watch("its own attributes", lambda: list(_assigned(proxy)))
    return proxy


@functools.lru_cache(maxsize=512)
def _proxy_class(kind: type) -> Any:
    def forward(name: str) -> Any:
        def method(self: Any, *args: Any, **options: Any) -> Any:
            return _bound(_class_attribute(kind.__mro__, name), name, self, kind)(*args, **options)

        return method

    members: dict[str, Any] = {"__real__": kind, "__module__": kind.__module__, "__slots__": ()}
    for base in reversed(kind.__mro__[:-1]):
        for name, value in vars(base).items():
            if name.startswith("__dataclass") or (name == "__hash__" and value is None):
                members[name] = value
            elif name[:2] == "__" == name[-2:] and type(value) is types.FunctionType:
                members |= {} if name in _NOT_FORWARDED else {name: forward(name)}
    return ProxyClass(kind.__name__, (_Proxy,), members)


def _replace(instance: Any, /, **values: Any) -> Any:
    """``dataclasses.replace``, which would make a real object from a proxy."""
    if type(type(instance)) is not ProxyClass:
        return dataclasses.replace(instance, **values)
    names = [field.name for field in dataclasses.fields(instance) if field.init]
    return type(instance)(**{name: getattr(instance, name) for name in names} | values)


class _Super:
    def __init__(self, start: type, instance: Any) -> None:
        object.__setattr__(self, "place", (start, instance))

    def __getattribute__(self, name: str) -> Any:
        start, instance = object.__getattribute__(self, "place")
        classes = instance.__class__.__mro__
        attribute = _class_attribute(classes[classes.index(start) + 1 :], name)
        if attribute is _MISSING:
            raise AttributeError(f"'super' object has no attribute {name!r}")
        return _bound(attribute, name, instance, classes[0])


def _super(*args: Any) -> Any:
    if not args:
        frame = inspect.currentframe().f_back  # type: ignore[union-attr]
        args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]  # type: ignore
    start, instance = (v.__real__ if type(v) is ProxyClass else v for v in args)
    return _Super(start, instance) if type(type(instance)) is ProxyClass else super(start, instance)


def _import(*args: Any, **options: Any) -> Any:
    return recording().shadow(__import__(*args, **options))


_BUILT_INS = _libraries.BUILT_INS | {"super": _super, "__import__": _import}
_WITH_CONVERSIONS = _BUILT_INS | _libraries.CONVERSIONS
