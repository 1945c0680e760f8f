import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.testing import assert_identical

import smckit
from smckit.distributions import Normal, Uniform
from tests import oracles
from tests.built_ins import filter_options
from tests.feeds import (
    INDEXES,
    RW,
    SENSORS,
    Counting,
    CountingWithState,
    Pushed,
    join,
    observations,
)

OPTIONS = filter_options()


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_many_updates_give_the_bits_of_one(options):
    y = observations(options["model"], 14)
    options = {**options, "n_particles": 100, "seed": 1, "quantiles": [0.1, 0.9]}
    online = smckit.Filter(**options)
    parts = [online.update(rows) for rows in np.split(y, [1, 3, 4, 11])]
    assert_identical(join(parts), smckit.filter(data=y, **options))


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_times_inputs_and_the_previous_row_carry_over(index):
    rows = pd.DataFrame({"y": [1, 2, np.nan, 2, 4, 3], "push": [0, 1, -1, 0, 2, 0]}, index)
    online = smckit.Filter(Pushed(), seed=1)
    parts = [online.update(rows.y[k : k + 1], rows[["push"]][k : k + 1]) for k in range(6)]
    assert_identical(join(parts), smckit.filter(Pushed(), rows.y, inputs=rows[["push"]], seed=1))
    assert online.n_steps == 6


def test_single_numbers_and_gaps():
    online = smckit.Filter(RW, n_particles=20_000, seed=1)
    result = join([online.update(value) for value in (1, None, np.float32(3))])
    assert list(result.time) == [0, 1, 2]
    oracles.assert_close(result.estimate[:, 0], [0.5, 0.5, 2.285714], result.mcse[:, 0])
    oracles.assert_close(result.log_likelihood, -3.953689, result.log_likelihood_mcse)


def test_a_flat_list_is_one_row_once_the_width_is_known():
    online = smckit.Filter(SENSORS, n_particles=20_000, seed=1)
    for row in ([[1, np.nan]], [None, 2], np.array([3, 3])):
        result = online.update(row)
    assert online.n_steps == 3
    oracles.assert_close(result.estimate.item(), 2.619048, result.mcse.item())
    oracles.assert_close(result.log_likelihood, -6.507539, result.log_likelihood_mcse)


def test_the_particles_are_those_behind_the_estimate_and_read_only():
    online = smckit.Filter("integrated-random-walk", n_particles=50, seed=1)
    with pytest.raises(smckit.SmcError, match="first update"):
        _ = online.particles
    result = online.update([1.0, 2.0])
    assert online.particles @ online.weights == pytest.approx(result.estimate[-1].values)
    for array in (online.particles, online.weights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_changing_the_rows_or_a_result_leaves_the_filter_alone():
    online, y, push = smckit.Filter(Pushed(), seed=1), np.array([1.0, 2.0]), np.zeros(2)
    first = online.update(y, {"push": push})
    y[:] = push[:] = 99
    first.attrs["seed"] = "changed"
    for variable in first.data_vars.values():
        variable.values[...] = 0
    whole = smckit.filter(Pushed(), [1, 2, 3], inputs={"push": [0, 0, 0]}, seed=1)
    assert_identical(online.update(3, {"push": 0}), whole.isel(time=[2]))


class Touchy(smckit.Model):
    """Fails in a way that the observation chooses."""

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        if step.y == 7:
            raise KeyboardInterrupt
        return Normal(x, 1.0)

    def observation(self, x, step):
        return Normal(x, np.nan) if step.y == 8 else Uniform(x - 1, x + 1)


@pytest.mark.parametrize("interaction", [lambda: "always", Counting, CountingWithState])
@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (1e6, smckit.FilterError),
        (8, smckit.ModelError),
        (7, KeyboardInterrupt),
        (np.inf, smckit.DataError),
        ("broken", smckit.DataError),
    ],
)
def test_a_failed_update_leaves_no_trace(bad, error, interaction):
    online, parts = smckit.Filter(Touchy(), seed=1, interaction=interaction()), []
    for rows in ([0.1, 0.5], [0.2, 1.0, 0.4, 0.9]):
        with pytest.raises(error):
            online.update([0.0, 0.3, 0.1, 0.2, bad])
        parts.append(online.update(rows))
    y = [0.1, 0.5, 0.2, 1.0, 0.4, 0.9]
    assert_identical(join(parts), smckit.filter(Touchy(), y, seed=1, interaction=interaction()))


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_every_plugin_is_put_back_after_a_failure(options):
    def fragile(x, step):
        return np.zeros(x.shape[-1]) + 1 / (step.index != failing)

    y, failing = observations(options["model"], 12), 9
    options = {**options, "n_particles": 100, "seed": 1, "quantities": {"fragile": fragile}}
    online = smckit.Filter(**options)
    first = online.update(y[:5])
    with pytest.raises(ZeroDivisionError):
        online.update(y[5:])
    failing = None
    assert_identical(join([first, online.update(y[5:])]), smckit.filter(data=y, **options))


