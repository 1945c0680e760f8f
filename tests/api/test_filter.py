"""What `filter` and `log_likelihood` promise, and what they refuse."""

import io
import pickle
import random
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit._base import _progress
from smckit.distributions import (
    Bernoulli,
    Categorical,
    Dirac,
    Independent,
    Joint,
    MultivariateNormal,
    Normal,
    Uniform,
)
from tests import oracles
from tests.oracles import assert_close, assert_mean, assert_unbiased
from tests.sketches import WALK, Sketch

NAN = np.nan
Y = [0.5, 2.0, NAN, 3.0, 1.0, 2.5, 4.0, 3.0]
EXACT = oracles.local_level(Y)
both = pytest.mark.parametrize("function", [smckit.filter, smckit.log_likelihood])


def assert_exact(model, data, exact, **options):
    result = smckit.filter(model, data, n_particles=50_000, seed=1, **options)
    assert (result.mcse < 0.03 * result.sd).all()
    assert_close(result.estimate, exact.filtered, result.mcse)
    assert_close(result.sd, exact.filtered_sd, 1.5 * result.mcse)
    assert_close(result.log_likelihood, exact.log_likelihood, result.log_likelihood_mcse)
    return result


class Simulator:
    def __init__(self, sample):
        self.sample = sample


class Score:
    def __init__(self, logpdf):
        self.logpdf = logpdf


# Models


@pytest.mark.parametrize(
    "model",
    [
        WALK,
        Sketch(
            initial=lambda step: stats.norm(),
            transition=lambda x, step: stats.norm(x, 1),
            observation=lambda x, step: stats.norm(loc=x),
        ),
        Sketch(
            transition=lambda x, step: Simulator(lambda rng, n: x + rng.normal(size=n)),
            observation=lambda x, step: Score(lambda y: stats.norm.logpdf(y, x)),
        ),
        Sketch(initial=lambda step: MultivariateNormal([0.0], [[1.0]])),
    ],
    ids=["built in", "scipy", "simulator and score", "one row"],
)
def test_ways_to_write_a_random_walk(model):
    assert_exact(model, Y, EXACT)


def test_several_states_and_sensors_with_gaps():
    parameters = {
        "F": [[0.9, 0.4], [-0.1, 0.7]],
        "Q": [[1.0, 0.3], [0.3, 0.5]],
        "H": [[1.0, 0.0], [1.0, 1.0], [0.0, -0.5]],
        "R": [[1.0, 0.4, 0.0], [0.4, 2.0, -0.5], [0.0, -0.5, 1.0]],
        "initial_mean": [0.0, 1.0],
        "initial_cov": [[2.0, 0.5], [0.5, 1.0]],
    }
    model = smckit.create("model", "linear-gaussian", **parameters)
    data = smckit.simulate(model, 12, seed=1).observation.values
    data[[0, 3, 3, 5, 5, 5], [1, 0, 2, 0, 1, 2]] = NAN
    assert_exact(model, data, oracles.kalman(data, **parameters))


def test_irregular_times_are_a_regular_series_with_gaps():
    model = Sketch(transition=lambda x, step: Normal(x, np.sqrt(step.dt)))
    kept = ~np.isnan(Y)
    exact = SimpleNamespace(
        filtered=EXACT.filtered[kept],
        filtered_sd=EXACT.filtered_sd[kept],
        log_likelihood=EXACT.log_likelihood,
    )
    assert_exact(model, pd.Series(Y).dropna(), exact)


def test_no_observation_at_all_gives_the_prior():
    result = assert_exact(WALK, [NAN] * 3, oracles.local_level([NAN] * 3))
    assert result.log_likelihood == 0
    assert result.log_likelihood_reliable


