"""Rules under which either all particles resample together, or none does."""

import math
from dataclasses import dataclass

from numpy.random import Generator

from smckit import Groups, Step
from smckit.extend import Array, EssRule, everyone, require_count, require_number


@dataclass(frozen=True, kw_only=True)
class Adaptive(EssRule):
    """Resample when the effective sample size falls below the fraction ``ess`` of the particles."""

    ess: float = 0.5

    def __post_init__(self) -> None:
        require_number("ess, a fraction of the particles,", self.ess, low=0, high=1)

    def least_ess(self, n_particles: int) -> float:
        return self.ess * n_particles


@dataclass(frozen=True)
class Always(EssRule):
    """Resample at every step."""

    def least_ess(self, n_particles: int) -> float:
        return math.inf


@dataclass(frozen=True)
class Never(EssRule):
    """Never resample: sequential importance sampling."""

    def least_ess(self, n_particles: int) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Every:
    """Resample on entering each step whose index is a multiple of ``steps``."""

    steps: int = 2

    def __post_init__(self) -> None:
        require_count("steps", self.steps)

    def connect(self, weights: Array, step: Step, rng: Generator) -> Groups | None:
        return None if step.index % self.steps else everyone(weights.size)