def test_a_warning_made_an_error_also_undoes_the_update():
    online = smckit.Filter(RW, seed=1)
    online.update([0, 0])
    with warnings.catch_warnings(action="error"), pytest.raises(smckit.ReliabilityWarning):
        online.update(30)
    assert_identical(online.update(0), smckit.filter(RW, [0, 0, 0], seed=1).isel(time=[2]))


def test_a_model_on_the_wrong_scale_is_not_blamed_on_outliers():
    with pytest.warns(smckit.ReliabilityWarning, match="scale of the data"):
        smckit.filter(RW, np.full(20, 1000.0), seed=1)
    with pytest.warns(smckit.ReliabilityWarning, match="outliers"):
        smckit.filter(RW, np.r_[np.zeros(19), 1000], seed=1)


def test_an_error_counts_steps_over_the_whole_feed():
    online = smckit.Filter(Touchy(), seed=1)
    online.update(pd.Series([0.0, 0.0], [2001, 2002]))
    with pytest.raises(smckit.FilterError) as caught:
        online.update(pd.Series([0.0, 1e6], [2003, 2004]))
    assert (caught.value.index, caught.value.time) == (3, 2004)
    assert (online.n_steps, online.time) == (2, 2002)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (pd.Series([1.0], pd.to_datetime(["2021-01-02"])), "repeated"),
        (pd.Series([1.0], pd.to_datetime(["2020-12-31"])), "must increase"),
        (pd.Series([1.0], pd.to_datetime(["2021-01-03"], utc=True)), "time zone"),
        (pd.Series([1.0], [5]), "numbers; earlier ones were dates"),
        (1.0, "no time labels"),
        (pd.DataFrame([[1.0, 2.0]], pd.to_datetime(["2021-01-03"])), "2 column"),
        ([], "empty"),
        (xr.Dataset(), "empty"),
    ],
)
def test_rows_that_do_not_follow_on_are_refused(rows, message):
    online = smckit.Filter(RW, seed=1)
    online.update(pd.Series([1.0, 2.0], ["2021-01-01", "2021-01-02"]))
    with pytest.raises(smckit.DataError, match=message):
        online.update(rows)
    assert online.n_steps == 2


def test_swapped_columns_are_refused():
    online = smckit.Filter(SENSORS, seed=1)
    online.update(pd.DataFrame({"a": [1.0], "b": [2.0]}))
    with pytest.raises(smckit.DataError, match="columns"):
        online.update(pd.DataFrame({"b": [2.0], "a": [1.0]}))


def test_a_frames_row_is_not_taken_for_a_series():
    frame = pd.DataFrame({"volume": [1.0, 2.0]}, [1871, 1872])
    online = smckit.Filter(RW, seed=1)
    with pytest.raises(smckit.DataError, match=r"iloc\[\[k\]\]"):  # noqa: PT012
        for _, row in frame.iterrows():
            online.update(row)


@pytest.mark.parametrize(
    "index",
    [
        ["2021-02", "2021-01"],
        ["2021Q2", "2021Q1"],
        pd.MultiIndex.from_tuples([(2021, 1), (2020, 12)]),
    ],
)
def test_labels_with_an_order_must_follow_it(index):
    with pytest.raises(smckit.DataError, match="must increase"):
        smckit.filter(RW, pd.Series([1.0, 2.0], index))
    assert smckit.filter(RW, pd.Series([1.0, 2.0], index[::-1])).sizes["time"] == 2


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_results_are_sound_datasets_that_netcdf_holds(index, tmp_path):
    online = smckit.Filter(SENSORS, n_particles=50, quantiles=[0.5])
    for result in online.update(pd.DataFrame(np.ones((6, 2)), index)), online.forecast(2):
        assert_identical(result, xr.Dataset(result.data_vars, result.coords, result.attrs))
        result.to_netcdf(tmp_path / "result.nc")
        assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)
