import numpy as np
import pandas as pd
import pytest
from scipy import stats
from xarray.testing import assert_identical

import smckit
from smckit.distributions import Normal, Uniform
from tests import oracles
from tests.built_ins import filter_options
from tests.feeds import RW, SENSORS, Pushed, observations
from tests.mechanisms import SimulatedDiffusion, Watcher, kalman_diffusion

OPTIONS = filter_options()


def fed(model, rows, inputs=None, **options):
    online = smckit.Filter(model, **{"seed": 1, "n_particles": 20_000, **options})
    online.update(rows, inputs)
    return online


def test_states_and_observations_agree_with_the_kalman_filter():
    y = [0.5, 1.0, 2.5, 3.0]
    exact = oracles.integrated_random_walk([*y, np.nan, np.nan, np.nan])
    mean, sd = exact.filtered[4:, [0, 1, 0]], exact.filtered_sd[4:, [0, 1, 0]]
    sd[:, 2] = np.hypot(sd[:, 2], 1.0)
    runs = [
        fed("integrated-random-walk", y, seed=seed, n_particles=5000).forecast(3)
        for seed in range(20)
    ]
    assert runs[0].quantity[-1] == "observation"
    oracles.assert_mean([run.estimate for run in runs], mean)
    oracles.assert_mean([run.sd for run in runs], sd)
    quantiles = stats.norm(mean[..., None], sd[..., None]).ppf([0.05, 0.5, 0.95])
    oracles.assert_mean([run.quantiles for run in runs], quantiles)


def test_the_error_bars_match_the_true_errors():
    y, n_runs = observations(RW, 12), 300
    exact = oracles.local_level(y).filtered[-1]
    runs = [fed(RW, y, seed=seed, n_particles=1000).forecast(3) for seed in range(n_runs)]
    squares = np.array([(run.estimate.values - exact) ** 2 - run.mcse.values**2 for run in runs])
    oracles.assert_mean(squares, 0.0)


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_a_forecast_repeats_and_leaves_the_filter_as_it_was(options):
    y = observations(options["model"], 10)
    one, other = (fed(rows=y[:6], n_particles=100, **options) for _ in range(2))
    ahead = one.forecast(2)
    assert np.isfinite(ahead.estimate).all()
    assert_identical(one.forecast(3).isel(time=[0, 1]), ahead)
    assert_identical(one.update(y[6:]), other.update(y[6:]))


def test_inputs_and_each_particles_own_observation_feed_forward():
    online = fed(Pushed(echo=0.5), [2.0], {"push": [0]})
    ahead = online.forecast(2, {"push": [10, 100]})
    # The state starts at 1, and each observation adds half of the one before.
    oracles.assert_close(ahead.estimate, [[11, 12], [111, 117]], ahead.mcse)
    with pytest.raises(smckit.DataError, match="push"):
        online.forecast(2)
    with pytest.raises(smckit.DataError, match="does not line up"):
        online.forecast(2, {"push": [10]})


def test_the_inputs_index_sets_the_times_and_the_gaps():
    online = fed(Pushed(), pd.Series([2.0], [5]), {"push": [0]})
    ahead = online.forecast(2, pd.DataFrame({"push": [0, 0]}, [9, 105]))
    assert list(ahead.time) == [9, 105]
    assert ahead.sd.sel(quantity="x").values == pytest.approx(np.sqrt([4.5, 100.5]), rel=0.04)
    with pytest.raises(smckit.DataError, match="must increase"):
        online.forecast(1, pd.DataFrame({"push": [0]}, [4]))


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(8),
        pd.Index([1990, 1995, 2005, 2010, 2015, 2020, 2025, 2030]),
        pd.Index(np.arange(8) / 4),
        pd.date_range("2021-07-31", periods=8, freq="ME"),
        pd.date_range("2020-08-01", periods=8, freq="MS"),
        pd.date_range("2020-08-15", periods=8, freq=pd.DateOffset(months=1)),
        pd.date_range("2020-06-01", periods=9, freq="MS").delete(2),
        pd.date_range("2018", periods=9, freq="YS").delete(1),
        pd.date_range("2020-12-01", periods=8, freq="BME"),
        pd.date_range("2021-02-05", periods=8, freq="W"),
        pd.bdate_range("2021-03-05", periods=8),
        pd.bdate_range("2021-03-04", periods=9).delete(3),
        pd.date_range("2021-03-23", periods=8, tz="Europe/Paris"),
        pd.date_range("2021-03-27 20:00", periods=8, freq="h", tz="Europe/Paris"),
        pd.period_range("2021Q1", periods=8, freq="Q"),
        pd.to_timedelta(range(8), unit="ms"),
    ],
    ids=lambda index: str(index[-1]),
)
def test_the_times_continue(index):
    data = pd.Series(0.0, index)
    ahead = fed(RW, data.iloc[:6], n_particles=10).forecast(2)
    expected = smckit.filter(RW, data, n_particles=10).time.values[6:]
    np.testing.assert_array_equal(ahead.time, expected)


