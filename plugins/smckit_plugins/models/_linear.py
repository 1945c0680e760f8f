"""Linear-Gaussian models. Each moves one step a row, whatever the time between rows.

Each declares ``linear_observation(step)``, the pair (H, R) with y = H x + N(0, R), which the
``optimal`` and ``fully-adapted`` proposals and the two-filter's Kalman priors need.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import Step
from smckit.distributions import MultivariateNormal, Normal
from smckit.extend import Array, DiscreteTimeModel
from smckit_plugins.models._parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    STATIONARY,
    check_numbers,
    store_array,
    store_covariance,
)

_INTEGRATE = np.array([[1.0, 1.0], [0.0, 1.0]])
_INTEGRATED_NOISE = np.array([[1 / 3, 1 / 2], [1 / 2, 1.0]])


def _product(matrix: Array, x: Array) -> Array:
    """``matrix @ x``, where each particle may have its own matrix."""
    return matrix @ x if np.ndim(matrix) == 2 else (matrix * x).sum(axis=1)


@dataclass(frozen=True, kw_only=True)
class LocalLevel(DiscreteTimeModel):
    """A random walk seen through noise."""

    level_sd: float = 1.0
    noise_sd: float = 1.0
    initial_mean: float = 0.0
    initial_sd: float = 1.0

    states = ("level",)

    def __post_init__(self) -> None:
        check_numbers(
            self,
            level_sd=NOT_NEGATIVE,
            noise_sd=POSITIVE,
            initial_mean=REAL,
            initial_sd=NOT_NEGATIVE,
        )

    def initial(self, step: Step) -> Normal:
        return Normal(self.initial_mean, self.initial_sd)

    def transition(self, x: Array, step: Step) -> Normal:
        return Normal(x, self.level_sd)

    def observation(self, x: Array, step: Step) -> Normal:
        return Normal(x, self.noise_sd)

    def linear_observation(self, step: Step) -> tuple[Any, Any]:
        return 1.0, self.noise_sd**2


@dataclass(frozen=True, kw_only=True)
class AR1(DiscreteTimeModel):
    """A stationary autoregression seen through noise; ``state_sd`` is the innovation's."""

    a: float = 0.9
    state_sd: float = 1.0
    noise_sd: float = 1.0

    def __post_init__(self) -> None:
        check_numbers(self, a=STATIONARY, state_sd=NOT_NEGATIVE, noise_sd=POSITIVE)

    def initial(self, step: Step) -> Normal:
        return Normal(0.0, self.state_sd / np.sqrt(1 - self.a**2))

    def transition(self, x: Array, step: Step) -> Normal:
        return Normal(self.a * x, self.state_sd)

    def observation(self, x: Array, step: Step) -> Normal:
        return Normal(x, self.noise_sd)

    def linear_observation(self, step: Step) -> tuple[Any, Any]:
        return 1.0, self.noise_sd**2


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearGaussian(DiscreteTimeModel):
    """x = F x_previous + N(0, Q), seen as y = H x + N(0, R)."""

    F: Any
    Q: Any
    H: Any
    R: Any
    initial_mean: Any
    initial_cov: Any

    def __post_init__(self) -> None:
        d = store_array(self, "initial_mean", (None,)).size
        store_array(self, "F", (d, d))
        store_covariance(self, "Q", d)
        store_covariance(self, "R", len(store_array(self, "H", (None, d))))
        store_covariance(self, "initial_cov", d)

    def initial(self, step: Step) -> MultivariateNormal:
        return MultivariateNormal(self.initial_mean, self.initial_cov)

    def transition(self, x: Array, step: Step) -> MultivariateNormal:
        return MultivariateNormal(_product(self.F, x), self.Q)

    def observation(self, x: Array, step: Step) -> MultivariateNormal:
        return MultivariateNormal(_product(self.H, x), self.R)

    def linear_observation(self, step: Step) -> tuple[Any, Any]:
        return self.H, self.R


@dataclass(frozen=True, kw_only=True, eq=False)
class IntegratedRandomWalk(DiscreteTimeModel):
    """A level whose slope is a Brownian motion, seen through noise."""

    state_sd: float = 1.0
    noise_sd: float = 1.0
    initial_mean: Any = (0.0, 0.0)
    initial_cov: Any = ((1.0, 0.0), (0.0, 1.0))

    states = ("level", "slope")

    def __post_init__(self) -> None:
        check_numbers(self, state_sd=NOT_NEGATIVE, noise_sd=POSITIVE)
        store_array(self, "initial_mean", (2,))
        store_covariance(self, "initial_cov", 2)

    def initial(self, step: Step) -> MultivariateNormal:
        return MultivariateNormal(self.initial_mean, self.initial_cov)

    def transition(self, x: Array, step: Step) -> MultivariateNormal:
        noise = _INTEGRATED_NOISE[..., None] if np.ndim(self.state_sd) else _INTEGRATED_NOISE
        return MultivariateNormal(_INTEGRATE @ x, self.state_sd**2 * noise)

    def observation(self, x: Array, step: Step) -> Normal:
        return Normal(x[0], self.noise_sd)

    def linear_observation(self, step: Step) -> tuple[Any, Any]:
        return [[1.0, 0.0]], self.noise_sd**2