@pytest.mark.parametrize(
    ("initial", "shape", "dtype", "names"),
    [
        (Normal(0.0, 1.0), (50,), np.float64, ["x"]),
        (Normal([[0.0]], 1.0), (1, 50), np.float64, ["x"]),
        (Normal([[0.0], [1.0]], 1.0), (2, 50), np.float64, ["x0", "x1"]),
        (Categorical([0.5, 0.5]), (50,), np.int64, ["x"]),
        (Independent(Bernoulli(0.5), stats.poisson(3)), (2, 50), np.int64, ["x0", "x1"]),
        (Joint(Bernoulli(0.5), lambda k: Normal(k, 1.0)), (2, 50), np.float64, ["x0", "x1"]),
    ],
)
def test_the_state_keeps_the_shape_and_type_that_initial_gave(initial, shape, dtype, names):
    seen = set()

    def observation(x, step):
        seen.add((x.shape, x.dtype.type))
        return Normal(np.atleast_2d(x)[0], 1.0)

    model = Sketch(
        initial=lambda step: initial, transition=lambda x, step: Dirac(x), observation=observation
    )
    result = smckit.filter(model, Y, n_particles=50, seed=1, interaction="always")
    assert seen == {(shape, dtype)}
    assert result.quantity.values.tolist() == names


def test_a_model_needs_no_base_class_and_one_particle_is_enough():
    class Plain:
        initial, transition, observation = Sketch.initial, Sketch.transition, Sketch.observation

    result = smckit.filter(Plain(), Y, n_particles=1, seed=1)
    np.testing.assert_array_equal(result.sd, 0)
    assert not result.reliable.any()
    assert result.log_likelihood == pytest.approx(
        np.nansum(stats.norm.logpdf(Y, result.estimate[:, 0]))
    )


def test_particles_of_zero_weight_may_be_nan():
    model = Sketch(
        initial=lambda step: Uniform(-1.0, 1.0),
        transition=lambda x, step: Dirac(np.where(x > 0, x, NAN)),
        observation=lambda x, step: Normal(x, 1.0) if step.index else Uniform(x - 1, x),
    )
    result = smckit.filter(model, [0.0, 0.5], n_particles=10_000, seed=1, interaction="never")
    assert_close(result.estimate, 0.5, result.mcse)


# Likelihood


@pytest.mark.parametrize("interaction", ["adaptive", "always", "never"])
@pytest.mark.parametrize("resampler", ["systematic", "multinomial"])
def test_the_likelihood_is_unbiased_with_few_particles(interaction, resampler):
    options = {"n_particles": 20, "interaction": interaction, "resampler": resampler}
    runs = [smckit.log_likelihood(WALK, Y[:4], seed=seed, **options) for seed in range(700)]
    assert_unbiased([run.log_likelihood for run in runs], EXACT.log_predictive[:4].sum())


def test_log_likelihood_is_the_filters():
    alone, whole = (f(WALK, Y, seed=1) for f in (smckit.log_likelihood, smckit.filter))
    names = ["log_likelihood", "log_likelihood_mcse", "log_likelihood_reliable"]
    xr.testing.assert_equal(alone.drop_vars("compiled"), whole[names])


def test_log_predictive_is_each_steps_own():
    runs = [smckit.filter(WALK, Y, n_particles=5000, seed=seed) for seed in range(30)]
    assert_mean([run.log_predictive for run in runs], EXACT.log_predictive)
    assert runs[0].log_predictive.sum() == pytest.approx(runs[0].log_likelihood.item())


@pytest.mark.parametrize("shift", [-1e5, -700.0, 700.0, 1e5])
def test_densities_far_from_one_change_only_the_likelihood(shift):
    model = Sketch(observation=lambda x, step: Score(lambda y: Normal(x, 1.0).logpdf(y) + shift))
    shifted, plain = (smckit.filter(each, Y, seed=1) for each in (model, Sketch()))
    xr.testing.assert_allclose(shifted[["estimate", "mcse"]], plain[["estimate", "mcse"]])
    assert shifted.log_likelihood - 7 * shift == pytest.approx(plain.log_likelihood.item())


# Quantities and quantiles


