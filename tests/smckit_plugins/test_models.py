import copy
import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smckit
from smckit import ModelError
from smckit.extend import read_series
from tests import built_ins, oracles
from tests.sketches import nile
from tests.smckit_plugins.test_standard import LINEAR, matrices

CHAIN = {
    "initial_probabilities": [0.5, 0.5],
    "transition_matrix": [[0.9, 0.1], [0.4, 0.6]],
    "emission_matrix": [[0.8, 0.2], [0.3, 0.7]],
}


def assert_filters(name, parameters, data, exact):
    model = smckit.create("model", name, **parameters)
    result = smckit.filter(model, data, n_particles=50_000, seed=1)
    oracles.assert_close(result.estimate.values, exact.filtered, result.mcse.values)
    oracles.assert_close(result.log_likelihood, exact.log_likelihood, result.log_likelihood_mcse)
    assert (result.mcse <= 0.05 * result.sd).all()
    np.testing.assert_allclose(result.sd, exact.filtered_sd, rtol=0.05, atol=1e-9)


@pytest.mark.parametrize("case", LINEAR)
def test_linear_models_agree_with_the_kalman_filter(case):
    oracle, data, parameters = LINEAR[case]
    assert_filters(case.partition(",")[0], parameters, data, oracle(data, **parameters))


@pytest.mark.parametrize("proposal", ["optimal", "fully-adapted"])
def test_the_nile_with_a_guided_proposal(proposal):
    result = smckit.filter(*nile(), n_particles=5000, seed=1, proposal=proposal)
    oracles.assert_close(result.log_likelihood, -639.7117, result.log_likelihood_mcse)
    oracles.assert_close(result.estimate.sel(time=1970), 798.44, result.mcse.sel(time=1970))


def test_stochastic_volatility():
    data, parameters = [0.3, -2, np.nan, 0.01, 1.5], {"phi": 0.8, "sigma": 0.5, "beta": 1.3}
    assert_filters(
        "stochastic-volatility", parameters, data, oracles.volatility(data, **parameters)
    )


def test_poisson_ar():
    data = [2, 0, np.nan, 7, 3]
    exact = oracles.on_grid(
        data,
        np.linspace(-5, 7, 300),
        stats.norm(1, 0.4 / 0.6),
        lambda x: stats.norm(1 + 0.8 * (x - 1), 0.4),
        lambda x: stats.poisson(np.exp(x)),
    )
    assert_filters("poisson-ar", {"mean": 1, "a": 0.8, "state_sd": 0.4}, data, exact)


def test_growth():
    data, grid = [0.5, 7, 1, 9], np.linspace(-30, 30, 1501)
    density, rows = stats.norm(0, 2).pdf(grid) * 0.04, []
    for t, y in enumerate(data):
        if t:
            means = grid / 2 + 25 * grid / (1 + grid**2) + 8 * np.cos(1.2 * t)
            density = stats.norm(means, 2).pdf(grid[:, None]) @ density * 0.04
        density = density * stats.norm(grid**2 / 20, 1.5).pdf(y)
        rows.append(density @ grid / density.sum())
    result = smckit.filter("growth(state_sd=2, noise_sd=1.5)", data, n_particles=50_000, seed=1)
    oracles.assert_close(result.estimate[:, 0], rows, result.mcse[:, 0])
    oracles.assert_close(result.log_likelihood, np.log(density.sum()), result.log_likelihood_mcse)


def test_hmm_reads_its_matrices_by_rows():
    exact = oracles.hmm([0, 1, 1, 0], **CHAIN)
    assert exact.log_likelihood == pytest.approx(-3.248047)
    assert_filters("hmm", CHAIN, [0, 1, 1, 0], exact)


@pytest.mark.parametrize(
    ("model", "value"), [("poisson-ar", -1), ("poisson-ar", 0.5), ("hmm", 2), ("hmm", 0.5)]
)
def test_an_observation_outside_the_models_range_is_impossible(model, value):
    model = smckit.create("model", model, **(CHAIN if model == "hmm" else {}))
    with pytest.raises(smckit.FilterError, match="step 1"):
        smckit.filter(model, [1, value])


def test_a_model_keeps_its_own_copy_of_a_matrix():
    transition = np.eye(2)
    model = smckit.create("model", "linear-gaussian", **matrices(F=transition))
    transition[0, 0] = 5
    assert model.F[0, 0] == 1


