"""Problems whose likelihood is exact, for the tests of `maximize`, `profile` and ``resume=``."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import optimize

import smckit
from smckit.distributions import Dirac, Normal
from tests.sketches import nile

LEVEL = "local-level(initial_mean=1000, initial_sd=500)"
BOX = {"level_sd": (1, 500), "noise_sd": (0, 1000)}


def exact(y, level_sd, noise_sd):
    mean, variance, total = 1000.0, 500.0**2, 0.0
    for value in np.ravel(y):
        spread = variance + noise_sd**2
        total -= (np.log(2 * np.pi * spread) + (value - mean) ** 2 / spread) / 2
        mean += variance / spread * (value - mean)
        variance = variance * noise_sd**2 / spread + level_sd**2
    return total


def best_noise(y, level_sd):
    """The greatest log-likelihood over ``noise_sd``."""
    loss = lambda log_sd: -exact(y, level_sd, np.exp(log_sd))  # noqa: E731
    return -optimize.minimize_scalar(loss, bounds=(1, 7), method="bounded").fun


def exact_profile(series):
    """The greatest log-likelihood, and the 95% interval of a ``level_sd`` that the series share."""

    def curve(level_sd):
        return sum(best_noise(y, level_sd) for y in series)

    top = optimize.minimize_scalar(lambda q: -curve(q), bounds=(5, 200), method="bounded")
    line = -top.fun - 3.841459 / 2
    ends = [optimize.brentq(lambda q: curve(q) - line, top.x, far) for far in (1, 500)]
    return -top.fun, ends


def flow():
    return nile()[1]


@functools.cache
def panel():
    rng = np.random.default_rng(5)
    return smckit.Panel(
        {
            label: 1000 + rng.normal(0, 40, n).cumsum() + rng.normal(0, noise, n)
            for label, n, noise in [("north", 50, 60), ("south", 35, 150), ("west", 40, 100)]
        }
    )


@dataclass(frozen=True)
class Mean(smckit.Model):
    """Observations around ``centre(self, step)`` with unit noise. The state is always 0."""

    a: float = 1.0
    b: float = 1.0
    omega: tuple = (0.0, 0.0)
    centre: object = lambda self, step: self.a

    def initial(self, step):
        return Dirac(0.0)

    def transition(self, x, step):
        return Dirac(x)

    def observation(self, x, step):
        return Normal(x + self.centre(self, step), 1.0)
