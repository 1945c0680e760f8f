"""The errors and warnings that smckit raises."""

import difflib
from collections.abc import Iterable
from typing import Any


class SmcError(Exception):
    """Base class of every error that smckit raises."""


class DataError(SmcError, ValueError):
    """The observations, the inputs or a stored file cannot be used."""


class ModelError(SmcError, ValueError):
    """A model or a distribution is invalid, or lacks what a method needs."""


class OptionError(SmcError, ValueError):
    """An option, a name or a spec is invalid."""


class PluginError(SmcError):
    """A plugin failed to load, clashes with another, or broke its protocol."""


class FilterError(SmcError):
    """No particle can explain an observation.

    Attributes
    ----------
    index : int
        Position of the step in the whole series.
    time
        Its time label.
    """

    def __init__(self, message: str, index: int | None = None, time: Any = None) -> None:
        # Pickle restores the attributes from ``__dict__``, so they survive a worker.
        super().__init__(message)
        self.index = index
        self.time = time


class ReliabilityWarning(UserWarning):
    """Some of a result should not be trusted; the message says which part, and what to do."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that lists the right names, the nearest to ``name`` first."""
    known = sorted(known)
    if not known:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(name, known, n=3, cutoff=0.5)
    guess = f"Did you mean {' or '.join(map(repr, nearest))}? " if nearest else ""
    return f"{guess}The choices are: {', '.join(known)}."


def add_context(error: BaseException, context: str) -> None:
    """Say where an error came from, on its way up. Its type is kept."""
    if isinstance(error, SmcError) and error.args:
        error.args = (f"{context}: {error.args[0]}", *error.args[1:])
    else:
        error.add_note(f"{context}.")
