"""Specs, such as ``greedy(ess=0.6)``: parsed, never evaluated, and written back from objects."""

import ast
import dataclasses
import inspect
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from smckit._base._errors import OptionError

MAX_LENGTH = 10_000
MAX_DEPTH = 10

NAME = re.compile(r"\w[\w.-]*")
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_SHAPE = re.compile(rf"({NAME.pattern})\s*(\(.*\))?", re.DOTALL)


class Spec(NamedTuple):
    """A name with its arguments."""

    name: str
    args: tuple[Any, ...]
    options: dict[str, Any]


def parse(text: str, positional: bool = False) -> Spec:
    """Read ``name`` or ``name(option=literal, ...)``."""
    if len(text) > MAX_LENGTH:
        raise OptionError(
            f"A spec may be {MAX_LENGTH:,} characters long; this one has {len(text):,}. "
            "Pass large options to smckit.create as keyword arguments."
        )
    levels = itertools.accumulate((c in "([{") - (c in ")]}") for c in _QUOTED.sub("", text))
    if max(levels, default=0) > MAX_DEPTH:
        raise OptionError(f"The brackets of a spec may be nested to a depth of {MAX_DEPTH}.")
    problem = f"Cannot read the spec {text!r:.200}"
    form = "Write name or name(option=value, ...), with numbers, quoted strings or lists as values."
    match = _SHAPE.fullmatch(text.strip())
    if match is None:
        raise OptionError(f"{problem}. {form}")
    if match[2] is None:
        return Spec(match[1], (), {})
    try:
        call = ast.parse(f"f{match[2]}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise SyntaxError
        args = tuple(map(ast.literal_eval, call.args))
        options = {k.arg: ast.literal_eval(k.value) for k in call.keywords if k.arg is not None}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise OptionError(f"{problem}. {form}") from None
    if len(options) < len(call.keywords):
        raise OptionError(f"{problem}: each option must be named, once.")
    if args and not positional:
        raise OptionError(f"{problem}: options need their names. {form}")
    return Spec(match[1], args, options)


def spell(name: str, options: Mapping[str, Any]) -> str:
    """The spec with this name and these options."""
    listed = ", ".join(f"{key}={literal(value)}" for key, value in options.items())
    return f"{name}({listed})" if listed else name


def literal(value: Any, depth: int = 0) -> str:
    """A value as a Python literal, or as a description that is the same in every process."""
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        value = np.asarray(value).tolist()
    if isinstance(value, float) and math.isinf(value):
        return "1e999" if value > 0 else "-1e999"
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value)
    if value is ...:
        return "<unknown>"
    if depth > MAX_DEPTH:
        return "..."
    if isinstance(value, list | tuple):
        return f"[{', '.join(literal(item, depth + 1) for item in value)}]"
    if isinstance(value, Mapping):
        pairs = (f"{literal(key)}: {literal(item, depth + 1)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if hasattr(value, "__name__") or not dataclasses.is_dataclass(value):
        return f"<{getattr(value, '__name__', type(value).__name__)}>"
    return f"<{type(value).__name__} {literal(parameters(value), depth + 1)}>"


def parameters(thing: Any) -> dict[str, Any]:
    """What an object was made with: a dataclass's fields, or its constructor's arguments.

    A class with neither has its numeric class attributes as parameters.
    """
    if dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing) if field.init]
    else:
        names = constructor_names(thing) or [
            name
            for name in dir(type(thing))
            if not name.startswith("_") and type(getattr(type(thing), name)) in (int, float)
        ]
    return {name: getattr(thing, name) for name in names if hasattr(thing, name)}


def constructor_names(thing: Any) -> list[str]:
    """The named arguments of an object's constructor."""
    if type(thing).__init__ is object.__init__:
        return []
    try:
        listed = inspect.signature(type(thing)).parameters.values()
    except ValueError:  # a built-in type, such as SimpleNamespace
        return []
    return [p.name for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
