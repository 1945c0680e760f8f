"""A small problem whose answers are exact: a Gaussian autoregression seen through noise."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smckit._base._model import Model, Step
from smckit._base._protocols import Array
from smckit.distributions import Normal

# Far from 0 and 1, so that a forgotten mean or square root shows.
MEAN, SCALE, MEMORY = 100.0, 20.0, 0.7
_SCORES = [0.4, 1.3, 0.9, np.nan, -0.8, -1.4, -0.2, 0.6, 1.5, 0.3, 0.8, -0.5]
DATA = MEAN + SCALE * np.array([*_SCORES, *np.negative(_SCORES[::-1])])
DATA.setflags(write=False)


@dataclass(frozen=True)
class Autoregression(Model):
    """Both the stationary state and the noise have the standard deviation `SCALE`."""

    memory: float = MEMORY

    def initial(self, step: Step) -> Normal:
        return Normal(MEAN, SCALE)

    def transition(self, x: Array, step: Step) -> Normal:
        return Normal(MEAN + self.memory * (x - MEAN), SCALE * np.sqrt(1 - self.memory**2))

    def observation(self, x: Array, step: Step) -> Normal:
        return Normal(x, SCALE)

    def linear_observation(self, step: Step) -> tuple[float, float]:
        return 1.0, SCALE**2


class Posterior(NamedTuple):
    """The law of all the states, and the log-likelihood."""

    mean: Array
    cov: Array
    log_likelihood: float


@functools.cache
def posterior(n_steps: int, memory: float = MEMORY) -> Posterior:
    """The answers given the first ``n_steps`` of `DATA`, by conditioning one Gaussian vector."""
    times, seen = np.arange(n_steps), ~np.isnan(DATA[:n_steps])
    prior = SCALE**2 * memory ** abs(times[:, None] - times)
    data_cov = prior[seen][:, seen] + SCALE**2 * np.eye(seen.sum())
    gain, residuals = np.linalg.solve(data_cov, prior[seen]).T, DATA[:n_steps][seen] - MEAN
    distance = residuals @ np.linalg.solve(data_cov, residuals)
    log_likelihood = -(distance + np.linalg.slogdet(2 * np.pi * data_cov)[1]) / 2
    return Posterior(MEAN + gain @ residuals, prior - gain @ prior[seen], log_likelihood)
