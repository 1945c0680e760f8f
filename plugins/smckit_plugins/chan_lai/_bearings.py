"""Bearings-only tracking, and the proposal for its first step: the example of section 4.1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit import ModelError, Step
from smckit.distributions import MultivariateNormal, Normal
from smckit.extend import Array, DiscreteTimeModel, require_number

_MOTION = np.kron(np.eye(2), [[1.0, 1.0], [0.0, 1.0]])  # Φ
_NOISE = np.kron(np.eye(2), [[0.25, 0.5], [0.5, 1.0]])  # Γ Γ'


@dataclass(frozen=True, kw_only=True)
class BearingsOnly(DiscreteTimeModel):
    """A ship seen from the origin at the angle arctan(y / x), with the paper's values as defaults.

    Two accelerations drive four states, so the transition has no density.
    """

    acceleration_sd: float = 0.001
    noise_sd: float = 0.005
    initial_mean: Any = (0.0, 0.0, 0.4, -0.05)
    initial_sd: Any = (0.5, 0.005, 0.3, 0.01)

    states = ("x", "x_velocity", "y", "y_velocity")

    def __post_init__(self) -> None:
        require_number("acceleration_sd", self.acceleration_sd, low=0, error=ModelError)
        require_number("noise_sd", self.noise_sd, low=0, strict=True, error=ModelError)
        for name, low in (("initial_mean", -math.inf), ("initial_sd", 0)):
            given = np.array(getattr(self, name), object)
            if given.shape != (4,):
                raise ModelError(f"{name} needs one number for each of {', '.join(self.states)}.")
            checked = (
                require_number(f"Each {name}", value, low=low, strict=True, error=ModelError)
                for value in given
            )
            object.__setattr__(self, name, tuple(checked))

    def initial(self, step: Step) -> Normal:
        return Normal(_column(self.initial_mean), _column(self.initial_sd))

    def transition(self, x: Array, step: Step) -> MultivariateNormal:
        noise = _NOISE[..., None] if np.ndim(self.acceleration_sd) else _NOISE
        return MultivariateNormal(_MOTION @ x, self.acceleration_sd**2 * noise)

    def observation(self, x: Array, step: Step) -> Normal:
        return Normal(np.arctan(x[2] / x[0]), self.noise_sd)


def _column(values: Any) -> Any:
    """Four numbers as a column; four rows with a value for each particle as they are."""
    return values if any(map(np.ndim, values)) else np.array(values)[:, None]


@dataclass(frozen=True)
class BearingsFirstStep:
    """For ``bearings-only``: start the ship near the first bearing, then follow the model."""

    def initial(self, model: Any, step: Step) -> "_AlongBearing | None":
        if not isinstance(model, BearingsOnly):
            raise ModelError(
                f"this proposal serves only the bearings-only model, not {type(model).__name__}. "
                'Use proposal="bootstrap".'
            )
        # A row of several columns is left for the model to refuse.
        return _AlongBearing(model, step.y) if np.ndim(step.y) == 0 else None

    def transition(self, model: Any, x: Array, step: Step) -> None:
        return None


class _AlongBearing:
    """The paper's q₁: a slope r = tan(Y₁ + noise), then the prior restricted to the line y = r x.

    The paper gives the weight up to a constant. This is the whole density, which the likelihood
    needs, and it allows for an angle that the noise carries past the vertical.
    """

    def __init__(self, model: BearingsOnly, bearing: float) -> None:
        self._bearing, self._noise_sd = bearing, model.noise_sd
        self._mean, self._sd = np.array(model.initial_mean), np.array(model.initial_sd)
        self._velocity = Normal(self._mean[1::2, None], self._sd[1::2, None])

    def sample(self, rng: Generator, n: int) -> Array:
        slope = np.tan(Normal(self._bearing, self._noise_sd).sample(rng, n))
        state = np.empty((4, n))
        state[0] = self._on_line(slope).sample(rng, n)
        state[2] = slope * state[0]
        state[1::2] = self._velocity.sample(rng, n)
        return state

    def logpdf(self, value: Array) -> Array:
        x, slope = value[0], value[2] / value[0]
        gap = (np.arctan(slope) - self._bearing + math.pi / 2) % math.pi - math.pi / 2
        reach = math.ceil(9 * self._noise_sd / math.pi)
        turns = math.pi * np.arange(-reach, reach + 1)
        angle = np.logaddexp.reduce([Normal(turn, self._noise_sd).logpdf(gap) for turn in turns])
        position = angle + self._on_line(slope).logpdf(x) - np.log(abs(x) * (1 + slope**2))
        return position + self._velocity.logpdf(value[1::2])

    def _on_line(self, slope: Array) -> Normal:
        """N(μ, τ), the law of x."""
        (x_mean, y_mean), (x_precision, y_precision) = self._mean[::2], self._sd[::2] ** -2
        variance = 1 / (x_precision + slope**2 * y_precision)
        mean = variance * (x_mean * x_precision + slope * y_mean * y_precision)
        return Normal(mean, np.sqrt(variance))
