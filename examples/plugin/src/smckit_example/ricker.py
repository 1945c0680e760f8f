"""The Ricker model of a population, seen through Poisson counts."""

from dataclasses import dataclass

import numpy as np

from smckit import Model, ModelError, Step
from smckit.distributions import Normal, Poisson
from smckit.extend import Array, require_number


@dataclass(frozen=True, kw_only=True)
class Ricker(Model):
    """Counts of a population whose growth slows as it nears its capacity."""

    rate: float = 0.8
    capacity: float = 50.0
    state_sd: float = 0.2

    states = ("log_size",)

    def __post_init__(self) -> None:
        for name in ("rate", "capacity", "state_sd"):
            require_number(name, getattr(self, name), low=0, strict=True, error=ModelError)

    def initial(self, step: Step) -> Normal:
        return Normal(np.log(self.capacity), 0.5)

    def transition(self, x: Array, step: Step) -> Normal:
        return Normal(x + self.rate * (1 - np.exp(x) / self.capacity), self.state_sd)

    def observation(self, x: Array, step: Step) -> Poisson:
        return Poisson(np.exp(x))
