"""What a user writes: a model, whose methods see one step at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from smckit._base._errors import ModelError

if TYPE_CHECKING:
    from smckit._base._protocols import Array


class Angle(str):
    """The name of a state or quantity that is an angle in radians.

    Its ``estimate``, ``sd``, ``mcse`` and ``quantiles`` are circular, whether or not the model
    wraps it. In every other way it is a string.

    Examples
    --------
    >>> states = ("x", "y", Angle("heading"))
    """

    __slots__ = ()


@dataclass(slots=True, eq=False)
class Step:
    """One row of the series, as a model sees it.

    Under a `Clock`, ``transition`` sees a sub-step instead: it goes from ``time`` and lasts
    ``dt``, and the rest is of the row being approached.

    Attributes
    ----------
    index : int
        Position in the whole series.
    time
        The time label.
    dt : float
        Time since the previous step: the difference of a numeric index, days for dates, 1.0 with
        no index, and 0.0 at the first step.
    y, y_previous : float or ndarray of shape (k, 1)
        This observation and the one before, NaN where missing. In `simulate` and `forecast`,
        ``y`` is NaN and ``y_previous`` is each particle's own, of shape (n,) or (k, n).
    inputs : mapping
        This row's covariates, by name.
    elapsed : float
        ``time`` as a number, in the unit of ``dt``: the time since the clock's start, or else
        since the first row.
    series
        What the row belongs to, from which smckit finds its sub-steps. Models have no use for it.
    """

    index: int = 0
    time: Any = 0
    dt: float = 0.0
    y: Any = math.nan
    y_previous: Any = math.nan
    inputs: Mapping[str, Any] = field(default_factory=dict)
    elapsed: float = 0.0
    series: Any = field(default=None, repr=False)


class Model:
    """Base class of state-space models: three methods that return distributions.

    Particles lie along the last axis: ``x`` has shape (n,) for one state and (d, n) for several.
    A subclass is best a frozen dataclass, whose fields are the parameters. It may name the
    components in ``states``, and may define ``quantities(x, step)``, a mapping from name to
    values of shape (n,) or to a distribution, which is reported instead of the raw state.
    With a `Clock` as its ``clock``, it is a process in continuous time.
    """

    if TYPE_CHECKING:

        @property
        def states(self) -> Sequence[str] | None: ...

    def initial(self, step: Step) -> Any:
        """The law of the state at the first observation."""
        raise ModelError(f"{type(self).__name__} must define initial(self, step).")

    def transition(self, x: Array, step: Step) -> Any:
        """The law of the state at ``step``, given the previous state ``x``."""
        raise ModelError(f"{type(self).__name__} must define transition(self, x, step).")

    def observation(self, x: Array, step: Step) -> Any:
        """The law of the observation at ``step``, given the state ``x``."""
        raise ModelError(f"{type(self).__name__} must define observation(self, x, step).")


class DiscreteTimeModel(Model):
    """A model that moves one step a row, whatever ``step.dt`` is.

    smckit warns when such a model is given rows with a long gap between two of them.
    """


def where(step: Step) -> str:
    """Name a step in a message."""
    return f"step {step.index} (time {when(step.time)})"


def when(time: Any) -> str:
    """A time label in a message, where a date needs no midnight."""
    return str(time).removesuffix(" 00:00:00")
