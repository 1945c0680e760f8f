"""The normal mean-shift model of section 2.3, Rao-Blackwellised.

Particles carry change points, not levels: given them, the level is N(μ, λ). As in the paper, a
change at t has probability a / (a + b) given Y_t, and a particle's weight is a + b.

The paper draws that change at step t. Here it is drawn on leaving step t, and the estimate at t
averages over it. So the filter is the plain bootstrap filter of a model that can also simulate
and forecast, and its error is no larger.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit import ModelError, Step
from smckit.distributions import Dirac, Normal
from smckit.extend import Array, DiscreteTimeModel, require_number


@dataclass(frozen=True, kw_only=True)
class MeanShift(DiscreteTimeModel):
    """A level, seen through unit noise, that with chance ``rho`` is drawn anew from N(0, ``xi``).

    The state is the mean and variance of the previous step's level, given the change points and
    data until then. The reported quantity is ``level``.
    """

    rho: float = 0.01
    xi: float = 1.0

    states = ("previous_mean", "previous_variance")

    def __post_init__(self) -> None:
        require_number("rho", self.rho, low=0, high=1, strict=True, error=ModelError)
        require_number("xi", self.xi, low=0, strict=True, error=ModelError)

    def initial(self, step: Step) -> Dirac:
        return Dirac(np.array([[0.0], [1.0]]) * self.xi)

    def transition(self, x: Array, step: Step) -> "_Choice":
        return _Choice(self._level(x, step.y_previous))

    def observation(self, x: Array, step: Step) -> "_TwoNormals":
        return _TwoNormals(self.rho, (0.0, 1 + self.xi), (x[0], 1 + x[1]))

    def quantities(self, x: Array, step: Step) -> dict[str, "_TwoNormals"]:
        return {"level": self._level(x, step.y)}

    def _level(self, x: Array, y: Any) -> "_TwoNormals":
        """The law of the level at the step whose state is ``x``, after seeing ``y`` there."""
        if np.isnan(y).all():
            return _TwoNormals(self.rho, (0.0, self.xi), (x[0], x[1]))
        log_a, log_b = _TwoNormals(self.rho, (0.0, 1 + self.xi), (x[0], 1 + x[1])).log_terms(y)
        with np.errstate(over="ignore"):
            chance = 1 / (1 + np.exp(log_b - log_a))
        return _TwoNormals(chance, _updated(0.0, self.xi, y), _updated(x[0], x[1], y))


def _updated(mean: Any, variance: Any, y: Any) -> tuple[Any, Any]:
    """μ and λ after one more observation."""
    variance = variance / (1 + variance)
    return mean + variance * (y - mean), variance


@dataclass(eq=False)
class _TwoNormals:
    """With this ``chance`` the normal law ``changed``, or else ``kept``; each is (mean, variance).

    `Mixture` would do, but takes several times as long.
    """

    chance: Any
    changed: tuple[Any, Any]
    kept: tuple[Any, Any]

    def choose(self, rng: Generator, n: int) -> Array:
        change = np.flatnonzero(rng.random(n) < self.chance)
        chosen = np.empty((2, n))
        for row, changed, kept in zip(chosen, self.changed, self.kept, strict=True):
            row[:] = kept
            row[change] = changed[change] if np.size(changed) > 1 else changed
        return chosen

    def log_terms(self, value: Any) -> tuple[Array, Array]:
        changed, kept = (
            Normal(mean, np.sqrt(variance)).logpdf(value)
            for mean, variance in (self.changed, self.kept)
        )
        with np.errstate(divide="ignore"):
            return changed + np.log(self.chance), kept + np.log1p(-self.chance)

    def sample(self, rng: Generator, n: int) -> Array:
        mean, variance = self.choose(rng, n)
        return Normal(mean, np.sqrt(variance)).sample(rng, n)

    def logpdf(self, value: Any) -> Array:
        log_a, log_b = self.log_terms(value)
        larger = np.maximum(log_a, log_b)
        with np.errstate(invalid="ignore"):
            total = larger + np.log(1 + np.exp(-abs(log_a - log_b)))
        return np.where(larger == -math.inf, larger, total)

    def moments(self) -> tuple[Array, Array]:
        gap, stay = self.changed[0] - self.kept[0], 1 - self.chance
        variance = self.chance * (self.changed[1] + stay * gap * gap) + stay * self.kept[1]
        return self.kept[0] + self.chance * gap, variance


@dataclass(eq=False)
class _Choice:
    """Draws whether the level changed, and gives the resulting (μ, λ)."""

    level: _TwoNormals

    def sample(self, rng: Generator, n: int) -> Array:
        return self.level.choose(rng, n)
