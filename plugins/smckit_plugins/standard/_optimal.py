"""The locally optimal proposal p(x | x_previous, y), with and without a look-ahead.

Both need a Gaussian transition, whose mean and covariance may be any function of the previous
state, and a model that declares ``linear_observation(step)``: the pair (H, R) with
y = H x + N(0, R).

A draw's weight is p(y | x_previous), so a singular transition needs no density. It is multiplied
by the model's observation density over the declared one. That ratio is 1 if the declaration is
exact, and keeps the filter right if it is not. With a singular R there is no such ratio, so the
declaration must then be exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit import ModelError, Step
from smckit.extend import Array, observation_logpdf
from smckit_plugins.standard._conditioning import Update, condition

_OTHERWISE = 'Otherwise use proposal="bootstrap", or write a proposal of your own.'


@dataclass(frozen=True)
class Optimal:
    """Draw each state given its parent and the new observation."""

    def initial(self, model: Any, step: Step) -> "_Conditioned | None":
        declared = _declared(model, step)
        update = None if declared is None else condition(model.initial(step), *declared)
        return None if update is None else _Conditioned(update, model, step)

    def transition(self, model: Any, x: Array, step: Step) -> "_Conditioned | None":
        update = _update(model, x, step)
        return None if update is None else _Conditioned(update, model, step)


class FullyAdapted(Optimal):
    """As ``optimal``, and choose the parents by how well they predict the new observation."""

    def look_ahead(self, model: Any, x: Array, step: Step) -> Array | None:
        update = _update(model, x, step)
        return None if update is None else update.log_predictive()


class _Conditioned:
    """The posterior of one Kalman update, which weights its own draws."""

    def __init__(self, update: Update, model: Any, step: Step) -> None:
        self._update, self._model, self._step = update, model, step
        self._law = update.posterior()

    @property
    def has_density(self) -> bool:
        return bool(self._law.has_density)

    def sample(self, rng: Generator, n: int) -> Array:
        return self._law.sample(rng, n)

    def logpdf(self, value: Array) -> Array:
        return self._law.logpdf(value)

    def log_weight(self, value: Array) -> Array:
        if self._update.exact:
            seen = ~np.isnan(np.ravel(self._step.y))
            if not self._update.describes(self._model.observation(value, self._step), value, seen):
                raise ModelError(
                    "linear_observation's R is singular, so it must describe `observation` "
                    "exactly, and it does not. Correct it, or give an R that is positive definite."
                )
            return self._update.log_predictive()
        log_weight = observation_logpdf(self._model, value, self._step)
        return (log_weight - self._update.log_observation(value)) + self._update.log_predictive()


def _update(model: Any, x: Array, step: Step) -> Update | None:
    declared = _declared(model, step)
    if declared is None:
        return None
    law = model.transition(x, step)
    update = condition(law, *declared)
    if update is None:
        raise ModelError(
            "this proposal needs a transition that is a Normal, a MultivariateNormal, or an "
            f"Independent of Normal and Dirac parts; {type(model).__name__} gives a "
            f"{type(law).__name__}. {_OTHERWISE}"
        )
    return update


def _declared(model: Any, step: Step) -> tuple[Array, Array, Array] | None:
    """H (k, d), R (k, k) and y (k, 1) for the observed part of the row, if there is one."""
    name = type(model).__name__
    if not hasattr(model, "linear_observation"):
        raise ModelError(
            f"this proposal needs a linear-Gaussian observation, and {name} declares none. If its "
            "transition is a normal law, not a simulator, and y = H x + N(0, R), give it a method "
            f"linear_observation(step) that returns (H, R). {_OTHERWISE}"
        )
    declared, y = model.linear_observation(step), np.array(step.y, np.float64, ndmin=2)
    try:
        design, noise = (np.array(part, np.float64, ndmin=2) for part in declared)
    except (TypeError, ValueError):
        raise ModelError(f"{name}.linear_observation must return two arrays, (H, R).") from None
    if design.ndim != 2 or len(design) != len(y) or noise.shape != (len(y), len(y)):
        raise ModelError(
            f"for data with {len(y)} column(s), {name}.linear_observation must give H of shape "
            f"({len(y)}, states) and R of shape ({len(y)}, {len(y)}), not {design.shape} and "
            f"{noise.shape}."
        )
    seen = y[:, 0] == y[:, 0]
    if seen.all():
        return design, noise, y
    return (design[seen], noise[seen][:, seen], y[seen]) if seen.any() else None
