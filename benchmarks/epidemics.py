"""The benchmark's mechanistic models, written as a user would write them."""

from dataclasses import dataclass

import numpy as np

import smckit
from smckit.distributions import EulerMultinomial, NegativeBinomial, RoundedNormal

_TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))  # of schools, in days of the year


@dataclass(frozen=True)
class Outbreak(smckit.Model):
    """Weekly cases from daily sub-steps, with about 200 infections a day at the peak."""

    beta: float = 0.84
    gamma: float = 0.56
    reporting: float = 0.4
    seeded: float = 40.0
    population: float = 40_000.0

    states = ("S", "I", "cases")
    clock = smckit.Clock(start=0, max_dt=1 / 7, accumulators=("cases",))

    @smckit.simulator
    def initial(self, step, rng):
        return self.population - self.seeded, self.seeded, 0

    @smckit.simulator
    def transition(self, x, step, rng):
        susceptible, ill, cases = x
        infected = rng.binomial(
            susceptible, -np.expm1(-self.beta * ill / self.population * step.dt)
        )
        recovered = rng.binomial(ill, -np.expm1(-self.gamma * step.dt))
        return susceptible - infected, ill + infected - recovered, cases + infected

    def observation(self, x, step):
        return NegativeBinomial(10, mean=self.reporting * x[2])


class Week:
    """A week of `Outbreak` by NumPy's own sampler, as a class with ``sample``."""

    def __init__(self, model, x):
        self.model, self.x = model, x

    def sample(self, rng, n):
        model, cases = self.model, 0
        susceptible, ill, _ = np.broadcast_to(self.x, (3, n)).astype(np.int64)
        for _ in range(7):
            infected = rng.binomial(
                susceptible, -np.expm1(-model.beta * ill / model.population / 7)
            )
            recovered = rng.binomial(ill, -np.expm1(-model.gamma / 7))
            susceptible, ill, cases = (
                susceptible - infected,
                ill + infected - recovered,
                cases + infected,
            )
        return np.array([susceptible, ill, cases])


class OutbreakByHand(smckit.Model):
    """`Outbreak` with no clock and no simulator."""

    model = Outbreak()

    def initial(self, step):
        start = [[self.model.population - self.model.seeded], [self.model.seeded], [0]]
        return Week(self.model, np.array(start))

    def transition(self, x, step):
        return Week(self.model, x)

    def observation(self, x, step):
        return self.model.observation(x, step)


@dataclass(frozen=True)
class Measles(smckit.Model):
    """He, Ionides and King's (2010) model, as pypomp has it by default, with its parameters' names.

    Time is in years. Each day takes a gamma draw, a Poisson draw and six binomial ones.
    """

    R0: float
    sigma: float
    gamma: float
    iota: float
    rho: float
    sigmaSE: float
    psi: float
    cohort: float
    amplitude: float
    S_0: float
    E_0: float
    I_0: float
    R_0: float
    start: float
    mu: float = 0.02

    states = ("S", "E", "I", "cases")

    @property
    def clock(self):
        return smckit.Clock(start=self.start, max_dt=1 / 365.25, accumulators=("cases",))

    @smckit.simulator
    def initial(self, step, rng):
        people = step.inputs["pop"] / (self.S_0 + self.E_0 + self.I_0 + self.R_0)
        return *(np.round(people * share) for share in (self.S_0, self.E_0, self.I_0)), 0

    @smckit.simulator
    def transition(self, x, step, rng):
        susceptible, exposed, ill, cases = x
        season, dt = step.time % 1, step.dt
        starts_school = abs(season - 251 / 365) < dt / 2
        entry = step.inputs["birthrate"] * ((1 - self.cohort) * dt + self.cohort * starts_school)
        in_term = sum(
            (first <= 365.25 * season) & (365.25 * season <= last) for first, last in _TERMS
        )
        contact = np.where(in_term, 1 + self.amplitude * 0.2411 / 0.7589, 1 - self.amplitude)
        beta = self.R0 * contact * -np.expm1(-(self.gamma + self.mu) * dt) / dt
        noise = rng.gamma(dt / self.sigmaSE**2, self.sigmaSE**2) / dt
        force = beta * (ill + self.iota) / step.inputs["pop"] * noise
        infected, died = rng.draw(EulerMultinomial(susceptible, [force, self.mu], dt))
        fell_ill, died_exposed = rng.draw(EulerMultinomial(exposed, [self.sigma, self.mu], dt))
        recovered, died_ill = rng.draw(EulerMultinomial(ill, [self.gamma, self.mu], dt))
        return (
            susceptible + rng.poisson(entry) - infected - died,
            exposed + infected - fell_ill - died_exposed,
            ill + fell_ill - recovered - died_ill,
            cases + recovered,
        )

    def observation(self, x, step):
        mean = self.rho * x[3]
        return RoundedNormal(mean, np.sqrt(mean * (1 - self.rho + self.psi**2 * mean)))