def test_quantities_are_estimated_beside_the_states():
    functions = {
        "growth": lambda x, step: np.exp(x / 2),
        "high": lambda x, step: x > step.index / 2,
    }
    result = smckit.filter(WALK, Y, n_particles=50_000, seed=1, quantities=functions)
    mean, sd = EXACT.filtered[:, 0], EXACT.filtered_sd[:, 0]
    exact = [mean, np.exp(mean / 2 + sd**2 / 8), stats.norm.sf(np.arange(8) / 2, mean, sd)]
    assert result.quantity.values.tolist() == ["level", "growth", "high"]
    assert_close(result.estimate, np.transpose(exact), result.mcse)


def test_a_models_quantities_replace_its_state_and_may_be_laws():
    model = Sketch(quantities=lambda x, step: {"double": 2 * x, "next": Normal(x, 1.0)})
    sd = np.hstack([2 * EXACT.filtered_sd, np.sqrt(EXACT.filtered_sd**2 + 1)])
    exact = SimpleNamespace(
        filtered=EXACT.filtered * [2, 1], filtered_sd=sd, log_likelihood=EXACT.log_likelihood
    )
    result = assert_exact(model, Y, exact, quantiles=[stats.norm.cdf(1)])
    assert result.quantity.values.tolist() == ["double", "next"]
    assert_close(result.quantiles[..., 0], exact.filtered + sd, 3 * result.mcse)


def test_quantiles_are_the_posteriors():
    probabilities = [0.9, 0.05, 0.5]
    runs = [
        smckit.filter(WALK, Y, n_particles=5000, seed=seed, quantiles=probabilities).quantiles
        for seed in range(30)
    ]
    assert runs[0].probability.values.tolist() == probabilities
    exact = stats.norm.ppf(probabilities, EXACT.filtered, EXACT.filtered_sd)
    assert_mean([run[:, 0] for run in runs], exact)


def test_extreme_quantiles_skip_particles_of_zero_weight():
    model = Sketch(observation=lambda x, step: Uniform(x - 1, x + 1))
    low, high = smckit.filter(model, [0.0], seed=1, quantiles=[0, 1]).quantiles.values.ravel()
    assert -1 <= low < -0.9
    assert 0.9 < high <= 1


# Seeds


@pytest.mark.parametrize(
    "seed",
    [
        lambda: 7,
        lambda: np.int32(7),
        lambda: 2**100,
        lambda: np.random.SeedSequence(7),
        lambda: np.random.default_rng(7),
    ],
)
def test_a_seed_gives_the_same_bits(seed):
    first, again, other = (smckit.filter(WALK, Y, seed=s) for s in (seed(), seed(), 8))
    xr.testing.assert_identical(first, again)
    assert (first.estimate != other.estimate).all()


def test_fresh_seeds_differ():
    rng = np.random.default_rng(1)
    seeds = [None, None, rng, rng, *np.random.SeedSequence(1).spawn(2)]
    assert len({smckit.log_likelihood(WALK, Y, seed=s).log_likelihood.item() for s in seeds}) == 6


@pytest.mark.parametrize(
    "options",
    [
        {"variance": None},
        {"variance": "fixed-lag(lag=2)"},
        {"quantiles": [0.5]},
        {"quantities": {"next": lambda x, step: Normal(x, 1.0)}, "quantiles": [0.5]},
    ],
)
def test_what_is_reported_never_changes_the_particles(options):
    names = ["estimate", "sd", "log_likelihood", "ess"]
    changed = smckit.filter(WALK, Y, seed=1, **options)[names].sel(quantity=["level"])
    xr.testing.assert_equal(changed, smckit.filter(WALK, Y, seed=1)[names])


def test_no_global_random_state_is_used():
    model = Sketch(transition=lambda x, step: stats.t(5, x))
    before = pickle.dumps((np.random.get_state(), random.getstate()))
    smckit.filter(model, smckit.simulate(model, 5))
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before


# Progress


class Screen(io.StringIO):
    def isatty(self):
        return True


@both
@pytest.mark.parametrize(
    ("stream", "progress", "patience", "shown"),
    [
        (Screen, None, 0, True),
        (Screen, None, 1000, False),
        (Screen, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 1000, True),
    ],
)
def test_a_bar_is_for_long_work_on_a_screen(
    function, stream, progress, patience, shown, monkeypatch
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_progress, "_PATIENCE", patience)
    function(WALK, Y, seed=1, progress=progress)
    assert ("/8" in sys.stderr.getvalue()) == shown


