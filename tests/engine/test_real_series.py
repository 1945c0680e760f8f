"""The compiled filter's 95% intervals miss the exact answers as often as they should."""

import numpy as np
import pytest

import smckit
from tests import oracles
from tests.sketches import NILE, nile


def the_nile():
    model, flow = nile()
    return model, flow, oracles.local_level(flow.values, **NILE), 400


def carbon_dioxide():
    from statsmodels.datasets import co2

    level = {"level_sd": 0.5, "noise_sd": 0.4, "initial_mean": 316.0, "initial_sd": 1.0}
    weeks = co2.load().data["co2"]
    model = smckit.create("model", "local-level", **level)
    return model, weeks, oracles.local_level(weeks.values, **level), 20


def daily_returns():
    from arch.data import sp500

    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[:2000]
    return "stochastic-volatility", returns, oracles.volatility(returns), 60


@pytest.mark.slow
@pytest.mark.parametrize("problem", [the_nile, carbon_dioxide, daily_returns])
def test_intervals_miss_four_to_seven_in_a_hundred(problem):
    model, data, exact, n_runs = problem()
    options = {"n_particles": 2000, "engine": "compiled"}
    runs = [smckit.filter(model, data, seed=seed, **options) for seed in range(n_runs)]
    misses = [(abs(run.estimate - exact.filtered) > 1.96 * run.mcse).mean() for run in runs]
    error = np.std(misses) / np.sqrt(n_runs)
    print(f"{problem.__name__}: {np.mean(misses):.2%} ± {error:.2%}")
    assert error < 0.003, "too noisy to tell"
    assert 0.04 < np.mean(misses) < 0.07
