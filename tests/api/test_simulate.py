import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit.distributions import Dirac, Normal, Poisson
from tests import built_ins
from tests.mechanisms import Household, Watcher, enumerate_household
from tests.oracles import assert_mean
from tests.sketches import WALK, Sketch


def test_the_noises_are_the_models_and_independent():
    drawn = smckit.simulate("ar1(a=0.8, state_sd=0.5, noise_sd=2)", 5000, seed=1)
    x, y = drawn.state.values[:, 0], drawn.observation.values
    moves, errors = (x[1:] - 0.8 * x[:-1]) / 0.5, (y - x)[1:] / 2
    assert stats.kstest(moves, "norm").pvalue > 1e-5
    assert stats.kstest(errors, "norm").pvalue > 1e-5
    assert_mean(np.column_stack([moves * errors, moves * np.roll(moves, 1)]), 0)


def test_the_first_state_is_from_initial():
    model = "local-level(initial_mean=10, initial_sd=3, level_sd=100)"
    first = np.array([smckit.simulate(model, 1, seed=seed).state.item() for seed in range(300)])
    assert stats.kstest(first, stats.norm(10, 3).cdf).pvalue > 1e-5


@pytest.mark.parametrize("model", built_ins.specs("model"), ids=lambda spec: spec.split("(")[0])
def test_a_simulation_can_be_saved_repeated_and_filtered(model, tmp_path):
    drawn = smckit.simulate(model, 6, seed=1)
    assert drawn.state.dims == ("time", "quantity")
    drawn.to_netcdf(tmp_path / "drawn.nc")
    again = smckit.simulate(drawn.attrs["model"], 6, seed=drawn.attrs["seed"])
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "drawn.nc"), again)
    for data in (drawn, drawn.observation):
        result = smckit.filter(model, data, seed=1)
        np.testing.assert_array_equal(result.observation, drawn.observation)
        assert np.isfinite(result.log_likelihood)


def test_counts_stay_integers():
    model = Sketch(
        initial=lambda step: Poisson(3.0),
        transition=lambda x, step: Poisson(x + 1),
        observation=lambda x, step: Poisson(x),
    )
    drawn = smckit.simulate(model, 5, seed=1)
    assert drawn.state.dtype == drawn.observation.dtype == np.int64


def test_inputs_give_their_values_and_times():
    model = Sketch(
        initial=lambda step: Dirac(0.0),
        transition=lambda x, step: Dirac(x + step.dt * step.inputs["speed"]),
    )
    days = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05"])
    drawn = smckit.simulate(model, 3, inputs=pd.DataFrame({"speed": [1, 10, 100]}, days))
    assert drawn.state.values.ravel().tolist() == [0, 10, 310]
    np.testing.assert_array_equal(drawn.time, days)


@pytest.mark.parametrize("width", [1, 2])
def test_y_is_unknown_and_y_previous_is_the_draw(width):
    seen = []

    def observation(x, step):
        seen.append(step)
        return Normal([x] * width, 1.0)

    drawn = smckit.simulate(Sketch(observation=observation), 4, seed=1).observation
    assert drawn.shape == ((4,) if width == 1 else (4, 2))
    assert all(np.isnan(step.y).all() for step in seen)
    assert np.isnan(seen[0].y_previous)
    np.testing.assert_array_equal([step.y_previous[..., 0] for step in seen[1:]], drawn[:-1])


def test_a_filter_with_the_same_seed_does_not_know_the_truth():
    drawn = smckit.simulate(WALK, 1, seed=1)
    assert smckit.filter(WALK, drawn, n_particles=1, seed=1).estimate.item() != drawn.state.item()


@pytest.mark.parametrize(
    ("n_steps", "message"),
    [(0, "whole number"), (2.5, "whole number"), ([1, 2], "whole number"), (10**13, "memory")],
)
def test_bad_lengths(n_steps, message):
    with pytest.raises(smckit.OptionError, match=message):
        smckit.simulate(WALK, n_steps)


def test_inputs_must_cover_the_steps():
    with pytest.raises(smckit.DataError, match="does not line up with the 3"):
        smckit.simulate(WALK, 3, inputs={"u": [1, 2]})


