"""Nonlinear models with one state."""

from dataclasses import dataclass

import numpy as np

from smckit import Step
from smckit.distributions import Normal, Poisson
from smckit.extend import Array, DiscreteTimeModel
from smckit_plugins.models._parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    STATIONARY,
    check_numbers,
)


@dataclass(frozen=True, kw_only=True)
class StochasticVolatility(DiscreteTimeModel):
    """Returns of standard deviation beta exp(x / 2), where x is a stationary autoregression."""

    phi: float = 0.975
    sigma: float = 0.165
    beta: float = 0.641

    states = ("log_variance",)

    def __post_init__(self) -> None:
        check_numbers(self, phi=STATIONARY, sigma=NOT_NEGATIVE, beta=POSITIVE)

    def initial(self, step: Step) -> Normal:
        return Normal(0.0, self.sigma / np.sqrt(1 - self.phi**2))

    def transition(self, x: Array, step: Step) -> Normal:
        return Normal(self.phi * x, self.sigma)

    def observation(self, x: Array, step: Step) -> Normal:
        return Normal(0.0, self.beta * np.exp(0.5 * x))


@dataclass(frozen=True, kw_only=True)
class Growth(DiscreteTimeModel):
    """The usual nonlinear benchmark, whose observation x² / 20 hides the state's sign.

    The first state is N(0, state_sd²). At the step with index t, the state's mean is
    x / 2 + 25 x / (1 + x²) + 8 cos(1.2 t).
    """

    state_sd: float = 10**0.5
    noise_sd: float = 1.0

    def __post_init__(self) -> None:
        check_numbers(self, state_sd=NOT_NEGATIVE, noise_sd=POSITIVE)

    def initial(self, step: Step) -> Normal:
        return Normal(0.0, self.state_sd)

    def transition(self, x: Array, step: Step) -> Normal:
        return Normal(x / 2 + 25 * x / (1 + x * x) + 8 * np.cos(1.2 * step.index), self.state_sd)

    def observation(self, x: Array, step: Step) -> Normal:
        return Normal(x * x / 20, self.noise_sd)


@dataclass(frozen=True, kw_only=True)
class PoissonAR(DiscreteTimeModel):
    """Counts whose log rate is a stationary autoregression about ``mean``."""

    mean: float = 0.0
    a: float = 0.9
    state_sd: float = 0.3

    states = ("log_rate",)

    def __post_init__(self) -> None:
        check_numbers(self, mean=REAL, a=STATIONARY, state_sd=NOT_NEGATIVE)

    def initial(self, step: Step) -> Normal:
        return Normal(self.mean, self.state_sd / np.sqrt(1 - self.a**2))

    def transition(self, x: Array, step: Step) -> Normal:
        return Normal(self.mean + self.a * (x - self.mean), self.state_sd)

    def observation(self, x: Array, step: Step) -> Poisson:
        return Poisson(np.exp(x))