@pytest.mark.parametrize(
    ("name", "parameters", "reason"),
    [
        ("local-level", {"noise_sd": 0}, "noise_sd.*above 0"),
        ("local-level", {"level_sd": "1"}, "level_sd must be a finite number"),
        ("ar1", {"a": 1}, "a must be.*below 1"),
        ("stochastic-volatility", {"sigma": np.nan}, "sigma"),
        ("growth", {"state_sd": -1}, "state_sd"),
        ("poisson-ar", {"mean": np.inf}, "mean"),
        ("integrated-random-walk", {"initial_mean": [0]}, "initial_mean.*shape 2"),
        ("linear-gaussian", matrices(F=[[1, 2], [3]]), "F must be an array"),
        ("linear-gaussian", matrices(H=[[1, 0, 0]]), "H.*any by 2"),
        ("linear-gaussian", matrices(Q=[[1, 2], [2, 1]]), "Q must be symmetric and positive"),
        ("linear-gaussian", matrices(R=-np.eye(2)), "R must be symmetric and positive"),
        ("sir", {"reporting": 1.2}, "reporting.*at most 1; got 1.2"),
        ("sir", {"seeded": 20, "population": 10}, "seeded.*at most the population"),
        ("seir", {"sigma": -1}, "sigma"),
        ("seir", {"max_dt": 0}, "max_dt"),
        (
            "hmm",
            CHAIN | {"transition_matrix": [[0.9, 0.4], [0.1, 0.6]]},
            "row of transition_matrix",
        ),
        ("hmm", CHAIN | {"emission_matrix": [[1.0]]}, "emission_matrix.*2 by any"),
        ("mean-shift", {"rho": 1}, "rho"),
        ("mean-shift", {"xi": 0}, "xi"),
        ("bearings-only", {"noise_sd": 0}, "noise_sd"),
        ("bearings-only", {"initial_mean": (0, 0)}, "one number for each of x, x_velocity"),
        ("bearings-only", {"initial_sd": (1, 1, 1, -1)}, "Each initial_sd"),
    ],
)
def test_invalid_parameters_are_named(name, parameters, reason):
    with pytest.raises(ModelError, match=reason):
        smckit.create("model", name, **parameters)


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize("name", ["sir", "seir"])
def test_an_epidemic_agrees_with_following_each_person(name, engine):
    """Eight people, each of whom is in one of the stages S, E, I, R."""
    rng, n, latent = np.random.default_rng(1), 40_000, name == "seir"
    stage, likelihoods = np.tile([2, 2, 0, 0, 0, 0, 0, 0], (n, 1)), np.ones(n)
    for reported in (y := [1, 2, 0]):
        before = (stage >= 2).sum(axis=1)
        for _ in range(2):
            force = 2.0 * (stage == 2).mean(axis=1, keepdims=True)
            rate = np.select([stage == 0, stage == 1, stage == 2], [force, 1.2, 0.7])
            leaves = rng.exponential(size=stage.shape) < rate * 0.5
            stage = stage + leaves * np.where((stage == 0) & (not latent), 2, 1)
        mean = 0.6 * ((stage >= 2).sum(axis=1) - before)
        likelihoods *= stats.nbinom.pmf(reported, 3, 3 / (3 + mean))
    options = "beta=2, gamma=0.7, reporting=0.6, seeded=2, population=8, dispersion=3, max_dt=0.5"
    model = f"{name}({options}{', sigma=1.2' * latent})"
    result = smckit.log_likelihood(model, y, n_particles=n, seed=1, engine=engine)
    error = np.hypot(result.log_likelihood_mcse, stats.sem(likelihoods) / likelihoods.mean())
    oracles.assert_close(result.log_likelihood, np.log(likelihoods.mean()), error)


@pytest.mark.parametrize("spec", built_ins.specs("model"), ids=lambda spec: spec.split("(")[0])
def test_each_particle_may_have_its_own_parameters(spec):
    """Equal values for all particles give the densities of the plain model, and draws."""
    model, n = smckit.create("model", spec), 4
    step = smckit.Step(1, 1, 0.25, y=0.0, y_previous=0.0)
    x = model.initial(step).sample(rng := np.random.default_rng(1), n)
    y = model.observation(x, step).sample(rng, n)
    for field in dataclasses.fields(model):
        if field.name in ("start", "max_dt") or spec.startswith("hmm"):
            continue
        varied = copy.copy(model)
        value = np.multiply.outer(getattr(model, field.name), np.ones(n))
        object.__setattr__(varied, field.name, value)
        assert varied.initial(step).sample(rng, n).shape == x.shape
        assert varied.transition(x, step).sample(rng, n).shape == x.shape
        for method, value in (("observation", y), ("transition", x + 0.1)):
            plain, each = (getattr(m, method)(x, step) for m in (model, varied))
            if getattr(plain, "has_density", hasattr(plain, "logpdf")):
                np.testing.assert_allclose(each.logpdf(value), plain.logpdf(value))


@pytest.mark.parametrize("name", ["ar1", "poisson-ar", "mean-shift"])
def test_a_long_gap_is_warned_of(name):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 1, 2, 3, 102, 103], "D")
    with pytest.warns(smckit.ReliabilityWarning) as caught:
        smckit.log_likelihood(name, pd.Series(1.0, days), seed=1)
    assert any("gap of 99" in str(w.message) and "one step a row" in str(w.message) for w in caught)


def test_a_live_filter_warns_of_a_long_gap_when_it_comes():
    model, past = smckit.create("model", "ar1"), None
    with warnings.catch_warnings(action="error"):
        for time in (0, 2, 4, 6):
            past = read_series(pd.Series(0.0, [time]), None, past, model=model).after()
    with pytest.warns(smckit.ReliabilityWarning, match="gap of 40, where the usual one is 2"):
        read_series(pd.Series(0.0, [46]), None, past, model=model)


def test_weekends_holidays_and_months_are_no_long_gaps():
    trading = pd.bdate_range("2001-09-03", "2001-09-28").drop(
        pd.bdate_range("2001-09-11", periods=5)
    )
    with warnings.catch_warnings(action="error"):
        for index in (trading, pd.date_range("2001", periods=14, freq="MS")):
            read_series(pd.Series(0.0, index), model=smckit.create("model", "ar1"))