# Refusals


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"n_particles": n}, "whole number")
            for n in (0, -5, 2.5, "100", True, None, NAN, np.inf)
        ),
        *(({"seed": seed}, "seed must be") for seed in (-1, 1.5, "abc", True, [1, 2])),
        ({"resampler": "sistematic"}, "Did you mean 'systematic'"),
        ({"proposal": "boostrap"}, "Did you mean 'bootstrap'"),
        ({"interaction": "adaptive(es=0.5)"}, "Did you mean 'ess'"),
        ({"interaction": "adaptive(ess=500)"}, "fraction of the particles"),
        ({"interaction": "adaptive(ess=0.5"}, "Cannot read the spec"),
        ({"interaction": "adaptive(ess=" + "[" * 500 + "]" * 500 + ")"}, r"depth of \d+"),
        ({"interaction": "adaptive(ess=0." + "5" * 10**6 + ")"}, r"may be [\d,]+ characters"),
        ({"engine": "nunpy"}, "Did you mean 'numpy'"),
        ({"progress": "yes"}, "progress must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options(function, options, message):
    with pytest.raises(smckit.OptionError, match=message):
        function(WALK, Y, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": "alvr"}, "Did you mean 'alvar'"),
        ({"quantiles": [5, 95]}, "at most 1; got 5"),
        ({"quantiles": [NAN]}, "finite"),
        ({"quantiles": "median"}, "quantile"),
        ({"quantiles": [0.5, 0.5]}, "repeat"),
        ({"quantities": np.exp}, "map names to functions"),
        ({"quantities": {"a": 1}}, "map names to functions"),
        ({"quantities": {"level": lambda x, step: x}}, "already has a quantity 'level'"),
    ],
)
def test_bad_requests_for_output(options, message):
    with pytest.raises(smckit.OptionError, match=message):
        smckit.filter(WALK, Y, **options)


@both
@pytest.mark.parametrize(
    ("n_particles", "n_states"), [(10**12, 1), (1e15, 1), (10**400, 1), (10**5, 10**6)], ids=str
)
def test_too_many_particles_are_refused_before_they_are_made(function, n_particles, n_states):
    start = Normal(np.zeros((n_states, 1)), 1.0)
    tracemalloc.start()
    try:
        with pytest.raises(smckit.OptionError, match="GB of memory"):
            function(Sketch(initial=lambda step: start), Y, n_particles=n_particles)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("local-level(noise_sd=0)", "noise_sd must be .* above 0"),
        ("local-level(level_sd=-1)", "level_sd must be .* at least 0"),
        ("local-level(initial_mean=1e999)", "initial_mean must be a finite"),
        ("local-level(initial_mean='high')", "initial_mean must be"),
        ("ar1(a=1)", "a must be .* below 1"),
        ("stochastic-volatility(phi=-1.5)", "phi must be"),
        ("linear-gaussian(F=1, Q=-1, H=1, R=1, initial_mean=0, initial_cov=1)", "Q must be"),
        ("linear-gaussian(F=1, Q=1, H=[1, 1], R=1, initial_mean=0, initial_cov=1)", "H must be"),
        ("hmm(initial_probabilities=1, transition_matrix=0.9, emission_matrix=1)", "transition_m"),
    ],
)
def test_invalid_parameters(spec, message):
    with pytest.raises(smckit.ModelError, match=message):
        smckit.filter(spec, Y)


def change_in_place(x, step):
    x += 1
    return Normal(x, 1.0)


