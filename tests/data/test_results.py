"""The variables and attributes of a filter's result, and the rule for `reliable`."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit
from smckit._data import _results
from tests.sketches import WALK, nile

Y = [0.5, 2.0, np.nan, 3.0, 1.0, 2.5, 4.0, 3.0]


def test_variables_and_their_dimensions():
    result = smckit.filter("integrated-random-walk", Y, seed=1, quantiles=[0.1, 0.5, 0.9])
    by_quantity = ["estimate", "sd", "mcse", "reliable", "lag", "families"]
    assert {name: variable.dims for name, variable in result.items()} == {
        **dict.fromkeys(by_quantity, ("time", "quantity")),
        **dict.fromkeys(["log_predictive", "ess", "degree", "observation"], ("time",)),
        **dict.fromkeys(["log_likelihood", "log_likelihood_mcse", "log_likelihood_reliable"], ()),
        **dict.fromkeys(["quantiles", "quantiles_mcse"], ("time", "quantity", "probability")),
    }
    assert dict(result.sizes) == {"time": 8, "quantity": 2, "probability": 3}
    assert result.reliable.dtype == result.log_likelihood_reliable.dtype == bool
    assert not {*result.variables, *result.dims} & {*dir(xr.Dataset), *dir(xr.DataArray)}


def test_without_a_variance_estimator_there_is_no_mcse():
    result = smckit.filter(WALK, [0, 0, 30], seed=1, variance=None)
    assert not {"mcse", "lag", "families"} & set(result)
    assert result.reliable.values.ravel().tolist() == [True, True, False]


def test_degree_shows_the_resampling_that_a_low_ess_brings():
    result = smckit.filter(*nile(), seed=1)
    low = result.ess.values[:-1] < 500
    assert 10 < low.sum() < 50
    np.testing.assert_array_equal(result.degree, [1, *np.where(low, 1000, 1)])


@pytest.mark.parametrize("function", [smckit.filter, smckit.log_likelihood])
def test_the_attributes_of_a_saved_result_repeat_the_run(function, tmp_path):
    model = smckit.create("model", "integrated-random-walk", state_sd=1 / 3)
    interaction = smckit.create("interaction", "adaptive", ess=0.7)
    result = function(model, Y, n_particles=77, interaction=interaction, resampler="residual")
    result.to_netcdf(tmp_path / "result.nc")
    options = xr.load_dataset(tmp_path / "result.nc").attrs
    assert options.pop("version") == smckit.__version__
    assert options["seed"].isdecimal()
    del options["format_version"]
    xr.testing.assert_identical(function(data=Y, **options), result)


def test_a_run_without_error_bars_is_repeated_from_its_attributes():
    result = smckit.filter(WALK, Y, variance=None)
    options = {k: v for k, v in result.attrs.items() if not k.endswith("version")}
    xr.testing.assert_identical(smckit.filter(data=Y, **options), result)


def test_results_are_ordinary_datasets_that_join():
    runs = [smckit.filter(WALK, pd.Series(Y, range(2000, 2008)), seed=seed) for seed in (1, 2)]
    joined = xr.concat(runs, "run")
    assert joined.log_likelihood.dims == ("run",)
    xr.testing.assert_equal(joined.isel(run=1), runs[1])
    assert runs[0].sel(time=slice(2002, 2004), quantity="level").estimate.shape == (3,)
    assert runs[0].to_dataframe()[["estimate", "mcse"]].shape == (8, 2)


def test_results_share_nothing():
    first, second = (smckit.filter(WALK, Y, seed=1) for _ in range(2))
    kept = second.copy(deep=True)
    for variable in first.values():
        variable[...] = 0
    first.attrs.clear()
    first["quantity"].attrs["units"] = "m"
    assert not smckit.filter(WALK, Y, seed=1)["quantity"].attrs
    xr.testing.assert_identical(second, kept)


def test_a_sound_run_is_reliable_and_silent():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = smckit.filter(*nile(), seed=1)
    assert result.reliable.all()
    assert result.log_likelihood_reliable


@pytest.mark.parametrize("n_particles", [50, 200])
def test_reliable_needs_particles_and_families(n_particles):
    result = smckit.filter(*nile(), n_particles=n_particles, seed=1).isel(quantity=0)
    lacking = (result.ess < 20) | (result.families < 12)
    assert not (result.reliable & lacking).any()
    assert result.reliable[(lacking.cumsum() == 0) & (result.families > 60)].all()
    assert lacking.any() or n_particles > 100


def test_a_collapse_is_distrusted_until_the_filter_has_forgotten_it():
    data = np.tile([1.5, -1.5], 30)
    data[10] = 12
    result = smckit.filter(WALK, data, seed=1).isel(quantity=0)
    resamplings = (result.degree > 1).cumsum()
    lingering = (result.time >= 10) & (resamplings - resamplings[10] < 5)
    assert (result.ess[lingering] > 100).any()
    np.testing.assert_array_equal(result.reliable, ~lingering)


def test_particles_that_all_agree_are_trusted_only_at_a_known_start():
    known = smckit.filter("local-level(initial_sd=0)", Y, seed=1)
    assert known.mcse[0] == 0
    assert known.reliable.all()
    rare = smckit.filter(WALK, Y, seed=1, quantities={"rare": lambda x, step: x > 50})
    assert not rare.reliable.sel(quantity="rare").any()
    assert rare.reliable.sel(quantity="level").all()


def test_one_warning_sums_up_the_steps_from_the_callers_line():
    data = pd.Series([0, 0, 30, 0, 0, 0, 0], pd.date_range("2020", periods=7))
    message = (
        r"at 5 of 7 steps \(time 2020-01-03, 2020-01-04, 2020-01-05, \.\.\.\).* more particles"
    )
    with pytest.warns(smckit.ReliabilityWarning, match=message) as caught:
        smckit.filter(WALK, data, seed=1)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_likelihood_whose_error_is_large_is_unreliable():
    model = "ar1(a=0.5, noise_sd=2)"
    data = smckit.simulate(model, 1500, seed=1)
    options = {"n_particles": 150, "seed": 1, "interaction": "always"}
    assert smckit.log_likelihood(
        model, data.isel(time=slice(50)), **options
    ).log_likelihood_reliable
    with pytest.warns(smckit.ReliabilityWarning, match="log-likelihood"):
        result = smckit.log_likelihood(model, data, **options)
    assert result.log_likelihood_mcse > 1
    assert not result.log_likelihood_reliable


def test_results_are_the_same_without_xarrays_private_shortcut(monkeypatch):
    data = pd.Series(Y, pd.date_range("2024-03-01", periods=8, tz="Asia/Tokyo"))
    quick = smckit.filter(WALK, data, seed=1, quantiles=[0.5])
    monkeypatch.setattr(_results, "_SHORTCUT", "_since_removed")
    xr.testing.assert_identical(smckit.filter(WALK, data, seed=1, quantiles=[0.5]), quick)


def test_a_day_is_found_by_its_local_time(tmp_path):
    data = pd.Series(Y, pd.date_range("2024-03-01", periods=8, tz="Asia/Tokyo"))
    result = smckit.filter(WALK, data, seed=1)
    assert result.time.values[1] == np.datetime64("2024-03-01T15:00")
    assert result.sel(local_time="2024-03-02").observation.item() == Y[1]
    assert result.sel(local_time=slice("2024-03-04", "2024-03-05")).sizes["time"] == 2
    result.to_netcdf(tmp_path / "tokyo.nc")
    assert list(xr.load_dataset(tmp_path / "tokyo.nc").local_time.dt.day) == list(range(1, 9))


def test_a_result_says_which_quantities_are_angles():
    assert "is_angle" not in smckit.filter(WALK, Y, seed=1).coords
    turned = {smckit.Angle("turned"): lambda x, step: x}
    result = smckit.filter(WALK, Y, seed=1, quantities=turned)
    assert result.is_angle.to_series().to_dict() == {"level": False, "turned": True}
