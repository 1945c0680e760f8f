"""A user's objects and classes, as a traced method sees them. Each attribute is shadowed."""

import abc
import dataclasses
import enum
import functools
import inspect
import types
from typing import Any, cast

from smckit._compiler._arrays import Scalar, boxed
from smckit._compiler._cells import FLOAT, Column
from smckit._compiler._libraries import is_library, package_of
from smckit._compiler._recording import changes, recording, refuse
from smckit._compiler._steps import PythonScalar

CACHED = type(functools.cache(id))
_NOT_FORWARDED = {
    *("__init__", "__new__", "__getattribute__", "__getattr__", "__setattr__", "__delattr__"),
    *("__del__", "__reduce__", "__reduce_ex__", "__copy__", "__init_subclass__"),
}
MISSING = object()

Parameters = dict[str, tuple[Column, type]]


@functools.lru_cache(maxsize=512)
def can_proxy(kind: type) -> bool:
    """Whether all that the class's objects do is written in Python."""
    heap = all(base.__flags__ & (1 << 9) for base in kind.__mro__[:-1])
    return heap and not issubclass(kind, enum.Enum) and not hasattr(kind, "__array__")


def is_plain_class(kind: type) -> bool:
    """Whether the class is the user's, and makes its objects in the usual way."""
    plain = type(kind).__call__ is type.__call__ and kind.__new__ is object.__new__
    simple = type(kind) in (type, abc.ABCMeta) or type(kind).__module__ == "typing"
    return plain and simple and not is_library(package_of(kind)) and can_proxy(kind)


def _class_attribute(classes: tuple[type, ...], name: str) -> Any:
    for kind in classes:
        if name in vars(kind):
            return vars(kind)[name]
    return MISSING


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
    if type(attribute) is types.FunctionType or type(attribute) is CACHED:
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
            pin(_state(instance).parameters)
            shadow.guard(None)
        attribute = attribute.__get__(_state(instance).real, kind)
    return shadow(attribute, f"{kind.__name__}.{name}")


def pin(parameters: Parameters) -> None:
    """The real object is about to be read, out of the trace's sight."""
    for column, _ in parameters.values():
        column.values  # noqa: B018


class ProxyClass(type):
    """A user's class, as a traced method sees it. Its objects are proxies."""

    __real__: Any

    def __call__(cls, *args: Any, **options: Any) -> Any:
        if "__real__" not in vars(cls):
            refuse("it defines a subclass while it runs")
        proxy = proxy_of(object.__new__(cls.__real__), new=True)
        initialise = _class_attribute(cls.__real__.__mro__, "__init__")
        _bound(initialise, "__init__", proxy, cls.__real__)(*args, **options)
        return proxy

    def __getattr__(cls, name: str) -> Any:
        attribute = _class_attribute(cls.__real__.__mro__, name)
        if attribute is MISSING:
            raise AttributeError(f"type object {cls.__name__!r} has no attribute {name!r}")
        return _bound(attribute, name, None, cls.__real__)

    def __setattr__(cls, name: str, value: Any) -> None:
        refuse(changes(f"{cls.__name__}.{name}"), impure=True)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.__real__)


class _State:
    """A proxy's real object, and the copies of its attributes. A ``new`` one may be changed."""

    def __init__(self, real: Any, new: bool, parameters: Parameters) -> None:
        self.real, self.new, self.parameters = real, new, parameters
        self.seen: dict[str, Any] = {}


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
        if attribute is not MISSING:
            return _bound(attribute, name, self, kind)
        if (fallback := _class_attribute(kind.__mro__, "__getattr__")) is not MISSING:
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
        twin = proxy_of(_state(self).real, new=True, parameters=_state(self).parameters)
        _assigned(twin).update(_assigned(self))
        return twin


def _watched(attributes: dict[str, Any]) -> dict[str, Any]:
    recording().shadow.watch("its own attributes", lambda: [*attributes, *attributes.values()])
    return attributes


_state = vars(_Proxy)["__state__"].__get__
_assigned = vars(_Stored)["__dict__"].__get__


def proxy_of(real: Any, new: bool, parameters: Parameters | None = None) -> Any:
    """A proxy, whose ``parameters`` are stand-ins. A ``new`` one may be changed."""
    proxy = object.__new__(proxy_class(cast(Any, type(real))))
    object.__setattr__(proxy, "__state__", _State(real, new, parameters or {}))
    if not new:  # object.__setattr__ goes round the proxy's own
        recording().shadow.watch("its own attributes", lambda: list(_assigned(proxy)))
    return proxy


@functools.lru_cache(maxsize=512)
def proxy_class(kind: type) -> Any:
    """The class of the proxies for this class's objects."""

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


def traced_replace(instance: Any, /, **values: Any) -> Any:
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
        if attribute is MISSING:
            raise AttributeError(f"'super' object has no attribute {name!r}")
        return _bound(attribute, name, instance, classes[0])


def traced_super(*args: Any) -> Any:
    """``super``, which would not take a proxy."""
    if not args:
        frame = inspect.currentframe().f_back  # type: ignore[union-attr]
        args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]  # type: ignore
    start, instance = (v.__real__ if type(v) is ProxyClass else v for v in args)
    return _Super(start, instance) if type(type(instance)) is ProxyClass else super(start, instance)
