"""Warnings that point at the user's own line."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from smckit._base._errors import ReliabilityWarning

# While this holds a list, `warn` appends its messages there instead of issuing them.
collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextlib.contextmanager
def listening() -> Iterator[list[str]]:
    """Gather the messages of `warn` in a list, and issue none."""
    token = collected.set(heard := list[str]())
    try:
        yield heard
    finally:
        collected.reset(token)


def warn(message: str) -> None:
    """Warn from the user's own line, every time.

    `warnings.warn` would remember each distinct message, and a live feed makes them without end.
    """
    if (messages := collected.get()) is not None:
        messages.append(message)
        return
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("smckit.", "smckit_plugins")
    ):
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "")
    warnings.warn_explicit(
        message, ReliabilityWarning, frame.f_code.co_filename, frame.f_lineno, module
    )
