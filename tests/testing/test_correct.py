"""Correct plugins pass, however they are written."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smckit
from smckit import distributions as laws
from smckit import testing
from smckit.testing import _reference, _runner, _statistics
from tests import oracles
from tests.testing.plain import Comb, Founders, Halfway, Lazy, Paths, Walk


@testing.parametrize_with_checks("resampler", [Comb(), "stratified"])
def test_the_parametrisation(check):
    check()


@testing.parametrize_with_checks("proposal", Halfway(), model=Walk(), seed=3)
def test_the_parametrisation_with_options(check):
    check()


def test_the_parametrisation_names_each_plugin_and_property():
    cases = testing.parametrize_with_checks("resampler", [Comb(), "residual"]).args[1]
    assert {"Comb-is_unbiased", "residual-reaches_a_worker"} <= {case.id for case in cases}
    with pytest.raises(smckit.OptionError, match="need model="):
        testing.parametrize_with_checks("proposal", [Halfway()])
    with pytest.raises(smckit.OptionError, match="'inputs'"):
        testing.parametrize_with_checks("model", [Walk()], input={})
    with pytest.raises(smckit.OptionError, match="'resampler'"):
        testing.parametrize_with_checks("resamplers", [Comb()])


def test_plugins_with_only_the_required_methods():
    testing.check_interaction(Lazy())
    testing.check_variance_estimator(Founders())
    testing.check_smoother(Paths())


class Censored:
    """max(N(x, 1), 0), with a density that takes one value at a time."""

    def __init__(self, x):
        self.x = x

    def sample(self, rng, n):
        return np.maximum(self.x + rng.standard_normal(n), 0.0)

    def logpdf(self, value):
        if value > 0:
            return -((value - self.x) ** 2 + math.log(2 * math.pi)) / 2
        return np.log([math.erfc(x / 2**0.5) / 2 for x in self.x])


OBSERVATIONS = {
    "censored": Censored,
    "cauchy": lambda x: laws.StudentT(1, x, 1),
    "spiked": lambda x: laws.Gamma(0.2, np.exp(x)),
    "periodic": lambda x: stats.vonmises(0.5, np.tanh(x)),
    "simplex": lambda x: stats.dirichlet([2, 3, 4]),
    "rare": lambda x: laws.Bernoulli(np.full(x.shape, 1e-4)),
    "large-counts": lambda x: laws.Poisson(1e7 + x),
    "far-modes": lambda x: laws.Mixture([0.99, 0.01], [laws.Normal(x, 1), laws.Normal(1e4, 1)]),
    "mixed": lambda x: laws.Joint(laws.Bernoulli(0.3), lambda k: laws.Normal(x + 5 * k, 1.0)),
}


@pytest.mark.parametrize("law", OBSERVATIONS.values(), ids=OBSERVATIONS)
def test_awkward_laws(law):
    class Seen(Walk):
        def observation(self, x, step):
            return law(x)

    testing.check_model(Seen())


def test_a_simulator_with_inputs_needs_data():
    class Drawn:
        def __init__(self, law):
            self.sample = law.sample

    class Scored:
        def __init__(self, law):
            self.logpdf = law.logpdf

    class Pushed(Walk):
        def transition(self, x, step):
            return Drawn(laws.Normal(x + step.inputs["push"], step.dt))

        def observation(self, x, step):
            return Scored(laws.Normal(x, 1.0))

    inputs = {"push": [0, 1, 0, 2, 0, 1]}
    with pytest.raises(AssertionError, match="data="):
        testing.check_model(Pushed(), inputs=inputs)
    data = pd.Series([0, 1, np.nan, 3, 3, 4], pd.date_range("2024", periods=6, freq="2D"))
    testing.check_model(Pushed(), data=data, inputs=inputs)


def test_the_reference_answers_are_the_kalman_smoothers():
    scale, a = _reference.SCALE, _reference.MEMORY
    exact = oracles.ar1(_reference.DATA - _reference.MEAN, a, scale * (1 - a * a) ** 0.5, scale)
    mean, cov, log_likelihood = _reference.posterior(len(_reference.DATA))
    np.testing.assert_allclose(mean - _reference.MEAN, exact.smoothed[:, 0])
    np.testing.assert_allclose(cov.diagonal() ** 0.5, exact.smoothed_sd[:, 0])
    np.testing.assert_allclose(log_likelihood, exact.log_likelihood)


def test_a_trial_rejects_at_its_level(monkeypatch):
    monkeypatch.setattr(_statistics, "LEVEL", 0.1)
    rng, rejections = np.random.default_rng(1), []
    for _ in range(2000):
        try:
            _statistics.judge([_statistics.compare("abcde", rng.normal(size=(5, 8)), 0.0)], "")
            rejections.append(0)
        except _runner.Unlikely:
            rejections.append(1)
    oracles.assert_mean(rejections, 1 - (1 - 0.1 / 5) ** 5)


@pytest.mark.parametrize(("rejections", "fails"), [(2, False), (3, True)])
def test_a_rejection_must_repeat_on_fresh_draws(rejections, fails):
    draws = []

    def flaky(case, rng):
        draws.append(rng.random())
        if len(draws) <= rejections:
            raise _runner.Unlikely

    case = _runner.Case("resampler", Comb(), _runner.Suite([flaky], dict), 0, {})
    assert (_runner.Check(case, flaky).fault() is not None) == fails
    assert len(set(draws)) == 3
