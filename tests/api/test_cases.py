"""Faults that users have met in particle filters, each with its known right answer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit
from smckit.distributions import Normal, Uniform
from tests import built_ins, oracles
from tests.oracles import assert_close, assert_mean
from tests.sketches import WALK, Sketch, nile

NAN = np.nan
MANY = 100_000


def run(model, data, log_likelihood, **options):
    """A precise run, whose log-likelihood is checked."""
    result = smckit.filter(model, data, n_particles=MANY, seed=1, **options)
    assert result.log_likelihood_mcse < 0.03
    assert_close(result.log_likelihood, log_likelihood, result.log_likelihood_mcse)
    assert (result.mcse < 0.02 * result.sd).all()
    return result.isel(quantity=0)


def assert_sd(step, exact):
    """For a normal posterior, the sd is known about √2 times as well as the mean."""
    assert_close(step.sd, exact, step.mcse)


def test_baseline():
    result = run(WALK, [1, 2, 3], -5.231598)
    assert_close(result.estimate, [0.5, 1.4, 2.384615], result.mcse)


@pytest.mark.parametrize("interaction", built_ins.specs("interaction"))
def test_weights_are_kept_when_a_step_does_not_resample(interaction):
    result = run(WALK, [1, 2, 3], -5.231598, interaction=interaction)
    assert_close(result.estimate, [0.5, 1.4, 2.384615], result.mcse)


def test_a_missing_observation():
    result = run(WALK, [1, NAN, 3], -3.953689)
    assert_close(result.estimate, [0.5, 0.5, 2.285714], result.mcse)
    assert result.log_predictive[1] == 0


def test_missing_at_both_ends():
    assert_sd(run(WALK, [NAN, 2, NAN], -2.134911).isel(time=-1), 1.290994)


@pytest.mark.parametrize(
    "model",
    [
        Sketch(observation=lambda x, step: Normal([x, x], 1.0)),
        "linear-gaussian(F=1, Q=1, H=[[1],[1]], R=[[1,0],[0,1]], initial_mean=0, initial_cov=1)",
    ],
)
def test_a_partly_missing_row_uses_the_rest(model):
    last = run(model, [(1, NAN), (NAN, 2), (3, 3)], -6.507539).isel(time=-1)
    assert_close(last.estimate, 2.619048, last.mcse)


def test_covariates_belong_to_the_step_entered():
    model = Sketch(transition=lambda x, step: Normal(x + step.inputs["drift"], 1.0))
    last = run(model, [1, 12, 113], -5.231598, inputs={"drift": [0, 10, 100]}).isel(time=-1)
    assert_close(last.estimate, 112.384615, last.mcse)


def test_a_large_offset_does_not_cancel():
    far = run("local-level(initial_mean=1e9)", 1e9 + np.array([1, 2, 3]), -5.231598)
    assert_sd(far.isel(time=-1), 0.784465)
    np.testing.assert_allclose(far.mcse, run(WALK, [1, 2, 3], -5.231598).mcse, rtol=1e-3)


def test_a_transition_matrix_is_read_by_rows():
    chain = {
        "initial_probabilities": [0.5, 0.5],
        "transition_matrix": [[0.9, 0.1], [0.4, 0.6]],
        "emission_matrix": [[0.8, 0.2], [0.3, 0.7]],
    }
    result = run(smckit.create("model", "hmm", **chain), [0, 1, 1, 0], -3.248047)
    assert_close(result.estimate, oracles.hmm([0, 1, 1, 0], **chain).filtered[:, 0], result.mcse)
    assert_close(result.estimate[-1], 0.221622, result.mcse[-1])


@pytest.mark.parametrize("scheme", built_ins.specs("resampler"))
def test_resamplers_are_unbiased(scheme):
    resampler, rng = smckit.create("resampler", scheme), np.random.default_rng(1)
    weights = np.array([0.5, 0.3, 0.2])
    counts = [np.bincount(resampler.resample(weights, 3, rng), minlength=3) for _ in range(5000)]
    assert_mean(counts, [1.5, 0.9, 0.6])


@pytest.mark.parametrize("scheme", built_ins.specs("resampler"))
@pytest.mark.parametrize("shortfall", [2e-16, 1e-9, 1e-2])
def test_weights_that_sum_to_under_one_give_no_child_to_a_last_zero(scheme, shortfall):
    # The largest shortfall is hit often enough to show what rounding would do once in years.
    resampler, rng = smckit.create("resampler", scheme), np.random.default_rng(1)
    weights = np.array([0.1] * 9 + [0.1 - shortfall, 0.0])
    parents = np.concatenate([resampler.resample(weights, 110, rng) for _ in range(200)])
    assert set(parents) == set(range(10))


def test_an_impossible_observation():
    model = Sketch(observation=lambda x, step: Uniform(x - 1, x + 1))
    data = pd.Series([0.0, 100.0, 0.0], index=[2001, 2002, 2003])
    with pytest.raises(smckit.FilterError, match=r"step 1 \(time 2002\)") as caught:
        smckit.filter(model, data, seed=1)
    assert (caught.value.index, caught.value.time) == (1, 2002)
    result = smckit.log_likelihood(model, data, seed=1)
    assert result.log_likelihood == -np.inf
    assert not result.log_likelihood_reliable


@pytest.mark.parametrize("function", [smckit.filter, smckit.log_likelihood])
@pytest.mark.parametrize(
    "negative", [lambda x: -1.0, lambda x: -abs(x), lambda x: np.where(x < x.max(), 1.0, -1.0)]
)
def test_a_nan_density_names_its_step_and_method(function, negative):
    model = Sketch(observation=lambda x, step: Normal(x, negative(x) if step.index == 2 else 1.0))
    with pytest.raises(smckit.ModelError, match=r"observation.* at step 2"):
        function(model, [1, 2, 3, 4], seed=1)


def test_an_outlier_is_survived_and_marked():
    with pytest.warns(smckit.ReliabilityWarning) as caught:
        result = smckit.filter(WALK, [0, 0, 30, 0], seed=1)
    assert len(caught) == 1
    assert all(np.isfinite(variable).all() for variable in result.values())
    assert result.reliable.values.ravel()[:3].tolist() == [True, True, False]
    assert not result.log_likelihood_reliable


def test_each_of_several_states_has_its_own_sd_and_mcse():
    data = [1, 2, 3]
    exact = oracles.integrated_random_walk(data)
    result = smckit.filter("integrated-random-walk", data, n_particles=MANY, seed=1)
    assert result.quantity.values.tolist() == ["level", "slope"]
    assert_close(result.estimate, exact.filtered, result.mcse)
    assert_sd(result, exact.filtered_sd)
    assert (result.mcse.sel(quantity="slope") > result.mcse.sel(quantity="level")).all()


@pytest.mark.parametrize(
    "index",
    [
        None,
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.date_range("2021-03-27", periods=3, tz="Europe/Paris", name="Date"),
        pd.CategoricalIndex(["spring", "summer", "autumn"]),
        pd.MultiIndex.from_tuples([(2020, 4), (2021, 1), (2021, 2)]),
        pd.to_timedelta([1, 2, 4], unit="h"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_a_result_can_be_saved(index, tmp_path):
    result = smckit.filter(WALK, pd.Series([1, NAN, 3], index), seed=None, quantiles=[0.1, 0.9])
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


def test_the_nile():
    result = smckit.filter(*nile(), n_particles=MANY, seed=1)
    assert result.log_likelihood_mcse < 0.05
    assert_close(result.log_likelihood, -639.7117, result.log_likelihood_mcse)
    last = result.sel(time=1970, quantity="level")
    assert last.mcse < 0.5
    assert_close(last.estimate, 798.44, last.mcse)
    assert_sd(last, 63.49)
