"""A model with a clock, presented as one that moves from row to row.

Filters and plugins see only this: its ``transition`` spans a whole row, and its ``initial`` holds
at the first row.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smckit._base._clock import Clock, clock_of
from smckit._base._errors import ModelError, suggest
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._data import _times
from smckit._data._series import Past, Series, bind_series, future_series
from smckit._data._timeline import storable
from smckit._evaluate._laws import Law, located
from smckit.distributions import Dirac
from smckit.distributions._members import broken_rule
from smckit.distributions._simulator import is_simulator

_least = np.minimum.reduce  # NaN if any is


class Clocked:
    """Wraps ``user_model``, whose other attributes pass through. `clocked` makes one.

    Attributes
    ----------
    user_model : Model
    clock : Clock
    accumulator_rows : tuple of int
        Where the accumulators lie in the state.
    """

    spans_rows = object()

    def __init__(self, model: Any, clock: Clock) -> None:
        self.user_model, self.clock = model, clock
        self.accumulator_rows = _accumulator_rows(model, clock)
        self._rebound: tuple[Series, Series] | None = None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "user_model":
            raise AttributeError(name)
        return getattr(self.user_model, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return clocked, (self.user_model,)

    def __repr__(self) -> str:
        return repr(self.user_model)

    def initial(self, step: Step) -> Any:
        """The law of the state at the first row."""
        if step.index > 0:  # a method's guess at where to start a later piece
            return self.user_model.initial(step)
        series, step = self._place(step)
        start, moves = series.initial_step(step), series.moves(step)
        if not moves:
            return self.user_model.initial(start)
        return SubStepped(self.user_model, None, [start, *moves])

    def transition(self, x: Array, step: Step) -> Any:
        """The law of the state at ``step``, given that at the row before."""
        series, step = self._place(step)
        moves = series.moves(step)
        if not moves:
            return Dirac(x)
        if self.accumulator_rows:
            x = self._restarted(x)
        if len(moves) == 1:
            return self.user_model.transition(x, moves[0])
        return SubStepped(self.user_model, x, moves)

    def observation(self, x: Array, step: Step) -> Any:
        """The law of the observation at ``step``."""
        return self.user_model.observation(x, self._place(step)[1])

    def _restarted(self, x: Array) -> Array:
        x = x.copy()
        rows = x if x.ndim == 2 else x[None]
        for row, name in zip(self.accumulator_rows, self.clock.accumulators, strict=True):
            if row >= len(rows) or (name == "x" and len(rows) > 1 and not hasattr(self, "states")):
                raise ModelError(
                    f"the accumulator {name!r} is not among the {len(rows)} component(s) of the "
                    "state. Give `states` one name for each."
                )
            rows[row] = 0
        x.setflags(write=False)
        return x

    def _place(self, step: Step) -> tuple[Series, Step]:
        """The step's series and the step itself, as this clock lays them out."""
        given = step.series
        if given is None:
            return _series_around(step, self), step
        if given.clock is self.clock or given.clock == self.clock:
            return given, step
        rebound = self._rebound
        if rebound is None or rebound[0] is not given:
            rebound = self._rebound = given, bind_series(given, self)
        placed = rebound[1].step(step.index - given.past.n_steps)
        return rebound[1], dataclasses.replace(placed, y=step.y, y_previous=step.y_previous)


