"""Predictions against the Kalman filter's, and transforms under right and wrong models."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit._data._calibration import independence_p_value, uniformity_p_value
from smckit.distributions import Normal, Poisson, Uniform
from tests import oracles
from tests.sketches import Sketch


def counts(level):
    return Sketch(
        transition=lambda x, step: Normal(0.8 * x, 0.6),
        observation=lambda x, step: Poisson(level * np.exp(x)),
    )


@pytest.mark.parametrize(
    "options", [{"engine": "numpy"}, {"engine": "compiled"}, {"proposal": "fully-adapted"}]
)
def test_predictions_are_the_kalman_filters(options):
    y, n = np.array([0.3, 1.4, np.nan, 2.2, 1.1, -0.4]), 40_000
    result = smckit.diagnose("local-level", y, n_particles=n, seed=1, **options)
    exact = oracles.local_level(y)
    law = stats.norm(
        np.r_[0, exact.filtered[:-1, 0]], (np.r_[0, exact.filtered_sd[:-1, 0]] ** 2 + 2) ** 0.5
    )
    error = 1.5 / n**0.5  # of a standardised mean, with the filter's own
    oracles.assert_close(result.predicted, law.mean(), error * law.std())
    oracles.assert_close(result.predicted_sd, law.std(), error * law.std())
    oracles.assert_close(result.pit[~np.isnan(y)], law.cdf(y)[~np.isnan(y)], error / 2)
    oracles.assert_close(
        law.cdf(result.predicted_quantiles.T).T, result.probability.values, error / 2
    )
    assert result.pit[2].isnull()


@pytest.mark.parametrize(
    ("truth", "wrong", "fault"),
    [
        ("ar1", "ar1(noise_sd=2.5)", "uniformity"),
        ("ar1", "ar1(a=0, state_sd=2.3)", "independence"),
        (counts(0.5), counts(5), "uniformity"),
    ],
)
def test_pit_is_uniform_under_the_true_model_and_not_under_a_wrong_one(truth, wrong, fault):
    data, options = smckit.simulate(truth, 1000, seed=2), {"n_particles": 300, "seed": 2}
    right = smckit.diagnose(truth, data, **options)
    assert stats.kstest(right.pit, "uniform").pvalue > 1e-4
    assert min(right.uniformity_p_value, right.independence_p_value) > 1e-4
    assert smckit.diagnose(wrong, data, **options)[f"{fault}_p_value"] < 1e-8


@pytest.mark.parametrize("test", [uniformity_p_value, independence_p_value])
def test_the_tests_reject_one_in_twenty_right_models_with_gaps(test):
    rng = np.random.default_rng(3)
    pits = np.where(rng.random((2000, 120)) < 0.3, np.nan, rng.random((2000, 120)))
    oracles.assert_mean([test(pit) < 0.05 for pit in pits], 0.05)
    assert np.isnan([test(np.full(30, np.nan)), test(np.array([0.2]))]).all()


def test_an_impossible_row_is_reported_and_passed_over():
    model = Sketch(observation=lambda x, step: Uniform(x - 1, x + 1))
    with pytest.warns(smckit.ReliabilityWarning, match="1 of 3 rows, the first at time 1"):
        result = smckit.diagnose(model, [0, 50, 0], seed=4)
    assert np.isfinite(result.log_predictive).values.tolist() == [True, False, True]
    assert result.pit[1] > 0.999


def test_a_panel_of_partly_missing_pairs(tmp_path):
    model = Sketch(observation=lambda x, step: Normal(np.array([x, x + 100]), 1.0))
    frame = pd.DataFrame({"p": [0.1, np.nan, 1], "q": [99, 101, 100]})
    result = smckit.diagnose(model, smckit.Panel({"a": frame, "b": frame[:2]}), seed=5)
    assert result.pit.dims == ("series", "time", "column")
    assert result.pit.notnull().sum("time").values.tolist() == [[2, 3], [1, 2]]
    np.testing.assert_allclose(result.predicted[0, 0], [0, 100], atol=0.3)
    result.to_netcdf(tmp_path / "check.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "check.nc"), result)
