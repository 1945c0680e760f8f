"""``smckit plugins``: what is installed, and what failed to load."""

import inspect
import shutil
import textwrap
import warnings
from itertools import groupby
from typing import Any

from smckit._plugins import _registry, _specs
from smckit._plugins._hooks import HOOKS


def list_plugins(only: str | None) -> None:
    """Print each name under its kind and owner, with its options and a line of description."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The failures are listed below.
        entries = _registry.entries()
    for kind in [only] if only else HOOKS:
        offers = sorted((e for e in entries if e.kind == kind), key=lambda e: (e.owner, e.name))
        for owner, owned in groupby(offers, key=lambda entry: entry.owner):
            print(f"{kind}, from {owner}")
            for entry in owned:
                _print(entry.name + _options(entry.factory), 2, 8)
                if summary := _summary(entry.factory):
                    _print(summary, 6, 6)
                if any(e.name == entry.name and e.factory is not entry.factory for e in offers):
                    _print("Unusable by name, because another plugin offers it too.", 6, 6)
            print()
    if failures := _registry.failures():
        print("failed to load")
        for owner, reason in failures.items():
            _print(owner, 2, 2)
            _print(reason, 6, 6)


def _print(text: str, first: int, rest: int) -> None:
    width = max(shutil.get_terminal_size((100, 24)).columns, 40)
    indent, hang = " " * first, " " * rest
    print(
        textwrap.fill(
            text, width, initial_indent=indent, subsequent_indent=hang, break_on_hyphens=False
        )
    )


def _options(factory: Any) -> str:
    try:
        parameters = inspect.signature(factory).parameters.values()
    except (TypeError, ValueError):
        return "(...)"
    listed = [
        each.name if each.default is each.empty else f"{each.name}={_specs.literal(each.default)}"
        for each in parameters
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]
    return f"({', '.join(listed)})" if listed else ""


def _summary(factory: Any) -> str:
    text = inspect.cleandoc(factory.__doc__ or "").partition("\n\n")[0].replace("`", "")
    # A dataclass with no docstring is given its signature as one.
    return "" if text.startswith(f"{getattr(factory, '__name__', '')}(") else " ".join(text.split())
