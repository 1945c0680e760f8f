"""The clock of a model in continuous time."""

import datetime
import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit._base._checks import require_number
from smckit._base._errors import ModelError


@dataclass(frozen=True)
class Clock:
    """As a model's ``clock``, makes it a process in continuous time.

    Its ``transition`` then goes from ``step.time`` and lasts ``step.dt``.

    Parameters
    ----------
    start : number, date, "auto" or None
        The time at which ``initial`` holds, a label like the data's. The model moves from there
        to the first row. None is the first row. Rows with no times of their own lie at
        ``start + 1``, ``start + 2``, ... "auto" is as far before the first row as the second is
        after it, and 0 for rows with no times.
    max_dt : float, timedelta or None
        ``transition`` is repeated over equal sub-steps no longer than this. For dates it is in
        days. With None there is one from each row to the next.
    accumulators : sequence of str
        States that restart from zero when time moves on from a row, such as the cases since the
        last report. They need a ``start`` before the first row.
    ties : bool
        Whether rows may share a time. Nothing moves between them.
    """

    start: Any = None
    max_dt: Any = None
    accumulators: Sequence[str] = ()
    ties: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", _checked_start(self.start))
        object.__setattr__(self, "max_dt", _checked_max_dt(self.max_dt))
        object.__setattr__(self, "accumulators", _checked_names(self.accumulators))
        if not isinstance(self.ties, bool | np.bool_):
            raise ModelError(f"A Clock's ties must be True or False; got {self.ties!r:.60}.")

    @property
    def starts_with_data(self) -> bool:
        """Whether the start is taken from the rows' times."""
        return self.start is None or (isinstance(self.start, str) and self.start == "auto")


def clock_of(model: object) -> Clock | None:
    """The model's clock. Anything else that it calls ``clock`` is its own affair."""
    declared = getattr(type(model), "clock", None)
    try:
        clock = model.clock  # type: ignore[attr-defined]
    except Exception as error:
        # A property that builds a Clock and fails must not pass for a model that has none.
        getter = getattr(declared, "fget", None) or getattr(declared, "func", None)
        if isinstance(error, ModelError) or "Clock" in _names_in(getter):
            raise
        return None
    if clock is Clock:
        raise ModelError(f"{type(model).__name__}.clock is the class Clock. Call it: Clock(...).")
    return clock if isinstance(clock, Clock) else None


def _names_in(function: Any) -> tuple[str, ...]:
    return getattr(getattr(function, "__code__", None), "co_names", ())


def _checked_start(start: Any) -> Any:
    if isinstance(start, np.timedelta64):  # which NumPy counts among the integers
        return start
    if isinstance(start, np.ndarray) and start.ndim == 0:
        start = start[()]
    if isinstance(start, numbers.Real):
        number = require_number("A Clock's start", start, error=ModelError)
        return int(start) if isinstance(start, numbers.Integral) else number  # type: ignore
    if isinstance(start, Iterable) and not isinstance(start, str):
        raise ModelError(
            f"A Clock's start must be one time, the same for every particle; got {start!r:.60}."
        )
    return start


def _checked_max_dt(max_dt: Any) -> float | None:
    if isinstance(max_dt, datetime.timedelta):
        max_dt = max_dt / datetime.timedelta(days=1)
    elif isinstance(max_dt, np.timedelta64):
        max_dt = max_dt / np.timedelta64(1, "D")
    if max_dt is None or (isinstance(max_dt, float) and max_dt == math.inf):
        return None
    return require_number("A Clock's max_dt", max_dt, low=0, strict=True, error=ModelError)


def _checked_names(names: Any) -> tuple[str, ...]:
    listed = (
        tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    )
    if not all(isinstance(name, str) for name in listed):
        raise ModelError(f"A Clock's accumulators must be names of states; got {names!r:.60}.")
    return listed