class SubStepped:
    """The law of the state after several calls of a model. It can only be drawn from.

    With ``x`` None, the first of ``steps`` is for ``initial``.
    """

    has_density = False

    def __init__(self, model: Any, x: Array | None, steps: list[Step]) -> None:
        self._model, self._x, self._steps = model, x, steps
        self.culprit: Law | None = None  # the first call to give NaN, in the latest draw

    @property
    def why_no_density(self) -> str:
        """The reason, for a message."""
        if self._x is None:
            return "its Clock moves it from the start to the first row"
        return f"its Clock takes {len(self._steps)} sub-steps to reach that row"

    @property
    def start(self) -> Any:
        """What the first stage moves from: the particles, or the initial distribution."""
        return self._model.initial(self._steps[0]) if self._x is None else self._x

    @property
    def stages(self) -> list[Callable[[Array], Any]]:
        """For each sub-step, the function from a state to the distribution of the next."""
        return [functools.partial(self._move, step) for step in self._steps[self._x is None :]]

    def _move(self, step: Step, x: Array) -> Any:
        return self._model.transition(x, step)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """One draw for each particle, of shape (n,) or (d, n)."""
        x: Any = self._x
        self.culprit = None
        if x is not None and x.shape[-1] != n:
            x = np.broadcast_to(x, (*x.shape[:-1], n))
        try:
            for step in self._steps:
                if x is None:
                    law = Law(self._model, "initial", step)
                else:
                    law = Law(self._model, "transition", step, x)
                x = law.sample(rng, n, x)
                if self.culprit is None and x.dtype.kind == "f" and math.isnan(_least(x, None)):
                    self.culprit = law
        except Exception as error:
            located(error)
            raise
        return x

    def broken_rule(self) -> str | None:
        """Which parameter was the first to be invalid in the latest draw, and why; or None."""
        return None if self.culprit is None else broken_rule(self.culprit.distribution)


def clocked(model: Any) -> Any:
    """The model as filters and plugins see it: itself, unless it has a clock."""
    if isinstance(model, Clocked) or (clock := clock_of(model)) is None:
        return model
    if getattr(model, "spans_rows", None) is Clocked.spans_rows:
        return model  # a plugin's own wrapper of a Clocked, which passes its attributes on
    return _named_like(type(model).__name__)(model, clock)


def unclocked(model: Any) -> Any:
    """The user's own model. It undoes `clocked`."""
    return model.user_model if isinstance(model, Clocked) else model


def lacks_transition_density(model: Any, series: Series) -> str | None:
    """Why the move to some row has no density, where that is known without calling the model."""
    own = unclocked(model)
    if is_simulator(getattr(own, "transition", None)):
        return "it is a simulator"
    counts = series.n_substeps[0 if series.past.n_steps else 1 :]
    if series.clock is not None and (counts > 1).any():
        return "its Clock takes several sub-steps from one row to the next"
    if series.clock is not None and (counts == 0).any():
        return "nothing moves between rows that share a time"
    return None


def remedy(model: Any, series: Series | None) -> str:
    """What would make a filter of this model more precise. It follows "Use" in a message."""
    clock = clock_of(model)
    if series is None:
        blind = is_simulator(getattr(unclocked(model), "transition", None)) or (
            clock is not None and (clock.max_dt is not None or clock.ties)
        )
    else:
        blind = lacks_transition_density(model, series) is not None
    return "more particles" if blind else "more particles or a guided proposal"


@functools.lru_cache(maxsize=256)
def _named_like(name: str) -> type[Clocked]:
    """Messages, those of plugins too, call a model by the name of its type."""
    return type(name, (Clocked,), {"__module__": __name__})


def _declared_states(model: Any) -> list[str] | None:
    names = getattr(model, "states", None)
    return None if names is None else [names] if isinstance(names, str) else list(map(str, names))


def _accumulator_rows(model: Any, clock: Clock) -> tuple[int, ...]:
    names, rows = _declared_states(model) if clock.accumulators else None, []
    for name in clock.accumulators:
        if names is not None and name in names:
            rows.append(names.index(name))
        elif names is None and re.fullmatch(r"x\d*", name):  # as results call unnamed states
            rows.append(int(name[1:] or 0))
        else:
            advice = suggest(name, names) if names else f"Name them: states = ({name!r}, ...)."
            raise ModelError(
                f"The accumulator {name!r} is not one of {type(model).__name__}'s states. {advice}"
            )
    return tuple(rows)


def _series_around(step: Step, model: Clocked) -> Series:
    """A series of one row, for a step that was built by hand."""
    past = Past()
    if step.index:
        before, origin = _times.shifted(_times.as_time(step.time), [-step.dt, -step.elapsed])
        past = Past(step.index, (before,), origin=storable(origin))
    inputs = {name: [value] for name, value in step.inputs.items()}
    return future_series(1, inputs, past, times=pd.Index([step.time]), model=model)
