"""Smoothing problems whose exact answers are known."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import smckit
from smckit.distributions import Gamma, Poisson
from tests import oracles, sketches

HMM = {
    "initial_probabilities": [0.5, 0.5],
    "transition_matrix": [[0.9, 0.1], [0.4, 0.6]],
    "emission_matrix": [[0.8, 0.2], [0.3, 0.7]],
}


class Problem(NamedTuple):
    model: Any
    data: Any
    exact: Any


class Rate(smckit.Model):
    """A rate that must stay positive, seen through counts."""

    def initial(self, step):
        return Gamma(8.0, 0.5)

    def transition(self, x, step):
        return Gamma(16.0, (0.8 + 0.8 * x) / 16)

    def observation(self, x, step):
        return Poisson(x)


def _simulated(model, n_steps):
    return smckit.simulate(model, n_steps, seed=0).observation.to_numpy().astype(float)


@functools.cache
def nile():
    model, data = sketches.nile()
    return Problem(model, data, oracles.local_level(np.ravel(data.to_numpy()), **sketches.NILE))


@functools.cache
def trend():
    """Two states, far from their prior by the end, with a long gap and scattered ones."""
    model = smckit.create("model", "integrated-random-walk", state_sd=0.3, noise_sd=1.0)
    y = _simulated(model, 120)
    y[40:48] = y[::11] = np.nan
    return Problem(model, y, oracles.integrated_random_walk(y, 0.3, 1.0))


@functools.cache
def hmm():
    model = smckit.create("model", "hmm", **HMM)
    y = _simulated(model, 100)
    return Problem(model, y, oracles.hmm(y, **HMM))


@functools.cache
def positive():
    y = _simulated(Rate(), 100)
    exact = oracles.on_grid(
        y,
        np.linspace(0.02, 40, 800),
        stats.gamma(8, scale=0.5),
        lambda x: stats.gamma(16, scale=(0.8 + 0.8 * x) / 16),
        stats.poisson,
    )
    return Problem(Rate(), y, exact)


@functools.cache
def volatility():
    model = smckit.create("model", "stochastic-volatility", phi=0.975, sigma=0.165, beta=0.641)
    y = _simulated(model, 200)
    return Problem(model, y, oracles.volatility(y))


@functools.cache
def short():
    """Six steps, on which a product of the junctions' averages is far from the likelihood."""
    y = np.array([2, 2.5, 1.5, 2.2, 2.8, 1.9])
    model = smckit.create("model", "ar1", a=0.8, state_sd=0.6, noise_sd=1)
    return Problem(model, y, oracles.ar1(y, 0.8, 0.6, 1))


FIVE = (nile, trend, hmm, positive, volatility)
