"""What is noted while one method of a model runs on symbols."""

from contextvars import ContextVar
from typing import Any, NoReturn

from smckit._base._errors import ModelError
from smckit._base._protocols import Array

MIXES = "it combines or reorders particles, and compiled code sees one at a time"


class NotCompilable(ModelError):
    """The NumPy engine can run this model, and the compiled one cannot."""


class Untraceable(Exception):
    """Symbols cannot follow what the method does."""


class Recording:
    """The notes. They are kept here, not on exceptions, which NumPy or the model may swallow.

    Attributes
    ----------
    indices, case : list
        The particles' values that have indexed an array, and the number that stands for each.
    split : ndarray or None
        A label for each step, if the method treats steps differently.
    refusal : Untraceable or None
    read_step : bool
    unchecked : bool
        Whether some values left the symbols' sight, so that only a probe can vouch for the result.
    parameters : list
        Of each law drawn from, in order, with the draws that a `Joint` passes on.
    """

    def __init__(self, case: tuple[int, ...] = ()) -> None:
        self.case = case
        self.indices: list[Any] = []
        self.indexing: Any = None
        self.split: Array | None = None
        self.refusal: Untraceable | None = None
        self.read_step = self.unchecked = False
        self.parameters: list[Any] = []

    def stand_in(self, index: Any) -> int:
        """The number that takes the place of a particle's value as an index."""
        known = [k for k, other in enumerate(self.indices) if other is index]
        if not known:
            self.indices.append(index)
        position = known[0] if known else len(self.indices) - 1
        return self.case[position] if position < len(self.case) else 0


active: ContextVar[Recording | None] = ContextVar("active", default=None)


def recording() -> Recording:
    """The present notes."""
    notes = active.get()
    if notes is None:
        raise ModelError(
            "The model kept a value from an earlier call by the compiled engine. Its methods must "
            'not store their arguments; or make the model afresh and use engine="numpy".'
        )
    return notes


def refuse(reason: str) -> NoReturn:
    """Give up on the method."""
    notes = recording()
    notes.refusal = notes.refusal or Untraceable(reason)
    raise notes.refusal
