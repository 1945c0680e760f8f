"""Stochastic epidemics in a closed population, seen through reported cases.

In each sub-step, everyone in a compartment leaves it independently, with probability
1 - exp(-rate dt). Rates are per unit of the data's time, which for dates is a day. Unless
``start`` is given, the epidemic is seeded one gap before the first row.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import Clock, Model, ModelError, Step, simulator
from smckit.distributions import NegativeBinomial
from smckit.extend import Array
from smckit_plugins.models._parameters import NOT_NEGATIVE, POSITIVE, PROBABILITY, check_numbers


@dataclass(frozen=True, kw_only=True)
class _Epidemic(Model):
    beta: float = 1.5
    gamma: float = 0.5
    reporting: float = 0.4
    seeded: float = 5.0
    population: float = 10_000.0
    dispersion: float = 10.0
    start: Any = "auto"
    max_dt: float = 0.25

    def __post_init__(self) -> None:
        check_numbers(
            self,
            beta=NOT_NEGATIVE,
            gamma=NOT_NEGATIVE,
            reporting=PROBABILITY,
            seeded=NOT_NEGATIVE,
            population={"low": 1},
            dispersion=POSITIVE,
        )
        if self.seeded > self.population:
            raise ModelError(
                f"seeded must be at most the population, {self.population:g}; got {self.seeded:g}."
            )
        _ = self.clock  # which checks start and max_dt

    @property
    def clock(self) -> Clock:
        return Clock(start=self.start, max_dt=self.max_dt, accumulators=("cases",))

    def observation(self, x: Array, step: Step) -> NegativeBinomial:
        return NegativeBinomial(self.dispersion, mean=self.reporting * x[-1])


@dataclass(frozen=True, kw_only=True)
class SIR(_Epidemic):
    """A stochastic SIR epidemic, whose new infections are reported with negative-binomial noise."""

    states = ("S", "I", "cases")

    @simulator
    def initial(self, step: Step, rng: Any) -> tuple[Any, ...]:
        return np.round(self.population) - np.round(self.seeded), np.round(self.seeded), 0

    @simulator
    def transition(self, x: Array, step: Step, rng: Any) -> tuple[Array, ...]:
        susceptible, infectious, cases = x
        force = self.beta * infectious / self.population
        infected = rng.binomial(susceptible, -np.expm1(-force * step.dt))
        recovered = rng.binomial(infectious, -np.expm1(-self.gamma * step.dt))
        return susceptible - infected, infectious + infected - recovered, cases + infected


@dataclass(frozen=True, kw_only=True)
class SEIR(_Epidemic):
    """As ``sir``, with a latent stage that ends at the rate ``sigma``; a case counts from then."""

    sigma: float = 0.5

    states = ("S", "E", "I", "cases")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_numbers(self, sigma=NOT_NEGATIVE)

    @simulator
    def initial(self, step: Step, rng: Any) -> tuple[Any, ...]:
        return np.round(self.population) - np.round(self.seeded), 0, np.round(self.seeded), 0

    @simulator
    def transition(self, x: Array, step: Step, rng: Any) -> tuple[Array, ...]:
        susceptible, exposed, infectious, cases = x
        force = self.beta * infectious / self.population
        infected = rng.binomial(susceptible, -np.expm1(-force * step.dt))
        onsets = rng.binomial(exposed, -np.expm1(-self.sigma * step.dt))
        recovered = rng.binomial(infectious, -np.expm1(-self.gamma * step.dt))
        return (
            susceptible - infected,
            exposed + infected - onsets,
            infectious + onsets - recovered,
            cases + onsets,
        )
