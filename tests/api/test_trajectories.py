"""Paths against the Kalman smoother, quadrature and enumeration."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit._api._trajectories import _paths
from smckit.distributions import Binomial, Normal, Uniform
from tests import oracles
from tests.sketches import Sketch

Y = np.array([0.3, 1.4, np.nan, 2.2, 1.1, -0.4, 0.2, 0.9])


@dataclass(frozen=True)
class Pushed(smckit.Model):
    noise_sd: float = 1.0
    gains: tuple = (1.0, 0.0)

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(x + self.gains[0] * step.inputs["u"] + self.gains[1], 1.0)

    def observation(self, x, step):
        return Normal(x, self.noise_sd)


@dataclass(frozen=True)
class Deaths(smckit.Model):
    states = ("alive", "died")
    clock = smckit.Clock(start=0, max_dt=0.5, accumulators=("died",))

    @smckit.simulator
    def initial(self, step, rng):
        return 12, 0

    @smckit.simulator
    def transition(self, x, step, rng):
        died = rng.binomial(x[0], -np.expm1(-0.3 * step.dt))
        return x[0] - died, x[1] + died

    def observation(self, x, step):
        return Binomial(x[1], 0.6)


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_paths_and_forecasts_match_the_kalman_smoother(engine):
    options = {"draws": 1000, "ahead": 2, "n_particles": 200, "engine": engine}
    result = smckit.trajectories("local-level", Y, seed=1, **options)
    exact = oracles.local_level([*Y, np.nan, np.nan])
    x = result.state.values[:, :, 0] - exact.smoothed[:, 0]
    oracles.assert_mean(x, 0)
    oracles.assert_mean(x**2, exact.smoothed_sd[:, 0] ** 2)
    oracles.assert_mean(x[:, 1:] * x[:, :-1], exact.smoothed_autocov[:-1, 0, 0])
    oracles.assert_mean((result.observation - result.state[:, :, 0]) ** 2, 1)
    assert result.time[result.is_future].values.tolist() == [8, 9]
    assert result.compiled == (engine == "compiled")
    assert result.reliable


def test_the_start_of_a_long_series_stays_diverse_and_pruning_changes_nothing(monkeypatch):
    y = smckit.simulate("local-level", 300, seed=2).observation.values
    options = {"draws": 30, "n_particles": 50, "seed": 2, "engine": "numpy"}
    result = smckit.trajectories("local-level", y, **options)
    assert np.unique(result.state[:, 0]).size == 30
    oracles.assert_mean(result.state[:, 0], oracles.local_level(y).smoothed[0])
    monkeypatch.setattr(_paths, "_HELD", 7000)
    pruned = smckit.trajectories("local-level", y, **options | {"draws": 2})
    np.testing.assert_array_equal(pruned.state, result.state[:2])


@pytest.mark.slow
def test_with_a_fit_they_match_quadrature_over_the_parameter():
    priors = {"noise_sd": Uniform(0.3, 4.0)}
    fit = smckit.fit("local-level", Y, priors=priors, draws=5000, method="kalman", seed=3)
    result = smckit.trajectories("local-level", Y, parameters=fit, draws=800, seed=3)
    grid = np.linspace(0.3, 4, 301)[1::2]
    runs = [oracles.local_level(Y, noise_sd=sd) for sd in grid]
    weights = np.exp([run.log_likelihood for run in runs])
    weights /= weights.sum()
    means, sds = (
        np.array([getattr(r, k)[:, 0] for r in runs]) for k in ("smoothed", "smoothed_sd")
    )
    x, sd = result.state.values[:, :, 0], result.parameter_value.values
    oracles.assert_mean(x, weights @ means, 6)  # the chain's own error adds to that of the paths
    oracles.assert_mean(x**2, weights @ (means**2 + sds**2), 6)
    oracles.assert_mean(x * sd, (weights * grid) @ means, 6)


def test_each_path_has_the_parameters_that_it_records():
    draws = {"noise_sd": [[0.1, 0.2], [0.3, 0.4]], "gains": np.arange(8.0).reshape(2, 2, 2) * 100}
    fit = xr.Dataset(
        {k: (("chain", "draw", "gains_index")[: np.ndim(v)], v) for k, v in draws.items()}
    )
    options = {"inputs": {"u": [1, 1]}, "n_particles": 50, "ahead": 1, "draws": 4}
    result = smckit.trajectories(Pushed(), [0.0], parameters=fit, **options)
    assert result.parameter.values.tolist() == ["noise_sd", "gains[0]", "gains[1]"]
    assert result.parameter_value.sel(parameter="noise_sd").values.tolist() == [0.1, 0.2, 0.3, 0.4]
    np.testing.assert_allclose(result.state[:, 1, 0], [100, 500, 900, 1300], atol=9)
    best = xr.Dataset({"estimate": ("parameter", [50.0])}, {"parameter": ["gains[1]"]})
    for point in (best, {"gains": (1, 50)}, {"gains[1]": [50] * 3}):
        result = smckit.trajectories(Pushed(), [0.0], parameters=point, **options)
        np.testing.assert_allclose(result.state[:, 1, 0], 51, atol=9)
        assert (result.parameter_value.sel(parameter="gains[1]") == 50).all()


@pytest.mark.parametrize("parameters", [None, {"noise_sd": [0.5, 2.0]}])
def test_scenarios_share_their_past(parameters, tmp_path):
    days = pd.date_range("2024-03-01", periods=11, tz="Asia/Tokyo")
    options = {"parameters": parameters, "draws": 6, "n_particles": 30, "seed": 4}

    def scenario(push, ahead, **more):
        inputs = pd.DataFrame({"u": [0.0] * 8 + [push] * 3}, days)
        data = pd.Series(Y, days[:8])
        return smckit.trajectories(Pushed(), data, inputs=inputs, ahead=ahead, **options, **more)

    calm, pushed = scenario(0, 3), scenario(10, days[8:], n_jobs=2)
    xr.testing.assert_identical(calm.isel(time=slice(8)), pushed.isel(time=slice(8)))
    np.testing.assert_allclose((pushed.state - calm.state)[:, 8:, 0], [[10, 20, 30]] * 6)
    calm.to_netcdf(tmp_path / "paths.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "paths.nc"), calm)


@pytest.mark.parametrize("engine", ["numpy", "auto"])
def test_a_simulator_with_a_clock_matches_enumeration(engine):
    options = {"draws": 300, "ahead": [4], "n_particles": 300, "engine": engine}
    result = smckit.trajectories(Deaths(), [3, 1], seed=5, **options)
    first, second = np.ogrid[:13, :13]
    chance = -np.expm1(-0.3)
    joint = stats.binom.pmf(first, 12, chance) * stats.binom.pmf(second, 12 - first, chance)
    joint = joint * stats.binom.pmf(3, first, 0.6) * stats.binom.pmf(1, second, 0.6)
    later = (12 - first - second) * -np.expm1(-0.6)
    exact = [(joint * count).sum() / joint.sum() for count in (first, second, later)]
    assert result.time.values.tolist() == [1, 2, 4]
    oracles.assert_mean(result.state.sel(quantity="died"), exact)


def test_a_panel_shares_each_draw_and_continues_each_series(tmp_path):
    times = [10, 11, 12, 13]
    panel = smckit.Panel(
        {"a": pd.Series([0.0], times[:1]), "b": pd.Series([0.0, 0.0], times[1:3])},
        pd.DataFrame({"u": [0, 100, 0, 300]}, times),
    )
    parameters = {"gains[a][0]": [1.0, 2.0], "gains[b][0]": [3.0, 4.0], "noise_sd": 0.8}
    result = smckit.trajectories(Pushed(), panel, parameters=parameters, draws=2, ahead=1)
    ends = result.state.where(result.is_future).sum(["time", "quantity"])
    np.testing.assert_allclose(ends, [[100, 200], [900, 1200]], atol=9)
    assert result.parameter_value.dims == ("draw", "parameter")
    result.to_netcdf(tmp_path / "panel.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "panel.nc"), result)


def test_a_model_with_no_parameters_and_two_columns_survives_netcdf(tmp_path):
    model = Sketch(observation=lambda x, step: Normal(np.array([x, x]), 1.0))
    data = pd.DataFrame({"p": [1, np.nan], "q": [0.5, 2]})
    result = smckit.trajectories(model, data, draws=2, ahead=1, n_particles=200)
    assert result.observation.dims == ("draw", "time", "column")
    assert result.observation.notnull().all()
    result.to_netcdf(tmp_path / "paths.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "paths.nc"), result)


def test_too_few_particles_are_reported():
    with pytest.warns(smckit.ReliabilityWarning, match="5 of 5 paths.*time 1"):
        assert not smckit.trajectories("local-level", [0, 12, 12], draws=5, seed=6).reliable


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ahead": -1}, "ahead"),
        ({"ahead": 2}, "must cover 2 rows of data and 2 ahead"),
        ({"ahead": [0.5], "inputs": {"u": [0, 0, 0]}}, "rows ahead.*must increase"),
        ({"parameters": {"noise": 1}}, "Did you mean 'noise_sd'"),
        ({"parameters": {"noise_sd": [1, 2], "gains[0]": [1]}}, "same number of draws"),
        ({"parameters": {"noise_sd[a]": 1}}, "for each series of a panel"),
        ({"parameters": [1.0]}, "result of fit or maximize"),
        ({"draws": 10**14}, "memory"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(smckit.SmcError, match=message):
        smckit.trajectories(Pushed(), [0, 1], **{"inputs": {"u": [0, 0]}} | options)
