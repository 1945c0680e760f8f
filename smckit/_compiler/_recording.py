"""What is noted while one method of a model runs on stand-ins, and how a trace is given up."""

from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np

from smckit._base._errors import ModelError
from smckit._base._protocols import Array

MIXES = "it combines or reorders particles, and compiled code sees one at a time"


class NotCompilable(ModelError):
    """The compiled engine cannot run this model. That is no fault of the model's.

    Attributes
    ----------
    impure : bool
        Whether the reason is that a method keeps a state, or draws random numbers of its own.
    """

    impure = False


class Untraceable(Exception):
    """Stand-ins cannot follow what the method does."""

    impure = False


class Retrace(Exception):
    """The method must be traced again. The recording says how."""


class Token:
    """Every stand-in holds its trace's token, so a token that survives reveals a leak."""

    __slots__ = ("__weakref__",)


class Recording:
    """The notes. They are kept here, not on exceptions, which NumPy or the model may swallow.

    Attributes
    ----------
    shadow : Shadow
        The copy of the model's world in which the method runs.
    split : ndarray or None
        A label for each step, if the method treats the steps differently.
    refusal : Untraceable or None
    reads : set of str
        The attributes of ``step`` that were read.
    by_value : bool
        Whether a value of the step was needed as a plain number.
    deferring : bool or None
        Whether new constant arrays are stand-ins too, so that a step's values can be written into
        them. None until that is needed, and False if it has been tried and failed.
    conditions : list of cells
        What must hold for the program to mean what NumPy does. Elsewhere it gives NaN.
    lanes : cell or None
        The mask of the particles that the present operation is on, if it is not on all.
    answers, questions : list
        For each ``mask.any()`` that the method branched on, what it was told, and the mask. None
        is a no, with a condition that makes it so.
    draws : list of (cell, lanes)
        Every draw, in order.
    maybe_shared : list of (cells, their copy)
        Arrays that NumPy may or may not have copied, by their strides. None may be written to.
    """

    def __init__(
        self, shadow: Any, deferring: bool | None = None, answers: tuple[bool | None, ...] = ()
    ) -> None:
        self.shadow, self.deferring, self.answers = shadow, deferring, list(answers)
        self.token: Token | None = Token()
        self.split: Array | None = None
        self.refusal: Untraceable | None = None
        self.reads: set[str] = set()
        self.by_value = self.wants_deferring = False
        self.conditions: list[Any] = []
        self.lanes: Any = None
        self.questions: list[Any] = []
        self.draws: list[tuple[Any, Any]] = []
        self.maybe_shared: list[tuple[Array, Array]] = []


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


def refuse(reason: str, *, impure: bool = False) -> NoReturn:
    """Give up on the method."""
    notes = recording()
    if notes.refusal is None:
        notes.refusal = Untraceable(reason)
        notes.refusal.impure = impure
    raise notes.refusal


def changes(name: str) -> str:
    """The reason to refuse a side effect."""
    return f"it changes {name}, and so keeps a state or what it was handed; compiled code would not"


def agree(labels: Array) -> None:
    """Return if all the steps have the same label. If not, they are traced apart."""
    if (labels != labels[0]).any():
        notes = recording()
        notes.split = np.asarray(labels) if notes.split is None else notes.split
        raise Retrace
