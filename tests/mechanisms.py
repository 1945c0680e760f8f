"""Small mechanistic models, with exact answers that share none of smckit's logic."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import stats

import smckit
from smckit.distributions import Dirac, Normal, Poisson


@dataclass(frozen=True)
class Household(smckit.Model):
    """An SIR model small enough to enumerate."""

    beta: float = 1.8
    gamma: float = 0.6
    clock: smckit.Clock = smckit.Clock(start=0, max_dt=0.5, accumulators=("cases",))  # noqa: RUF009

    states = ("S", "I", "cases")

    @smckit.simulator
    def initial(self, step, rng):
        return 6.0, 2, 0

    @smckit.simulator
    def transition(self, x, step, rng):
        susceptible, ill, cases = x
        infected = rng.binomial(susceptible, -np.expm1(-self.beta * ill / 8 * step.dt))
        recovered = rng.binomial(ill, -np.expm1(-self.gamma * step.dt))
        return susceptible - infected, ill + infected - recovered, cases + infected

    def observation(self, x, step):
        return Poisson(0.8 * x[2] + 0.1)


def enumerate_household(y, sub_steps, beta=1.8, gamma=0.6):
    """The log-likelihood and the filtered means, given the list of sub-steps before each row."""
    mass, total, means = {(6, 2, 0): 1.0}, 0.0, []
    for count, lengths in zip(y, sub_steps, strict=True):
        for k, dt in enumerate(lengths):
            moved = defaultdict(float)
            for (s, i, c), p in mass.items():
                catch = stats.binom.pmf(range(s + 1), s, 1 - np.exp(-beta * i / 8 * dt))
                leave = stats.binom.pmf(range(i + 1), i, 1 - np.exp(-gamma * dt))
                for a, b in itertools.product(range(s + 1), range(i + 1)):
                    moved[s - a, i + a - b, (c if k else 0) + a] += p * catch[a] * leave[b]
            mass = moved
        states, p = np.array(list(mass)), np.array(list(mass.values()))
        if count == count:
            p = p * stats.poisson.pmf(count, 0.8 * states[:, 2] + 0.1)
        total += np.log(p.sum())
        mass = dict(zip(mass, p / p.sum(), strict=True))
        means.append(p @ states / p.sum())
    return total, np.array(means)


@dataclass(frozen=True)
class Diffusion(smckit.Model):
    """dx = (u - pull x) dt + noise dW, by Euler's method, from x = 2."""

    clock: smckit.Clock
    pull: float = 0.7
    noise: float = 0.8

    def initial(self, step):
        return Normal(2.0, 0.5)

    def transition(self, x, step):
        drift = step.inputs.get("u", 0.0) - self.pull * x
        return Normal(x + drift * step.dt, self.noise * np.sqrt(step.dt))

    def observation(self, x, step):
        return Normal(x, 0.6)


class SimulatedDiffusion(Diffusion):
    @smckit.simulator
    def transition(self, x, step, rng):
        drift = step.inputs.get("u", 0.0) - self.pull * x
        return x + drift * step.dt + self.noise * np.sqrt(step.dt) * rng.normal()


def kalman_diffusion(y, times, start, counts, u=lambda time: 0.0):
    """The log-likelihood and filtered means, with these numbers of sub-steps before the rows."""
    mean, variance, total, means = 2.0, 0.25, 0.0, []
    for value, (before, time), count in zip(
        y, itertools.pairwise([start, *times]), counts, strict=True
    ):
        for k in range(count):
            dt = (time - before) / count
            mean += (u(before + k * dt) - 0.7 * mean) * dt
            variance = (1 - 0.7 * dt) ** 2 * variance + 0.64 * dt
        if value == value:
            total += stats.norm.logpdf(value, mean, np.sqrt(variance + 0.36))
            gain = variance / (variance + 0.36)
            mean, variance = mean + gain * (value - mean), (1 - gain) * variance
        means.append(mean)
    return total, np.array(means)


class Watcher(smckit.Model):
    """Keeps every step that it is shown. Its states are the time lived and the time since a row."""

    states = ("age", "since")

    def __init__(self, **clock):
        self.clock = smckit.Clock(**clock)
        self.seen = {"initial": [], "transition": [], "observation": []}

    def initial(self, step):
        self.seen["initial"].append(step)
        return Dirac([[0.0], [0.0]])

    def transition(self, x, step):
        self.seen["transition"].append(step)
        return Dirac(x + step.dt)

    def observation(self, x, step):
        self.seen["observation"].append(step)
        return Normal(0.0, 1.0)

    def saw(self, method, name):
        return [getattr(step, name) for step in self.seen[method]]
