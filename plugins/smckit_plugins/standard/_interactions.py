"""Rules under which either all particles resample together, or none does."""

from dataclasses import dataclass

from numpy.random import Generator

from smckit import Groups, Step
from smckit.extend import Array, effective_size, everyone, require_count, require_number


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Resample when the effective sample size falls below the fraction ``ess`` of the particles."""

    ess: float = 0.5

    def __post_init__(self) -> None:
        require_number("ess, a fraction of the particles,", self.ess, low=0, high=1)

    def connect(self, weights: Array, step: Step, rng: Generator) -> Groups | None:
        return everyone(weights.size) if effective_size(weights) < self.ess * weights.size else None


@dataclass(frozen=True)
class Always:
    """Resample at every step."""

    def connect(self, weights: Array, step: Step, rng: Generator) -> Groups:
        return everyone(weights.size)


@dataclass(frozen=True)
class Never:
    """Never resample: sequential importance sampling."""

    def connect(self, weights: Array, step: Step, rng: Generator) -> None:
        return None


@dataclass(frozen=True, kw_only=True)
class Every:
    """Resample on entering each step whose index is a multiple of ``steps``."""

    steps: int = 2

    def __post_init__(self) -> None:
        require_count("steps", self.steps)

    def connect(self, weights: Array, step: Step, rng: Generator) -> Groups | None:
        return None if step.index % self.steps else everyone(weights.size)
