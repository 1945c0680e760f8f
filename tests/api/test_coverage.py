"""With the default options, the error bars mean what they say.

A miss is an estimate more than 1.96 `mcse` from the exact answer, whether `reliable` or not.
benchmarks/reliability.py measures the same with more runs.
"""

import itertools

import numpy as np
import pytest

import smckit
from tests import oracles
from tests.sketches import NILE, nile

LINEAR = {"a": 0.98, "state_sd": 0.2, "noise_sd": 1.0}
MODELS = {
    "ar1": (smckit.create("model", "ar1", **LINEAR), lambda y: oracles.ar1(y, **LINEAR)),
    "volatility": ("stochastic-volatility", oracles.volatility),
}


def simulated(model, n_steps, seed):
    return smckit.simulate(model, n_steps, seed=seed).observation.values


def assert_covers(runs, exact):
    misses = [
        (abs(run.estimate.values - truth.filtered) > 1.96 * run.mcse.values).mean()
        for run, truth in zip(runs, exact, strict=False)
    ]
    assert np.std(misses) / np.sqrt(len(misses)) < 0.004, "too noisy to tell"
    assert 0.04 < np.mean(misses) < 0.07


def assert_error_is_the_spread(runs, exact):
    """The estimate is centred half its variance below the truth, as its exponential is unbiased."""
    mcse = np.array([run.log_likelihood_mcse.item() for run in runs])
    gaps = [
        run.log_likelihood.item() - truth.log_likelihood
        for run, truth in zip(runs, exact, strict=False)
    ]
    oracles.assert_mean(gaps + mcse**2 / 2, 0)
    # The error is widened for its own noise, by about a tenth at 1,000 particles. The spread of
    # these runs is uncertain by 5 to 6%.
    assert np.sqrt(np.mean(mcse**2)) / np.std(gaps, ddof=1) == pytest.approx(1.05, abs=0.2)


def test_the_nile():
    model, data = nile()
    runs = [smckit.filter(model, data, seed=seed) for seed in range(200)]
    exact = itertools.repeat(oracles.local_level(data.values, **NILE))
    assert_covers(runs, exact)
    assert_error_is_the_spread(runs, exact)


@pytest.mark.parametrize(("model", "oracle"), MODELS.values(), ids=MODELS)
def test_100_steps(model, oracle):
    series = [simulated(model, 100, seed) for seed in range(20)]
    exact = [oracle(y) for y in series] * 12
    runs = [smckit.filter(model, y, seed=seed) for seed, y in enumerate(series * 12)]
    assert_covers(runs, exact)
    assert_error_is_the_spread(runs, exact)


@pytest.mark.parametrize(("model", "oracle"), MODELS.values(), ids=MODELS)
def test_2000_steps(model, oracle):
    y = simulated(model, 2000, seed=0)
    exact = itertools.repeat(oracle(y))
    runs = [smckit.filter(model, y, seed=seed) for seed in range(25)]
    assert_covers(runs, exact)
    runs += [smckit.log_likelihood(model, y, seed=seed) for seed in range(25, 150)]
    assert_error_is_the_spread(runs, exact)
