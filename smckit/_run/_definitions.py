"""Makes sure that a worker's copy of the user's code is the caller's.

A class or function that can be imported is pickled as its name. A worker may know something else
by that name: it imported the module before a reload, it never saw a global change, or it has
another version installed. So each piece of work carries a record of what its names stand for. A
worker adopts the values in it, and refuses to run if any code differs.
"""

import contextlib
import functools
import hashlib
import importlib
import inspect
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from smckit._base._errors import SmcError

_LIBRARIES = frozenset({"numpy", "scipy", "pandas", "xarray", "numba", "joblib", "cloudpickle"})
_OWN = frozenset({"smckit", "smckit_plugins"})
_LARGE = 2**20  # bytes: a larger value is sent only once a worker is known to lack it
_NOT_VALUES = (np.random.Generator, np.random.RandomState, types.MemberDescriptorType)
_MISSING = object()


class Mismatch(SmcError):
    """A worker's code is not the caller's."""


class Entry(NamedTuple):
    """What one name stands for. ``value`` is its pickle, unless it is code or is too large."""

    digest: str
    is_code: bool
    value: bytes | None = None


Name = tuple[str, ...]  # a module, then attributes


class Definitions:
    """A record of some classes, functions and modules, and of all that they refer to."""

    def __init__(self, *, with_large: bool = False) -> None:
        self.entries: dict[Name, Entry] = {}
        self._with_large = with_large
        self._seen: dict[int, Any] = {}

    def add(self, thing: Any) -> None:
        """Take note of anything that is being pickled."""
        if id(thing) in self._seen:
            return
        self._seen[id(thing)] = thing
        is_module = isinstance(thing, types.ModuleType)
        module = thing.__name__ if is_module else getattr(thing, "__module__", None)
        if not isinstance(module, str) or not _is_importable(module):
            return
        package = module.partition(".")[0]
        if package in _LIBRARIES or package in sys.stdlib_module_names:
            return
        if package in _OWN or _is_installed(module):
            self._note((package, "__version__"), as_code=True)
        if package in _OWN:
            return
        path = () if is_module else tuple(getattr(thing, "__qualname__", "<>").split("."))
        if not is_module and _look_up((module, *path)) is not thing:
            return  # it is pickled whole
        if not (is_module or isinstance(thing, type)):
            self._note((module, *path))
        elif not (is_module and _is_installed(module)):
            for attribute in list(vars(thing)):
                self._note((module, *path, attribute))
            for base in getattr(thing, "__bases__", ()):
                self.add(base)

    def _note(self, name: Name, *, as_code: bool = False) -> None:
        thing = _look_up(name)
        if name in self.entries or thing is _MISSING:
            return
        if as_code:
            self.entries[name] = Entry(repr(thing), True)
        elif isinstance(thing, type | types.ModuleType):
            self.add(thing)
        elif (function := _function_of(thing)) is not None:
            self.entries[name] = Entry(_digest_of_code(function), True)
            self._follow(function)
        elif not (name[-1].startswith(("__", "_abc_")) or _is_installed(name[0])):
            self.add(type(thing))
            if (value := _pickled(thing)) is not None:
                sent = self._with_large or len(value) <= _LARGE
                self.entries[name] = Entry(_digest(value), False, value if sent else None)

    def _follow(self, function: types.FunctionType) -> None:
        """Take note of the globals that a function names, and of what it names within modules."""
        module = function.__globals__.get("__name__", "")
        if not _is_users(module):
            return
        names = sorted({name for code in _codes(function.__code__) for name in code.co_names})
        waiting, visited = [module], {module}
        while waiting:
            module = waiting.pop()
            for name in names:
                found = _look_up((module, name))
                if not isinstance(found, types.ModuleType):
                    self._note((module, name))
                elif found.__name__ not in visited and _is_users(found.__name__):
                    visited.add(found.__name__)
                    waiting.append(found.__name__)


def adopt(entries: dict[Name, Entry]) -> None:
    """In a worker: take the caller's values, or raise `Mismatch`."""
    for name, entry in entries.items():
        importlib.import_module(name[0])
        thing, label = _look_up(name), ".".join(name)
        if name[-1] == "__version__" and entry.is_code:
            if repr(thing) != entry.digest:
                raise Mismatch(
                    f"A worker has version {thing!r} of {name[0]}, and this process has "
                    f"{entry.digest}. Install the same one everywhere, or use n_jobs=1."
                )
        elif entry.is_code:
            function = _function_of(thing)
            own = None if function is None else _digest_of_code(function)
            if own != entry.digest and "" not in (own, entry.digest):
                raise Mismatch(
                    f"A worker's {label} is not this process's: it was changed here after it was "
                    "imported, or its file has changed, or the worker has another version. Reload "
                    "the module or restart the workers, or use n_jobs=1."
                )
        elif thing is _MISSING or _digest(_pickled(thing) or b"") != entry.digest:
            if entry.value is None or (owner := _look_up(name[:-1])) is _MISSING:
                raise Mismatch(f"A worker's {label} is not this process's. Use n_jobs=1.")
            with contextlib.suppress(AttributeError):  # an enumeration's members are fixed
                setattr(owner, name[-1], pickle.loads(entry.value))


def _look_up(name: Name) -> Any:
    thing: Any = sys.modules.get(name[0], _MISSING)
    for attribute in name[1:]:
        thing = getattr(thing, "__dict__", {}).get(attribute, _MISSING)
    return thing


def _is_importable(module: str) -> bool:
    """Whether what it defines is pickled by name."""
    by_value = ["__main__", *cloudpickle.list_registry_pickle_by_value()]
    if any(f"{module}.".startswith(f"{name}.") for name in by_value):
        return False
    return getattr(sys.modules.get(module), "__file__", None) is not None


def _is_users(module: str) -> bool:
    ours = module.partition(".")[0] in _OWN
    return _is_importable(module) and not ours and not _is_installed(module)


def _is_installed(module: str) -> bool:
    return str(getattr(sys.modules.get(module), "__file__", "")).startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    named = [path for path in sys.path if path.endswith(("site-packages", "dist-packages"))]
    return (sysconfig.get_path("stdlib"), *site.getsitepackages(), *named)


def _function_of(thing: Any) -> types.FunctionType | None:
    """The function behind a method, a property or a decorator."""
    with contextlib.suppress(Exception):
        if isinstance(thing, property | functools.cached_property):
            thing = thing.fget if isinstance(thing, property) else thing.func
        if isinstance(function := inspect.unwrap(thing), types.FunctionType):
            return function
    return None


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _digest_of_code(function: types.FunctionType) -> str:
    """Empty for code that an import hook has rewritten, as pytest's does, with names of its own."""
    keywords = function.__kwdefaults__ or {}
    parts: list[Any] = [_plain((*(function.__defaults__ or ()), *keywords.values()))]
    for code in _codes(function.__code__):
        if any(name.startswith("@") for name in code.co_names):
            return ""
        parts += [code.co_code, code.co_names, _plain(code.co_consts)]
    return _digest(repr(parts).encode())


def _plain(value: Any) -> Any:
    """What of a constant reads the same in every process."""
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value if isinstance(value, int | float | complex | str | bytes) else None


def _pickled(value: Any) -> bytes | None:
    if isinstance(value, _NOT_VALUES):
        return None
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except Exception:  # a lock or an open file belongs to its own process
        return None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
