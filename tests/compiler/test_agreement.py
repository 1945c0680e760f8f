"""Both engines against exact likelihoods, and against each other where there is none."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smckit
from smckit._compiler._plan import _MOST_CALLS as _ROWS
from smckit.distributions import (
    Categorical,
    Gamma,
    Independent,
    Joint,
    MultivariateNormal,
    Normal,
    Poisson,
    Uniform,
)
from tests import built_ins, oracles
from tests.oracles import assert_close, assert_unbiased
from tests.sketches import NILE, WALK, Sketch, nile

NAN = np.nan
SPECS = {spec.partition("(")[0]: spec for spec in built_ins.specs("model")}
EXACT = {
    "ar1": lambda y, m: oracles.ar1(y, **vars(m)),
    "local-level": lambda y, m: oracles.local_level(y, **vars(m)),
    "linear-gaussian": lambda y, m: oracles.kalman(y, **vars(m)),
    "integrated-random-walk": lambda y, m: oracles.integrated_random_walk(y, **vars(m)),
    "hmm": lambda y, m: oracles.hmm(y, **vars(m)),
    "stochastic-volatility": lambda y, m: oracles.volatility(y, **vars(m)),
    "poisson-ar": lambda y, m: oracles.on_grid(
        y,
        np.linspace(-6, 6, 400),
        stats.norm(0, m.state_sd / np.sqrt(1 - m.a**2)),
        lambda x: stats.norm(m.a * x, m.state_sd),
        lambda x: stats.poisson(np.exp(x)),
    ),
}


def run(model, data, engine="compiled", n_particles=20_000, seed=1, **options):
    result = smckit.log_likelihood(
        model, data, engine=engine, n_particles=n_particles, seed=seed, **options
    )
    assert result.attrs["engine"] == engine
    return result.log_likelihood.item(), result.log_likelihood_mcse.item()


def assert_exact(model, data, exact, **options):
    for engine in ("numpy", "compiled"):
        value, mcse = run(model, data, engine, **options)
        assert mcse < 0.2
        assert_close(value, exact, mcse)


def assert_engines_agree(model, data, **options):
    (a, error_a), (b, error_b) = (run(model, data, e, **options) for e in ("numpy", "compiled"))
    assert max(error_a, error_b) < 0.2
    assert_close(a, b, np.hypot(error_a, error_b))


def simulated_with_gaps(model, n_steps):
    y = smckit.simulate(model, n_steps, seed=3).observation.to_numpy().astype(float)
    y.flat[[4, 5, 9]] = NAN  # with two columns, a whole row and a part of one
    return y


@pytest.mark.parametrize("name", EXACT)
def test_models_with_an_exact_likelihood(name):
    model = smckit.create("model", SPECS[name])
    y = simulated_with_gaps(model, 30)
    assert_exact(model, y, EXACT[name](y, model).log_likelihood)


@pytest.mark.parametrize("name", ["growth", "bearings-only"])
def test_the_other_models(name):
    assert_engines_agree(name, simulated_with_gaps(name, 10), n_particles=200_000)


@pytest.mark.parametrize(
    ("model", "data", "options", "exact"),
    [
        (WALK, [1, 2, 3], {}, -5.231598),
        (WALK, [NAN, 2, NAN], {}, -2.134911),
        (WALK, [NAN, NAN], {}, 0.0),
        (WALK, [1], {}, stats.norm(0, 2**0.5).logpdf(1)),
        ("local-level(initial_mean=1e9)", 1e9 + np.array([1, 2, 3]), {}, -5.231598),
        (
            Sketch(observation=lambda x, step: Normal(np.stack([x, x]), 1.0)),
            [[1, NAN], [NAN, 2], [3, 3]],
            {},
            -6.507539,
        ),
        (
            Sketch(transition=lambda x, step: Normal(x + step.inputs["drift"], 1.0)),
            [1, 12, 113],
            {"inputs": {"drift": [0, 10, 100]}},
            -5.231598,
        ),
        (
            Sketch(transition=lambda x, step: Normal(x, np.sqrt(step.dt))),
            pd.Series([1.0, 3.0], pd.to_datetime(["2020-01-01", "2020-01-03"])),
            {},
            -3.953689,
        ),
        (
            Sketch(transition=lambda x, step: Normal(x + (100 if step.index == 2 else 0), 1.0)),
            [1, 2, 103],
            {},
            -5.231598,
        ),
        (
            Sketch(transition=lambda x, step: Normal(x + 10 * step.time.month, 1.0)),
            pd.Series([1.0, 22, 53], pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-01"])),
            {},
            -5.231598,
        ),
        (
            Sketch(observation=lambda x, step: Normal(x + np.nan_to_num(step.y_previous), 1.0)),
            [1, 3, 6],
            {},
            -5.231598,
        ),
    ],
)
def test_known_answers(model, data, options, exact):
    assert_exact(model, data, exact, **options)


def test_a_regime_that_indexes_arrays():
    switch, scales = np.array([[0.9, 0.3], [0.1, 0.7]]), np.array([0.2, 2.0])

    def transition(x, step):
        return Joint(Categorical(switch[:, x[0].astype(int)]), lambda k: Normal(x[1], scales[k]))

    model = Sketch(
        initial=lambda step: Independent(Categorical([0.5, 0.5]), Normal(0.0, 1.0)),
        transition=transition,
        observation=lambda x, step: Normal(x[1], 1.0),
    )
    assert_engines_agree(model, simulated_with_gaps(model, 20))


def test_a_positive_state_seen_by_two_kinds_of_sensor():
    model = Sketch(
        initial=lambda step: Gamma(4.0, 1.0),
        transition=lambda x, step: Gamma(8.0, (0.7 * x + 1) / 8),
        observation=lambda x, step: Independent(Poisson(x), Normal(np.log(x), 0.5)),
    )
    assert_engines_agree(model, simulated_with_gaps(model, 20))


def test_a_covariance_that_depends_on_the_gap():
    def transition(x, step):
        (level, slope), dt = x, step.dt
        cov = [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]
        return MultivariateNormal([level + dt * slope, slope], cov)

    model = Sketch(
        initial=lambda step: MultivariateNormal([0, 0], np.eye(2)),
        transition=transition,
        observation=lambda x, step: Normal(x[0], 1.0),
    )
    exact = oracles.integrated_random_walk([0, 1, NAN, 2, NAN, NAN, 6]).log_likelihood
    assert_exact(model, pd.Series([0.0, 1, 2, 6], [0, 1, 3, 6]), exact)


@pytest.mark.parametrize(
    "options",
    [{}, {"interaction": "always"}, {"interaction": "never"}, {"resampler": "multinomial"}],
    ids=str,
)
def test_the_likelihood_is_unbiased_with_few_particles(options):
    y = [1, NAN, 2, 1.5]
    values = [run(Sketch(), y, n_particles=11, seed=seed, **options)[0] for seed in range(550)]
    assert_unbiased(values, oracles.local_level(y).log_likelihood)


def test_the_standard_error_is_the_spread_and_the_numpy_engines():
    model, flow = nile()
    values, errors = np.transpose([run(model, flow, n_particles=1000, seed=s) for s in range(400)])
    assert_unbiased(values, oracles.local_level(flow, **NILE).log_likelihood)
    stated = np.sqrt(np.mean(errors**2))
    assert stated == pytest.approx(values.std(), rel=0.2)
    others = np.array([run(model, flow, "numpy", 1000, seed)[1] for seed in range(40)]) ** 2
    error = np.hypot(stats.sem(others), stats.sem(errors**2))
    assert_close(stated**2, others.mean(), error)


@pytest.mark.parametrize(("y", "reliable"), [([0, 0, 1, 0], True), ([0, 0, 60, 0], False)])
def test_an_outlier_is_finite_and_unreliable(y, reliable, recwarn):
    result = smckit.log_likelihood(WALK, y, engine="compiled", seed=1)
    assert np.isfinite(result.log_likelihood)
    assert result.log_likelihood_reliable == reliable
    assert len(recwarn) == (not reliable)


def test_an_impossible_observation_gives_minus_infinity():
    model = Sketch(observation=lambda x, step: Uniform(x - 1, x + 1))
    assert run(model, [0.0, 100.0])[0] == -np.inf


def test_a_series_longer_than_one_trace():
    """With no noise in the state, every row's constants must be met at their own step."""
    y = np.random.default_rng(0).normal(np.arange(_ROWS + 50))
    y[_ROWS - 1] = NAN
    model = Sketch(
        initial=lambda step: Normal(0.0, 0.0), transition=lambda x, step: Normal(x + 1, 0.0)
    )
    exact = np.nansum(stats.norm.logpdf(y, np.arange(y.size)))
    assert run(model, y, n_particles=300)[0] == pytest.approx(exact, rel=1e-10)


def test_a_seed_repeats_a_run_wherever_the_loop_pauses(monkeypatch):
    model, flow = nile()
    first = run(model, flow, n_particles=300)
    monkeypatch.setattr("smckit._engine._driver._WORK", 1000)
    assert run(model, flow, n_particles=300) == first != run(model, flow, n_particles=300, seed=2)
