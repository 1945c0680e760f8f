"""Densities of a state that has components on a circle.

Joining two populations divides one density by another, so both must be densities on the same
space. On the line, a periodic density would count each angle once for every turn, and an unwrapped
one would keep apart two paths that differ by a whole turn.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smckit._base._model import Angle, Step
from smckit._base._protocols import Array
from smckit._base._streams import Key
from smckit._evaluate._densities import checked_logpdf
from smckit._evaluate._evaluator import observation_logpdf, transition_logpdf
from smckit._evaluate._laws import state_law
from smckit._run._task import Task

_TURN = 2 * math.pi
_PERIODS = (1.0, math.pi, _TURN, 24.0, 180.0, 360.0)
_FAR = 1000  # periods: a density that is only flat ends sooner
_PROBES, _ROWS = 4, 5
_MOST_TURNS, _NEGLIGIBLE = 50, math.log(1e-6)


class Circle(NamedTuple):
    """A component of the state that comes round."""

    row: int
    period: float
    low: float | None  # the start of the one turn that the model keeps it in, if there is one
    periodic: bool  # whether the transition's density is on the circle already


class Circles:
    """The model's transition density, and any other law's, on the space where its state lies.

    A component lies on a circle if the transition's density is periodic in it, or if it is an
    `Angle` and a whole turn makes no difference to the model. For a model with neither, these are
    the plain densities. It can stand for the model in a `Junction`.
    """

    def __init__(self, task: Task) -> None:
        self._evaluator = task.evaluator
        self.circles: list[Circle] = []
        if len(task.series) > 1:
            # A model may refuse these strange states in any way that it likes.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                self._find(task)

    def transition_logpdf(
        self, x_previous: Array, x: Array, step: Step, *, weights: Array | None = None
    ) -> Array:
        """As the function of that name."""
        if not self.circles:
            return transition_logpdf(self._evaluator, x_previous, x, step, weights=weights)
        logpdf = functools.partial(
            transition_logpdf, self._evaluator, x_previous, step=step, weights=weights
        )
        unwrapped = [circle for circle in self.circles if not circle.periodic]
        for row, period, _, _ in unwrapped:
            gaps = np.atleast_2d(x_previous)[row] - np.atleast_2d(x)[row]
            x = _shifted(x, row, period * np.rint(gaps / period))
        return _folded(logpdf, x, unwrapped)

    def logpdf(self, law: Any, x: Array, step: Step, *, name: str) -> Array:
        """As `checked_logpdf`. A law on the line is wrapped round each circle."""
        logpdf = functools.partial(checked_logpdf, law, step=step, name=name)
        if not self.circles:
            return logpdf(x)
        plain = logpdf(x)
        unwrapped = [c for c in self.circles if not _same(logpdf(_shifted(x, *c[:2])), plain)]
        return _folded(logpdf, x, unwrapped) if unwrapped else plain

    def _find(self, task: Task) -> None:
        model, step, rng = task.model, task.series.step(1), task.rng(Key.PILOT)
        before = state_law(model, None, task.series.step(0)).sample(rng, _PROBES)
        x = state_law(model, before, step).sample(rng, _PROBES, before)
        if x.dtype.kind != "f":
            return
        names = getattr(model, "states", None)
        names = [names] if isinstance(names, str) else [] if names is None else list(names)
        for row in range(len(np.atleast_2d(x))):
            if period := _period(model, before, x, step, row):
                self.circles.append(
                    Circle(row, period, _window(model, before, step, row, period, rng), True)
                )
            elif names and isinstance(names[row], Angle):
                self.circles.append(Circle(row, _TURN, None, False))
                indifferent = False
                with contextlib.suppress(Exception):
                    indifferent = self._is_indifferent(task, before, x, row)
                if not indifferent:
                    self.circles.pop()

    def _is_indifferent(self, task: Task, before: Array, x: Array, row: int) -> bool:
        """Whether a whole turn changes neither the next state nor some of the fullest rows."""
        step, values = task.series.step(1), task.series.values
        moves = [self.transition_logpdf(b, x, step) for b in (before, _shifted(before, row, _TURN))]
        gaps = np.isnan(values).reshape(len(values), -1).sum(axis=1)
        return _same(*moves) and all(
            _same(*(observation_logpdf(task.model, z, seen) for z in (x, _shifted(x, row, _TURN))))
            for seen in map(task.series.step, gaps.argsort(kind="stable")[:_ROWS].tolist())
        )


def _period(model: Any, before: Array, x: Array, step: Step, row: int) -> float | None:
    shifts = np.array([0.0, *_PERIODS, *(_FAR * period for period in _PERIODS)])
    moved = _shifted(np.tile(x, shifts.size), row, shifts.repeat(_PROBES))
    law = state_law(model, np.tile(before, shifts.size), step)
    plain, *others = law.score(moved, moved.shape[-1]).reshape(shifts.size, -1)
    agree = (abs(np.array(others) - plain) < 1e-6 * (1 + abs(plain))).reshape(2, -1, _PROBES)
    return next((p for p, fits in zip(_PERIODS, agree.all(axis=(0, 2)), strict=True) if fits), None)


def _window(
    model: Any, before: Array, step: Step, row: int, period: float, rng: np.random.Generator
) -> float | None:
    parents = np.tile(before, 64)
    parents = _shifted(parents, row, period * np.linspace(-1, 1, parents.shape[-1]))
    draws = np.atleast_2d(state_law(model, parents, step).sample(rng, parents.shape[-1]))[row]
    return next(
        (low for low in (-period / 2, 0.0) if low <= draws.min() and draws.max() <= low + period),
        None,
    )


def _folded(logpdf: Callable[[Array], Array], x: Array, circles: list[Circle]) -> Array:
    """The log of the density's sum over whole turns, outwards until they add nothing."""
    if not circles:
        return logpdf(x)
    (row, period, _, _), *others = circles
    total = _folded(logpdf, x, others)
    for turns in range(1, _MOST_TURNS):
        sides = (_folded(logpdf, _shifted(x, row, s * turns * period), others) for s in (-1, 1))
        added = np.logaddexp(*sides)
        total = np.logaddexp(total, added)
        if not (added > total + _NEGLIGIBLE).any():
            break
    return total


def _shifted(x: Array, row: int, shift: Any) -> Array:
    moved = np.array(x, np.float64)
    np.atleast_2d(moved)[row] += shift
    return moved


def _same(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-6, atol=1e-6)