def test_before_any_row_it_starts_from_the_initial_law():
    ahead = smckit.Filter(RW, n_particles=20_000, seed=1).forecast(2)
    assert list(ahead.time) == [0, 1]
    assert ahead.sd.values**2 == pytest.approx(np.array([[1, 2], [2, 3]]), rel=0.05)


def test_names_and_quantiles():
    rows = pd.DataFrame({"near": [1.0], "far": [2.0]})
    online = fed(SENSORS, rows, quantiles=[0.25], quantities={"twice": lambda x, step: 2 * x})
    ahead = online.forecast(1)
    assert list(ahead.quantity[1:]) == ["twice", "observation_near", "observation_far"]
    assert list(ahead.probability) == [0.25]
    assert set(ahead) == {"estimate", "sd", "mcse", "reliable", "quantiles", "quantiles_mcse"}
    assert list(online.forecast(1, quantiles=[0.1, 0.9]).probability) == [0.1, 0.9]
    assert "mcse" not in fed(RW, [1.0], variance=None).forecast(1)


def test_a_particle_of_no_weight_is_not_carried_forward():
    class Positive(smckit.Model):
        def initial(self, step):
            return Normal(0.0, 1.0)

        def transition(self, x, step):
            return Normal(np.sqrt(x), 0.1)

        def observation(self, x, step):
            return Uniform(x - 1, x + 1)

    assert np.isfinite(fed(Positive(), [1.0]).forecast(1).estimate).all()


@pytest.mark.parametrize("n_steps", [0, -1, 1.5, "3", 10**15])
def test_a_bad_number_of_steps(n_steps):
    with pytest.raises(smckit.OptionError, match="n_steps"):
        fed(RW, [1.0]).forecast(n_steps)


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_a_forecast_at_given_times_agrees_with_kalman(engine):
    model = SimulatedDiffusion(smckit.Clock(start=0, max_dt=0.5))
    inputs = smckit.interpolated(pd.Series([0.0, 9.0], [0, 9]))
    ahead = fed(model, [1.0, 1.5], inputs, engine=engine).forecast(times=[2.2, 4], inputs=inputs)
    y = [1.0, 1.5, np.nan, np.nan]
    means = kalman_diffusion(y, [1, 2, 2.2, 4], 0, [2, 2, 1, 4], lambda time: time)[1][2:]
    assert ahead.time.values.tolist() == [2.2, 4]
    oracles.assert_close(ahead.estimate.values, means[:, None], ahead.mcse.values)


def test_a_forecast_follows_the_clock():
    clock = {"start": "2020-01-01", "accumulators": ["since"], "ties": True}
    online = smckit.Filter(Watcher(**clock), n_particles=2)
    assert online.forecast(2).estimate.sel(quantity="age").values.tolist() == [1, 2]
    online.update(pd.Series(0.0, pd.to_datetime(["2020-01-08", "2020-01-15", "2020-01-15"])))
    assert online.forecast(1).estimate.values[0, :2].tolist() == [21, 7]
    asked = online.forecast(times=["2020-01-15", "2020-01-17"])
    assert asked.estimate.values[:, :2].tolist() == [[14, 7], [16, 2]]
    with pytest.raises(smckit.DataError, match="must increase"):
        online.forecast(times=["2020-01-14"])
