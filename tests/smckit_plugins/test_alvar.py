"""ALVar and the fixed lag, against the paper's algorithms as they are written."""

import collections
import pickle

import numpy as np
import pytest

import smckit
from tests.sketches import WALK, nile


class Paper:
    """Mastrototaro and Olsson's (2.6), on Enoch indices, at a fixed lag or as Theorem 3.2 says.

    That is the longest lag whose indices are not depleted, by Definition 3.1. So this takes no
    arg max, and has no rule for ties of its own.
    """

    def __init__(self, fixed=None):
        self.fixed = fixed

    def start(self, n_particles):
        self.enoch = [np.arange(n_particles)]  # entry m: each particle's ancestor in generation m
        self.depleted, self.fresh = collections.defaultdict(lambda: {-1}), False
        return self

    def resampled(self, ancestors):
        self.enoch = [*(indices[ancestors] for indices in self.enoch), np.arange(len(ancestors))]
        self.fresh = True

    def estimate(self, weights, h, m):
        return (np.bincount(self.enoch[m], weights * (h - weights @ h)) ** 2).sum()

    def deplete(self, depleted, weights, h):
        """Condition (i) keeps a generation in the set, and condition (ii) adds one."""
        n = len(self.enoch) - 1
        estimates = {m: self.estimate(weights, h, m) for m in range(n + 1) if m not in depleted}
        for m, own in estimates.items():
            beaten = any(own < estimates[later] * (1 - 1e-9) for later in range(m + 1, n + 1))
            if m - 1 in depleted and beaten:
                depleted.add(m)

    def variance(self, weights, values):
        n, self.weights = len(self.enoch) - 1, weights
        if self.fixed is not None:
            self.oldest = [max(n - self.fixed, 0)] * len(values)
        else:
            for k, h in enumerate(values if self.fresh else ()):
                self.deplete(self.depleted[k], weights, h)
            self.oldest = [max(self.depleted[k]) + 1 for k in range(len(values))]
        self.fresh = False
        return [self.estimate(weights, h, m) for h, m in zip(values, self.oldest, strict=True)]

    def diagnostics(self):
        masses = [np.bincount(self.enoch[m], self.weights) for m in self.oldest]
        lags = [len(self.enoch) - 1 - m for m in self.oldest]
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


ALWAYS = {"interaction": "always", "resampler": "multinomial", "seed": 1}
SLOW = "ar1(a=0.98, state_sd=0.1, noise_sd=1)"


def test_a_quantity_that_is_zero_now_and_then_keeps_its_memory():
    data = np.random.default_rng(0).normal(size=100)
    options = {"quantities": {"gated": lambda x, step: (step.index % 7 > 0) * x}, **ALWAYS}
    ours, papers = (
        smckit.filter(SLOW, data, n_particles=2000, variance=variance, **options)
        for variance in ("alvar", Paper())
    )
    np.testing.assert_array_equal(ours.lag, papers.lag)
    on = ours.mcse.values[np.arange(100) % 7 > 0]
    assert np.median(on[:, 1] / on[:, 0]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("n_particles", "least", "most"), [(100, 1, 63), (3000, 64, 64)])
def test_the_lag_of_a_constant_is_bounded(n_particles, least, most):
    options = {"quantities": {"one": lambda x, step: 0.1}, "n_particles": n_particles, **ALWAYS}
    result = smckit.filter(SLOW, np.zeros(200), **options).sel(quantity="one")
    assert least <= result.lag.max() <= most
    assert result.families.min() >= 8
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


@pytest.mark.parametrize("lags", [2**31, np.array([2**31]), np.array([-1]), np.array([0.0])])
def test_damaged_lags_are_refused(lags):
    tracker = smckit.create("variance", "alvar").start(5)
    with pytest.raises(smckit.DataError, match="lags"):
        tracker.set_state(tracker.get_state() | {"lags": lags})
