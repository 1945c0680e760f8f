"""Panels, through the calls that take them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit
from smckit import Panel, log_likelihood, smooth
from smckit import filter as filter_
from smckit._data._joining import join
from smckit._data._panel import PerSeries
from smckit.distributions import Normal
from tests import oracles

DAYS = pd.date_range("2024-03-01", periods=9)
NORTH = pd.Series([0.3, -0.4, np.nan, 0.9, 1.2, 0.5], DAYS[:6])
SOUTH = pd.Series([-1.0, -0.2, 0.1, -0.6], DAYS[[3, 4, 7, 8]])
PANEL = Panel({"north": NORTH, "south": SOUTH})


class Driven(smckit.Model):
    def initial(self, step):
        return Normal(step.inputs["u"], 0.0)

    def transition(self, x, step):
        return Normal(step.inputs["u"] + step.inputs.get("v", 0) + 0 * x, 0.0)

    def observation(self, x, step):
        return Normal(x, 1.0)


@pytest.mark.parametrize(("call", "exact"), [(filter_, "filtered"), (smooth, "smoothed")])
def test_each_series_matches_kalman_at_its_own_times(call, exact, tmp_path):
    result = call("local-level", PANEL, n_particles=3000, seed=1, quantiles=[0.5])
    assert result.time.to_index().equals(DAYS.delete(6))
    for label, y in PANEL.items():
        own = result.sel(series=label)
        assert own.time[own.has_row].to_index().equals(y.index)
        assert own.estimate.where(~own.has_row).isnull().all()
        own = own.sel(time=y.index)
        answer = getattr(oracles.local_level(y), exact)
        oracles.assert_close(own.estimate, answer, own.mcse, 6)
    result.to_netcdf(tmp_path / "panel.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "panel.nc"), result)
    again = Panel(result)["south"]
    assert again.observation.values.tolist() == SOUTH.tolist()


def test_the_likelihood_is_the_sum_of_independent_parts():
    twins = Panel(dict.fromkeys(range(60), NORTH))
    result = log_likelihood("local-level", twins, n_particles=1000, seed=2)
    parts, exact = result.series_log_likelihood, oracles.local_level(NORTH).log_likelihood
    assert result.series.values.tolist() == list(range(60))
    assert result.log_likelihood == pytest.approx(parts.sum().item())
    oracles.assert_unbiased(parts, exact)
    assert 0.6 < result.log_likelihood_mcse / (parts.std() * 60**0.5) < 1.6


def test_a_series_depends_on_neither_the_others_nor_the_workers():
    options = {"n_particles": 100, "seed": 3}
    both = log_likelihood("local-level", PANEL, **options)
    xr.testing.assert_identical(both, log_likelihood("local-level", PANEL, n_jobs=2, **options))
    alone = log_likelihood("local-level", Panel({"south": SOUTH}), **options)
    assert alone.log_likelihood == both.series_log_likelihood.sel(series="south")
    assert both.attrs == smckit.log_likelihood("local-level", NORTH, **options).attrs


def test_a_model_may_differ_from_series_to_series():
    sds = {"north": 0.5, "south": 2.0}
    models = {k: smckit.create("model", "local-level", noise_sd=sd) for k, sd in sds.items()}
    model = pickle.loads(pickle.dumps(PerSeries(models, ("noise_sd",))))
    assert (model.noise_sd, model.level_sd) == (sds, 1.0)
    result = log_likelihood(model, PANEL, n_particles=3000, seed=4)
    exact = [oracles.local_level(y, noise_sd=sds[k]).log_likelihood for k, y in PANEL.items()]
    oracles.assert_close(result.series_log_likelihood, exact, result.series_log_likelihood_mcse)
    with pytest.raises(smckit.ModelError, match=r"model\['north'\]"):
        filter_(model, NORTH)
    with pytest.raises(smckit.DataError, match="no parameters for the series 'west'"):
        filter_(model, Panel({"west": NORTH}))


def test_inputs_are_a_series_own_or_shared_by_time():
    shared = pd.DataFrame({"v": np.arange(9.0)}, DAYS)
    own = {"north": {"u": np.full(6, 10.0)}, "south": {"u": np.full(4, 20.0)}}
    result = filter_(Driven(), Panel(PANEL, own), inputs=shared, n_particles=4)
    south = result.estimate.sel(series="south", time=SOUTH.index).values.ravel()
    assert south.tolist() == [20, 24, 27, 28]


def test_row_numbers_stand_for_times_in_every_series_or_in_none():
    shared = pd.DataFrame({"u": [10.0, 20, 30, 40]})
    slices = Panel({"a": shared.u[:3], "b": shared.u[2:]}, shared)
    found = filter_(Driven(), slices, n_particles=4).estimate.sel(series="b", time=[2, 3])
    assert found.values.ravel().tolist() == [30, 40]
    from_one = {"short": pd.Series(0.0, [1, 2]), "long": pd.Series(0.0, [1, 2, 3, 4])}
    with pytest.raises(smckit.DataError, match=r"'short'.*does not line up"):
        filter_(Driven(), Panel(from_one, shared), n_particles=4)


def test_rows_that_share_a_time_stay_apart():
    def result(times, values):
        return xr.Dataset({"estimate": ("time", values)}, {"time": times})

    joined = join({"a": result([1, 2, 2], [1.0, 2, 3]), "b": result([0.5, 2], [4.0, 5])})
    assert joined.time.values.tolist() == [0.5, 1, 2, 2]
    np.testing.assert_array_equal(joined.estimate, [[np.nan, 1, 2, 3], [4, np.nan, 5, np.nan]])


@pytest.mark.parametrize(
    ("series", "inputs", "message"),
    [
        ({}, None, "at least one"),
        ([NORTH], None, "mapping from label"),
        ({1: NORTH, "1": SOUTH}, None, "labelled '1'"),
        ({"a": NORTH, "b": np.zeros((3, 2))}, None, "'b' has 2 column"),
        ({"a": NORTH, "b": [1.0, 2.0]}, None, "'b' has numbers as times, and 'a' has dates"),
        ({k: pd.DataFrame([[1, 2]], columns=[*k]) for k in ("pq", "qp")}, None, "the columns"),
        (PANEL, {"north": {}}, "no inputs for the series south"),
        (PANEL, {"north": {}, "suoth": {}}, "Did you mean 'south'"),
        ({"a": [1.0], "b": []}, None, "In the series 'b': The data are empty"),
    ],
)
def test_series_that_do_not_match_are_refused(series, inputs, message):
    with pytest.raises(smckit.DataError, match=message):
        filter_("local-level", Panel(series, inputs), n_particles=10)


def test_warnings_become_one_that_names_a_series():
    with pytest.warns(smckit.ReliabilityWarning, match="2 of 2 series warned. In 'north'") as heard:
        filter_("local-level", PANEL, n_particles=5)
    assert [warning.filename for warning in heard] == [__file__]