class OnlyScores:
    def logpdf(self, value):
        return 0.0


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"observation": lambda x, step: OnlyScores()}, r"observation at step 0 .* no `sample`"),
        ({"observation": lambda x, step: Normal(step.y_previous, 1.0)}, "step 0 .* y_previous"),
        ({"transition": lambda x, step: Normal(step.y, 1.0)}, "transition gave NaN .* step 1"),
        ({"transition": lambda x, step: Dirac(x * np.inf)}, "transition gave .*infinite.* step 1"),
        (
            {"observation": lambda x, step: Normal([x] * (step.index + 1), 1.0)},
            r"step 1 .* \(2, 1\)",
        ),
        ({"states": ("a", "b")}, "1 component"),
    ],
)
def test_a_model_that_cannot_be_simulated(members, message):
    with pytest.raises(smckit.ModelError, match=message):
        smckit.simulate(Sketch(**members), 3, seed=1)


def test_times_set_the_rows():
    dates = pd.to_datetime(["2020-01-03", "2020-01-10"])
    drawn = smckit.simulate(Watcher(start="2020-01-01"), times=dates)
    assert drawn.indexes["time"].equals(dates)
    assert drawn.state.sel(quantity="age").values.tolist() == [2, 9]
    assert smckit.simulate(Watcher(start=7), 2).time.values.tolist() == [8, 9]
    assert smckit.simulate("ar1", times=[0.5, 1.5]).time.values.tolist() == [0.5, 1.5]


def test_times_from_zero_are_not_taken_for_row_numbers_later():
    drawn = smckit.simulate(Watcher(start=-5), times=range(2))
    assert smckit.filter(Watcher(start=-5), drawn, n_particles=2).time.values.tolist() == [0, 1]


def test_a_simulation_in_a_time_zone_keeps_its_distance_from_the_start():
    model = Watcher(start="2020-01-01")
    drawn = smckit.simulate(model, times=pd.date_range("2020-01-02", periods=2, tz="Asia/Tokyo"))
    for data in (drawn, drawn.observation):
        ages = smckit.filter(model, data, n_particles=2).estimate.sel(quantity="age")
        assert ages.values.tolist() == [1, 2]


def test_replicates_are_not_taken_for_columns():
    with pytest.raises(smckit.DataError, match="3 simulated series"):
        smckit.filter("ar1", smckit.simulate("ar1", 5, replicates=3))


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_replicates_are_independent_series_from_the_model(engine, tmp_path):
    drawn = smckit.simulate(Household(), times=[1, 2], replicates=20_000, seed=1, engine=engine)
    assert drawn.compiled.values.tolist() == [engine == "compiled"] * 2
    assert drawn.state.dims == ("replicate", "time", "quantity")
    assert drawn.observation.dims == ("replicate", "time")
    means = enumerate_household([np.nan] * 2, [[0.5] * 2] * 2)[1]
    assert_mean(drawn.state.values, means)
    assert_mean(drawn.observation.values, 0.8 * means[:, 2] + 0.1)
    drawn.to_netcdf(tmp_path / "drawn.nc")


def test_compiled_moves_see_each_replicates_own_last_observation():
    class Echo(Sketch):
        def transition(self, x, step):
            return Dirac(step.y_previous + 0 * x)

    drawn = smckit.simulate(Echo(), 3, replicates=4, seed=1, engine="compiled")
    assert (drawn.state.values[:, 1:, 0] == drawn.observation.values[:, :-1]).all()
    assert not drawn.compiled[1:].any()


def test_one_replicate_keeps_its_dimension_beside_the_columns():
    model = Sketch(observation=lambda x, step: Normal([x, -x], 1.0))
    drawn = smckit.simulate(model, 3, replicates=1, seed=1)
    assert dict(drawn.observation.sizes) == {"replicate": 1, "time": 3, "column": 2}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "n_steps, or"),
        ({"n_steps": [1, 2]}, "times="),
        ({"n_steps": 3, "times": [1, 2]}, "2 times"),
        ({"times": []}, "one or more"),
        ({"times": 5}, "one or more"),
        ({"times": "2020-01-01"}, "one or more"),
        ({"times": np.ones((2, 2))}, "one or more"),
        ({"times": [2, 1]}, "must increase"),
        ({"times": [1, 2], "inputs": pd.Series(0.0, [1, 3])}, "line up"),
        ({"n_steps": 2, "replicates": 0}, "replicates"),
        ({"n_steps": 2, "replicates": 10**15}, "replicates"),
    ],
)
def test_rows_that_cannot_be_are_refused(options, words):
    with pytest.raises(smckit.SmcError, match=words):
        smckit.simulate("ar1", **options)
