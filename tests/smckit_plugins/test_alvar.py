"""ALVar and the fixed lag, against the paper's algorithms as they are written."""

import pickle

import numpy as np
import pytest

import smckit
from tests.sketches import WALK, nile


class Paper:
    """Algorithm 5 of Mastrototaro and Olsson, with its Enoch indices; or (2.6) at a fixed lag."""

    def __init__(self, fixed=None):
        self.fixed = fixed

    def start(self, n_particles):
        self.enoch, self.lags, self.fresh = [np.arange(n_particles)], {}, False
        return self

    def resampled(self, ancestors):
        self.enoch = [np.arange(len(ancestors)), *(indices[ancestors] for indices in self.enoch)]
        self.fresh = True

    def indices(self, lag):
        return self.enoch[min(lag, len(self.enoch) - 1)]

    def estimate(self, weights, h, lag):
        return (np.bincount(self.indices(lag), weights * (h - weights @ h)) ** 2).sum()

    def variance(self, weights, values):
        for k, h in enumerate(values):
            lag = self.lags.get(k, 0) if self.fixed is None else self.fixed
            if self.fresh and self.fixed is None:
                estimates = np.array([self.estimate(weights, h, each) for each in range(lag + 2)])
                lag = np.argmax(estimates >= estimates.max() * (1 - 1e-9))
            self.lags[k] = lag
        self.fresh, self.weights = False, weights
        return [self.estimate(weights, h, self.lags[k]) for k, h in enumerate(values)]

    def diagnostics(self):
        lags = list(self.lags.values())
        masses = [np.bincount(self.indices(lag), self.weights) for lag in lags]
        return {"lag": lags, "families": [1 / (each @ each) for each in masses]}


class Unsorted:
    def resample(self, weights, n, rng):
        return rng.choice(len(weights), n, p=weights)


MODEL = "integrated-random-walk(state_sd=0.1)"
DATA = smckit.simulate(MODEL, 60, seed=1).observation.where(lambda y: y.time % 7 != 3)
SQUARE = {"square": lambda x, step: x[1] ** 2}


def run(variance, **options):
    options = {"n_particles": 300, "seed": 1, "quantities": SQUARE, **options}
    return smckit.filter(MODEL, DATA, variance=variance, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interaction": "always", "resampler": "multinomial"},
        {"resampler": Unsorted()},
        {"resampler": "residual-bernoulli"},
        {"interaction": "ring(neighbours=3)"},
        {"proposal": "fully-adapted"},
        {"n_particles": 3000},
    ],
    ids=lambda options: "-".join(options) or "default",
)
def test_alvar_is_the_papers_algorithm(options):
    ours, papers = run("alvar", **options), run(Paper(), **options)
    np.testing.assert_array_equal(ours.lag, papers.lag)
    np.testing.assert_allclose(ours.mcse, papers.mcse, rtol=1e-8)
    np.testing.assert_allclose(ours.families, papers.families, rtol=1e-8)
    assert ours.lag.max() >= 4
    assert (ours.lag[:, 0] != ours.lag[:, 1]).any()


@pytest.mark.parametrize("lag", [0, 3, 1000])
def test_fixed_lag_is_the_papers_estimator(lag):
    ours = run(f"fixed-lag(lag={lag})")
    np.testing.assert_allclose(ours.mcse, run(Paper(lag)).mcse, rtol=1e-8, atol=1e-12)


def test_lags_count_resamplings_not_steps():
    result = run("alvar")
    growth, resampled = result.lag.diff("time"), result.degree[1:] > 1
    assert (growth[~resampled] == 0).all()
    assert growth[resampled].max() == 1


def test_a_constant_keeps_a_lag_of_zero():
    result = run("alvar", quantities={"one": lambda x, step: 0.1}).sel(quantity="one")
    assert not result.lag.any()
    assert not result.mcse.any()


def test_resampling_that_changes_nothing_adds_no_lag():
    result = smckit.filter(WALK, [1] + [np.nan] * 50, seed=1, interaction="always")
    assert result.lag.max() <= 1


def test_memory_does_not_grow_with_the_generations():
    rng, tracker, sizes = (
        np.random.default_rng(1),
        smckit.create("variance", "alvar").start(500),
        [],
    )
    for _ in range(200):
        tracker.resampled(np.sort(rng.integers(0, 500, 500)))
        tracker.variance(np.full(500, 1 / 500), rng.normal(size=(1, 500)))
        sizes.append(len(pickle.dumps(tracker.get_state())))
    assert max(sizes) <= sizes[0] + 8


def test_one_estimator_serves_many_runs():
    estimator = smckit.create("variance", "alvar")
    first, second = (smckit.filter(*nile(), seed=1, variance=estimator) for _ in range(2))
    np.testing.assert_array_equal(first.mcse, second.mcse)


@pytest.mark.parametrize("lag", [-1, 1.5, "3"])
def test_a_bad_lag(lag):
    with pytest.raises(smckit.OptionError, match="lag must be a whole number"):
        smckit.create("variance", "fixed-lag", lag=lag)