@both
@pytest.mark.parametrize(
    ("method", "replacement", "message"),
    [
        ("initial", lambda step: 0.0, "Expected a distribution"),
        ("initial", lambda step: Normal, "Call it"),
        ("initial", lambda step: stats.norm, "frozen"),
        ("initial", lambda step: Normal([0.0, 0.0], 1.0), "last axis is always particles"),
        ("initial", lambda step: Simulator(lambda rng, n: np.zeros((n, 2))), r"\(1000, 2\)"),
        ("initial", lambda step: Simulator(lambda rng, n: ["a"] * n), "real numbers"),
        ("initial", lambda step: Normal(NAN, 1.0), "NaN"),
        ("transition", lambda x, step: None, "returned None"),
        ("transition", lambda x, step: x + 1, "Expected a distribution"),
        ("transition", lambda x, step: Normal(x[:-1], 1.0), r"\(999,\)"),
        ("transition", lambda x, step: Normal([x, x], 1.0), r"the state has \(1000,\)"),
        ("transition", lambda x, step: Normal(x[:, None], 1.0), r"\(1000, 1000\)"),
        ("transition", lambda x, step: Normal(x, x), "NaN particles"),
        ("transition", lambda x, step: Score(abs), "no `sample`"),
        ("transition", change_in_place, "read-only"),
        ("observation", change_in_place, "read-only"),
        ("observation", lambda x, step: None, "returned None"),
        ("observation", lambda x, step: Normal([x, x], 1.0), "2 component"),
        ("observation", lambda x, step: Normal(x[:-1], 1.0), r"\(999,\)"),
        ("observation", lambda x, step: Score(lambda y: x[:, None]), r"\(1000, 1\)"),
        ("observation", lambda x, step: Score(lambda y: None), "is None"),
        ("observation", lambda x, step: Score(lambda y: x + np.inf), "infinite"),
        ("observation", lambda x, step: Simulator(abs), "no `logpdf`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_method_is_named_with_its_step(function, method, replacement, message):
    with pytest.raises(smckit.ModelError, match=message) as caught:
        function(Sketch(**{method: replacement}), Y, seed=1)
    assert f"Sketch.{method}" in str(caught.value)
    assert f"step {int(method == 'transition')}" in str(caught.value)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"states": ("a", "b")}, "1 component"),
        ({"quantities": lambda x, step: x}, "mapping"),
        ({"quantities": lambda x, step: {"a": x[:5]}}, r"'a' at step 0 .* \(5,\)"),
        ({"quantities": lambda x, step: {"a": x, "b": x * NAN}}, "'b' is NaN"),
        ({"quantities": lambda x, step: {str(step.index): x}}, "same names"),
    ],
)
def test_faulty_names_and_quantities(members, message):
    with pytest.raises(smckit.ModelError, match=message):
        smckit.filter(Sketch(**members), Y)


def test_a_partly_missing_row_needs_a_marginal():
    model = Sketch(observation=lambda x, step: Score(lambda y: -((y - x) ** 2).sum(axis=0)))
    with pytest.raises(smckit.ModelError, match=r"step 1 .* no `marginal`"):
        smckit.filter(model, [[1, 2], [NAN, 2]])


def test_what_is_not_a_model():
    with pytest.raises(smckit.SmcError, match="initial"):
        smckit.filter(Y, WALK)
    with pytest.raises(smckit.SmcError, match="initial"):
        smckit.filter(smckit.Model(), Y)
    with pytest.raises(smckit.OptionError, match="Did you mean 'local-level'"):
        smckit.filter("local_levl", Y)


def test_the_users_own_error_keeps_its_type_and_gains_its_place():
    with pytest.raises(ZeroDivisionError) as caught:
        smckit.filter(Sketch(transition=lambda x, step: Normal(x, 1 / (3 - step.index))), Y)
    assert caught.value.__notes__ == ["In Sketch.transition at step 3 (time 3)."]


def test_errors_share_a_base_and_survive_pickling():
    for kind in (smckit.DataError, smckit.ModelError, smckit.OptionError):
        assert {smckit.SmcError, ValueError} <= set(kind.__mro__)
    assert issubclass(smckit.PluginError, smckit.SmcError)
    error = pickle.loads(pickle.dumps(smckit.FilterError("lost", 3, pd.Timestamp("2020"))))
    assert isinstance(error, smckit.SmcError)
    assert (str(error), error.index, error.time) == ("lost", 3, pd.Timestamp("2020"))
