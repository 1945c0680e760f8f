"""What an object holds, whether two hold the same, and which attributes a run writes."""

import ast
import contextlib
import dis
import functools
import inspect
import itertools
import math
import numbers
import textwrap
import types
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

_ROUNDING = 1e-12  # a constructor that normalises its argument may move the last digits again
_DEEPEST = 12
_RUN = ("initial", "transition", "observation", "quantities", "linear_observation")
_GUARDS = frozenset({"hasattr", "getattr", "AttributeError", "__dict__", "vars"})
_MUTATORS = frozenset({"add", "append", "extend", "insert", "setdefault", "update"})


def attributes(thing: Any) -> dict[str, Any]:
    """An object's own attributes, its slots included."""
    found = dict(getattr(thing, "__dict__", ()))
    for cls in type(thing).__mro__:
        for name, member in vars(cls).items() if "__slots__" in vars(cls) else ():
            if isinstance(member, types.MemberDescriptorType):
                with contextlib.suppress(AttributeError):
                    found[name] = member.__get__(thing)
    return found


def differing(first: Any, second: Any) -> set[str]:
    """The attributes that only one of two objects has, or in which they differ."""
    a, b = attributes(first), attributes(second)
    seen = {(id(first), id(second))}
    return (a.keys() ^ b.keys()) | {n for n in a.keys() & b.keys() if not same(a[n], b[n], seen)}


def same(a: Any, b: Any, within: Any = frozenset()) -> bool:
    """Whether two values are equal to rounding. ``within`` holds the pairs under comparison."""
    if a is b or (id(a), id(b)) in within or len(within) > _DEEPEST:
        return True
    within = {*within, (id(a), id(b))}
    if isinstance(a, numbers.Real) and isinstance(b, numbers.Real):
        return a == b or (a != a and b != b) or math.isclose(a, b, rel_tol=_ROUNDING)
    if type(a) is not type(b):
        return False
    if isinstance(a, np.random.Generator | np.random.RandomState):
        return True  # using a model moves its generator on
    if isinstance(a, np.ndarray):
        if a.shape != b.shape or a.dtype.kind not in "biufc" or b.dtype.kind not in "biufc":
            return same(a.tolist(), b.tolist(), within)
        return bool(np.allclose(a, b, rtol=_ROUNDING, atol=0, equal_nan=True))
    if isinstance(a, Mapping):
        return a.keys() == b.keys() and all(same(a[key], b[key], within) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(same(*pair, within) for pair in zip(a, b, strict=True))
    if isinstance(a, types.FunctionType | types.MethodType | functools.partial):
        return same(_parts(a), _parts(b), within)
    if callable(getattr(a, "equals", None)):  # pandas and xarray
        return bool(a.equals(b))
    if (held := attributes(a)) and not isinstance(a, type | types.ModuleType):
        return same(held, attributes(b), within)
    with contextlib.suppress(Exception):
        return bool(a == b)
    return False


def _parts(function: Any) -> list[Any]:
    if isinstance(function, types.MethodType):
        return [function.__func__, function.__self__]
    if isinstance(function, functools.partial):
        return [function.func, *function.args, *function.keywords.values()]
    cells = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is empty
            cells.append(cell.cell_contents)
    return [function.__code__, *(function.__defaults__ or ()), function.__kwdefaults__, *cells]


def refers_to(value: Any, thing: Any) -> bool:
    """Whether a function is tied to an object, through its closure, its arguments or a global."""
    if not isinstance(value, types.FunctionType | types.MethodType | functools.partial):
        return False
    held = _parts(value)
    if isinstance(value, types.FunctionType):
        loads = (i for i in dis.get_instructions(value) if i.opname == "LOAD_GLOBAL")
        held += [value.__globals__.get(load.argval) for load in loads]
    return any(part is thing or getattr(part, "__self__", None) is thing for part in held)


def written_by_runs(model: Any) -> tuple[set[str], set[str]]:
    """The attributes that a model's methods write as it runs, such as caches and logs; and those
    among them that the methods make for themselves when they are absent."""
    cls, held = type(model), attributes(model)
    made = {n for n in held if isinstance(getattr(cls, n, None), functools.cached_property)}
    written = set(made)
    for code in _code_of(cls, _RUN):
        steps, names = list(dis.get_instructions(code)), set(code.co_names)
        stored = {step.argval for step in steps if step.opname == "STORE_ATTR"}
        if {"setattr", "__setattr__", "__dict__", "vars"} & names:
            stored |= {constant for constant in code.co_consts if isinstance(constant, str)}
        written |= stored
        made |= {name for name in stored if _GUARDS & names or hasattr(cls, name)}
        for step, after in itertools.pairwise(steps):
            if step.opname == "LOAD_ATTR" and str(after.argval) in _MUTATORS:
                written.add(step.argval)
        if any(step.opname == "STORE_SUBSCR" for step in steps):
            written |= {name for name in names if isinstance(held.get(name), dict)}
    return written & held.keys(), made & held.keys()


@functools.lru_cache(maxsize=64)
def derived_in_body(cls: type) -> dict[str, set[str]]:
    """The names that each assignment in a class's body reads, where its source can be found."""
    try:
        body = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
    except (OSError, TypeError, SyntaxError):
        return {}
    found: dict[str, set[str]] = {}
    for line in getattr(body, "body", ()):
        if isinstance(line, ast.Assign | ast.AnnAssign):
            names = [node for node in ast.walk(line) if isinstance(node, ast.Name)]
            read = {node.id for node in names if isinstance(node.ctx, ast.Load)}
            found |= {node.id: read for node in names if isinstance(node.ctx, ast.Store)}
    return found


def named_in(cls: type, methods: Sequence[str] = _RUN) -> set[str]:
    """The attributes and globals that the code of some methods names."""
    return {name for code in _code_of(cls, methods) for name in code.co_names}


def _code_of(cls: type, methods: Sequence[str]) -> Iterator[types.CodeType]:
    """The code of some methods, and of the methods and properties that those name."""
    waiting, seen = list(methods), set(methods)
    while waiting:
        name = waiting.pop()
        for member in (vars(base)[name] for base in cls.__mro__ if name in vars(base)):
            for wrapped in ("fget", "func", "__func__", "__wrapped__"):
                member = getattr(member, wrapped, member)
            codes = [getattr(member, "__code__", None)]
            for code in (code for code in codes if isinstance(code, types.CodeType)):
                yield code
                codes += code.co_consts  # comprehensions and inner functions
                waiting += set(code.co_names) - seen
                seen.update(code.co_names)
