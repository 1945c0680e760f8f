import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit
from tests import oracles
from tests.api.fit.problems import Mean
from tests.sketches import WALK, Sketch

Y = [1.0, 2.0, 3.0]


def sweep(function=smckit.filter, model=WALK, data=Y, seed=1, **options):
    return smckit.sweep(function, model, data, seed=seed, **options)


def test_keys_become_labelled_dimensions():
    over = {"n_particles": [50, 200], "resampler": ["systematic", "residual"], "noise_sd": [1, 2]}
    result = sweep(over=over, replicates=3)
    assert result.estimate.dims == (*over, "replicate", "time", "quantity")
    assert {key: result[key].values.tolist() for key in over} == over
    assert not result.failed.any()
    assert np.unique(result.log_likelihood).size == 24


def test_any_cell_can_be_repeated_alone():
    result = sweep(over={"noise_sd": [0.5, 2.0], "n_particles": [50, 70]}, replicates=2)
    cell = result.sel(noise_sd=2.0, n_particles=70, replicate=1)
    model = smckit.create("model", WALK.replace("noise_sd=1", "noise_sd=2.0"))
    alone = smckit.filter(model, Y, n_particles=70, seed=int(cell.seed.item()))
    np.testing.assert_array_equal(cell.estimate, alone.estimate)


def test_a_likelihood_profile_is_the_exact_one():
    sds = np.array([0.5, 1.0, 3.0])
    result = sweep(smckit.log_likelihood, over={"noise_sd": sds}, n_particles=20_000)
    exact = [[oracles.local_level(Y, noise_sd=sd).log_likelihood] for sd in sds]
    oracles.assert_close(result.log_likelihood, exact, result.log_likelihood_mcse)


def test_more_replicates_or_values_leave_the_earlier_ones():
    few = sweep(over={"noise_sd": [1.0]}, replicates=2)
    many = sweep(over={"noise_sd": [1.0, 2.0]}, replicates=4)
    np.testing.assert_array_equal(few.estimate, many.estimate[:1, :2])


def test_the_recorded_seed_repeats_a_sweep():
    first = sweep(seed=None, replicates=2)
    xr.testing.assert_identical(first, sweep(seed=int(first.attrs["seed"]), replicates=2))


def test_models_and_series_are_aligned_by_their_labels():
    over = {
        "model": {"walk": WALK, "trend": "integrated-random-walk"},
        "series": {"early": pd.Series(Y, [1, 2, 3]), "late": pd.Series(Y[:2], [3, 4])},
    }
    result = sweep(model=None, data=None, over=over).isel(replicate=0)
    assert result.time.values.tolist() == [1, 2, 3, 4]
    late = result.estimate.sel(model="walk", series="late")
    assert late.sel(quantity="level").notnull().values.tolist() == [False, False, True, True]
    assert late.count() == 2
    assert result.estimate.sel(model="trend", series="early").count() == 6


def test_runs_with_different_variables():
    def either(model, data, seed, names):
        return smckit.filter(model, data, seed=seed)[names]

    names = {"both": ["estimate", "mcse"], "one": ["estimate"]}
    result = sweep(either, over={"names": names}).isel(replicate=0)
    assert result.estimate.notnull().all()
    assert result.mcse[0].notnull().all()
    assert result.mcse[1].isnull().all()


def test_an_entry_of_an_array_or_one_series_value_is_a_parameter():
    model = Mean(centre=lambda self, step: self.omega[1])
    result = sweep(smckit.log_likelihood, model, [2.0], over={"omega[1]": [0, 2]})
    assert np.diff(result.log_likelihood.values.ravel()) == pytest.approx(2)


def test_no_name_shadows_an_xarray_attribute():
    result = sweep(model="poisson-ar", data=[1, 0, 2], over={"mean": [0.0, 1.0]})
    assert result.mean_.values.tolist() == [0, 1]
    assert not any(hasattr(xr.Dataset, name) for name in [*result.dims, *result.variables])


def test_a_users_own_function():
    def scaled(model, data, seed, factor):
        return smckit.filter(model, factor * np.array(data), seed=seed)[["estimate", "mcse"]]

    last = sweep(scaled, over={"factor": [0, 1]}).isel(time=-1).squeeze()
    oracles.assert_close(last.estimate, [0, 2.384615], last.mcse)


def test_a_failing_cell_costs_no_other():
    with pytest.warns(RuntimeWarning, match=r"(?s)2 of 4 runs failed.*noise_sd=-1.0, replicate=0"):
        result = sweep(over={"noise_sd": [1.0, -1.0]}, replicates=2)
    assert result.failed.values.tolist() == [[False, False], [True, True]]
    assert "noise_sd" in result.error[1, 0].item()
    assert result.estimate[1].isnull().all()
    whole = sweep(over={"noise_sd": [1.0, 2.0]}, replicates=2)
    np.testing.assert_array_equal(result.estimate[0], whole.estimate[0])


def test_when_every_cell_fails_the_error_is_raised():
    with pytest.raises(smckit.ModelError, match="cell replicate=0"):
        sweep(model=Sketch(transition=lambda x, step: None), replicates=2)


def test_an_interrupted_fit_stops_the_sweep():
    with pytest.raises(KeyboardInterrupt):
        sweep(lambda model, data, seed: xr.Dataset(attrs={"interrupted": 1}), replicates=2)


def test_unreliable_runs_give_one_warning():
    with pytest.warns(smckit.ReliabilityWarning, match="3 of 3 runs") as heard:
        sweep(data=[0, 0, 30, 0], replicates=3)
    assert len(heard) == 1


def test_it_can_be_saved(tmp_path):
    over = {"variance": [None, "alvar"], "quantiles": {"median": [0.5]}, "noise_sd": [1, -1]}
    with pytest.warns(RuntimeWarning):
        result = sweep(over=over, seed=None)
    result.to_netcdf(tmp_path / "sweep.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "sweep.nc"), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": {"n_particle": [1]}}, "n_particles"),
        ({"n_particle": 5}, "n_particles"),
        ({"over": {"n_particles": 100}}, "must be a list"),
        ({"over": {"resampler": "residual"}}, "must be a list"),
        ({"over": {"n_particles": []}}, "at least one"),
        ({"over": {"n_particles": [5, 5]}}, "distinct"),
        ({"over": {"n_particles": [5]}, "n_particles": 5}, "once"),
        ({"over": {"seed": [1, 2]}}, "replicates"),
        ({"over": {"series": [Y]}}, "map labels to data"),
        ({"over": {"resampler": ["sistematic"]}}, "systematic"),
        ({"over": ["n_particles"]}, "must map"),
        ({"replicates": 0}, "replicates"),
        ({"replicates": 10**13}, "memory"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"function": "filter"}, "takes a function"),
        ({"function": lambda model, data, seed: 1.0}, "must return a Dataset"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(smckit.OptionError, match=message):
        sweep(**options)
