import copy
import datetime
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit
from smckit import Clock, DataError, ModelError, ReliabilityWarning
from smckit._evaluate._clocked import clocked, unclocked
from smckit.distributions import Normal
from smckit.extend import Stepper, read_series
from tests.feeds import join
from tests.mechanisms import (
    Diffusion,
    Household,
    SimulatedDiffusion,
    Watcher,
    enumerate_household,
    kalman_diffusion,
)
from tests.oracles import assert_close

ENGINES = ["numpy", "compiled"]
NAN = float("nan")


def watch(data, inputs=None, **clock):
    model = Watcher(**clock)
    return model, smckit.filter(model, data, inputs=inputs, n_particles=2, seed=1)


def assert_matches(result, exact, column=slice(None)):
    assert_close(result.log_likelihood, exact[0], result.log_likelihood_mcse)
    assert_close(result.estimate.values[:, column], exact[1], result.mcse.values[:, column] + 1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_small_epidemic_matches_enumeration(engine):
    y = pd.Series([2, NAN, 1, 0], index=[1, 1.4, 2.6, 3.6])
    exact = enumerate_household(y, [[0.5] * 2, [0.4], [0.4] * 3, [0.5] * 2])
    assert_matches(smckit.filter(Household(), y, n_particles=40_000, seed=1, engine=engine), exact)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", [Diffusion, SimulatedDiffusion])
def test_a_sub_stepped_diffusion_matches_kalman(kind, engine):
    times, y = [1.0, 1.2, 1.2, 3.0, 4.0, 4.5], [1.1, 1.6, 0.9, NAN, 2.5, 2.0]
    knots, push = [-1.0, 2.0, 5.0], [0.0, 3.0, -1.0]
    result = smckit.filter(
        kind(Clock(start=-0.5, max_dt=0.5, ties=True)),
        pd.Series(y, times),
        inputs=smckit.interpolated(pd.Series(push, knots)),
        n_particles=40_000,
        seed=2,
        engine=engine,
    )
    exact = kalman_diffusion(
        y, times, -0.5, [3, 1, 0, 4, 2, 1], lambda t: np.interp(t, knots, push)
    )
    assert_matches(result, exact, 0)


def test_each_method_sees_the_step_that_the_manual_says():
    data = pd.Series([5.0, 6.0], index=[11, 13])
    model, _ = watch(data, {"u": [1, 2]}, start=10, max_dt=0.8)
    (first,) = model.seen["initial"]
    assert (first.time, first.dt, first.elapsed, first.index, first.y) == (10, 0, 0, 0, 5)
    assert model.saw("transition", "time") == pytest.approx([10, 10.5, 11, 35 / 3, 37 / 3])
    assert model.saw("transition", "elapsed") == pytest.approx([0, 0.5, 1, 5 / 3, 7 / 3])
    assert model.saw("transition", "dt") == pytest.approx([0.5, 0.5, 2 / 3, 2 / 3, 2 / 3])
    assert model.saw("transition", "index") == [0, 0, 1, 1, 1]
    assert model.saw("transition", "y") == [5, 5, 6, 6, 6]
    assert [inputs["u"] for inputs in model.saw("transition", "inputs")] == [1, 1, 2, 2, 2]
    assert [(s.time, s.dt, s.elapsed) for s in model.seen["observation"]] == [
        (11, 1, 1),
        (13, 2, 3),
    ]


def test_with_no_start_initial_holds_at_the_first_row():
    model, result = watch(pd.Series([0.0, 0.0], index=[3, 5]))
    assert model.saw("initial", "time") == [3] == model.saw("transition", "time")
    assert result.estimate.sel(quantity="age").values.tolist() == [0, 2]


@pytest.mark.parametrize("hold", [list, np.array, pd.Series])
def test_rows_with_no_times_count_on_from_the_start(hold):
    assert watch(hold([0.0, 0.0]), start=4)[1].time.values.tolist() == [5, 6]
    assert watch(hold([0.0, 0.0]), start=0.5)[1].time.values.tolist() == [1.5, 2.5]
    dated = watch(hold([0.0, 0.0]), start="2020-02-28")[1]
    assert dated.indexes["time"].tolist() == list(pd.to_datetime(["2020-02-29", "2020-03-01"]))


@pytest.mark.parametrize(
    "start",
    ["2021-03-01", datetime.date(2021, 3, 1), np.datetime64("2021-03-01"), pd.Period("2021-03")],
)
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_are_measured_in_days(start, zone):
    index = pd.date_range("2021-03-08", periods=2, freq="7D", tz=zone)
    model, _ = watch(pd.Series(0.0, index), start=start, max_dt=datetime.timedelta(days=1))
    assert model.saw("transition", "time") == list(pd.date_range("2021-03-01", periods=14, tz=zone))
    assert model.saw("transition", "elapsed") == list(range(14))
    assert set(model.saw("transition", "dt")) == {1}


def test_an_automatic_start_is_one_gap_before_the_first_row():
    clock = {"start": "auto", "accumulators": ["since"]}
    weeks = pd.Series(0.0, pd.date_range("2021-03-08", periods=3, freq="7D"))
    for data, start in [([0.0], 0), (pd.Series(0.0, [0, 2]), -2), (weeks, pd.Timestamp("2021-03"))]:
        assert watch(data, **clock)[0].saw("initial", "time") == [start]
    first = read_series(weeks[:1], model=Watcher(**clock))
    with pytest.warns(ReliabilityWarning, match="started 1 before it, but the next row comes 7"):
        read_series(weeks[1:], None, first.after(), model=Watcher(**clock))


def test_a_week_is_seven_days_in_years_too():
    times = 1950 + np.arange(1, 3000) * 7 / 365.25
    model = Watcher(start=1950, max_dt=1 / 365.25)
    assert set(read_series(pd.Series(0.0, times), model=model).n_substeps) == {7}
    longer = Watcher(start=0, max_dt=1)
    assert read_series(pd.Series(0.0, [7.001]), model=longer).n_substeps.tolist() == [8]


def test_sub_steps_do_not_depend_on_the_rows_asked_for_with_them():
    times = np.random.default_rng(1).uniform(0.1, 9, 400).cumsum()
    table = smckit.interpolated(pd.Series([0.0, 1.0], [0, 4000]))
    series = read_series(pd.Series(0.0, times), table, model=Watcher(start=0, max_dt=0.7))
    whole = series.substeps()
    backwards = [series.moves(series.step(row)) for row in reversed(range(400))]
    moves = [move for row in reversed(backwards) for move in row]
    assert [move.time for move in moves] == whole.time.tolist()
    assert [move.inputs["u"] for move in moves] == whole.inputs["u"].tolist()
    assert [move.index for move in moves] == whole.row.tolist()
    assert whole.restart.sum() == 399


def test_accumulators_restart_at_missing_rows_but_not_at_ties():
    data = pd.Series([0, NAN, 0, 0, 0], index=[1, 3, 4, 4, 4.5])
    _, result = watch(data, start=0, max_dt=0.3, accumulators="since", ties=True)
    assert result.estimate.sel(quantity="since").values == pytest.approx([1, 2, 1, 1, 0.5])
    assert result.estimate.sel(quantity="age").values == pytest.approx([1, 3, 4, 4, 4.5])


@pytest.mark.parametrize(
    ("clock", "times", "error", "words"),
    [
        ({"start": 2}, [1, 3], DataError, "start, 2, is after the first row"),
        ({"start": 0, "accumulators": ["sinse"]}, [1, 2], ModelError, "Did you mean 'since'"),
        ({"accumulators": ["since"]}, [1, 2], ModelError, "start before"),
        ({"start": 1, "accumulators": ["since"]}, [1, 2], DataError, "start before"),
        ({"max_dt": 1e-12}, [1, 2], ModelError, "1e\\+12 sub-steps"),
        ({"max_dt": 1e-320}, [1, 2], ModelError, "sub-steps"),
        ({}, [1, 1], DataError, "ties=True"),
        ({"ties": True}, [2, 1], DataError, "must increase"),
        ({}, ["a", "b"], DataError, "numbers or dates"),
        ({"start": 0}, ["2020-01-08", "2020-01-15"], DataError, "start='2020-01-01'"),
        ({"start": "2020-01-01"}, [1, 2], DataError, "same kind"),
        ({"start": "soon"}, [1, 2], DataError, "'soon'"),
        ({"max_dt": 0}, [1, 2], ModelError, "max_dt must be"),
        ({"max_dt": "1D"}, [1, 2], ModelError, "max_dt must be"),
        ({"start": NAN}, [1, 2], ModelError, "start must be"),
        ({"start": [0, 1]}, [1, 2], ModelError, "one time"),
        ({"accumulators": [1]}, [1, 2], ModelError, "names of states"),
        ({"ties": "no"}, [1, 2], ModelError, "True or False"),
    ],
)
def test_a_clock_that_cannot_be_is_refused(clock, times, error, words):
    with pytest.raises(error, match=words):
        watch(pd.Series(0.0, times), **clock)


def test_an_unnamed_state_may_be_an_accumulator():
    model = Watcher(start=0, accumulators=["x1"])
    model.states = None
    assert smckit.simulate(model, 2).state.values.tolist() == [[1, 1], [2, 1]]
    model.clock = Clock(start=0, accumulators=["x2"])
    with pytest.raises(ModelError, match="'x2' is not among the 2"):
        smckit.simulate(model, 2)


def test_a_proposal_is_told_why_there_is_no_density():
    class Wide:
        def initial(self, model, step):
            return None

        def transition(self, model, x, step):
            return Normal(x, 2.0)

    for model, why in [(Diffusion, "takes 2 sub-steps"), (SimulatedDiffusion, "is a simulator")]:
        clock = Clock(max_dt=0.5 if model is Diffusion else None)
        with pytest.raises(ModelError, match=f"{why}.*bootstrap"):
            smckit.filter(model(clock), [1.0, 2.0], proposal=Wide())


def test_a_long_first_total_is_warned_of_unless_that_row_is_missing():
    clock = {"start": 0, "accumulators": ["since"]}
    with pytest.warns(ReliabilityWarning, match="covers all that time"):
        read_series(pd.Series(0.0, [70, 77, 84]), model=Watcher(**clock))
    online = smckit.Filter(Watcher(**clock), n_particles=200)
    online.update(pd.Series(0.0, [70]))
    with pytest.warns(ReliabilityWarning) as caught:
        online.update(pd.Series(0.0, [77]))
    assert any("covers all that time" in str(warning.message) for warning in caught)
    with warnings.catch_warnings(action="error"):
        read_series(pd.Series([NAN, 0, 0], [63, 70, 77]), model=Watcher(**clock))
        read_series(pd.Series(0.0, [10, 17, 24]), model=Watcher(**clock))


def test_an_attribute_that_is_only_called_clock_changes_nothing():
    class Timed(Diffusion):
        def initial(self, step):
            return Normal(step.time, 0.0)

    result = smckit.filter(Timed("wall"), pd.Series([0.0], [3]), n_particles=2)
    assert result.estimate.item() == 3


def test_a_clock_property_that_fails_is_not_taken_for_none():
    class Broken(smckit.Model):
        @property
        def clock(self):
            return smckit.Clock(start=self.t0)

    with pytest.raises(AttributeError, match="t0"):
        smckit.simulate(Broken(), 2)


@pytest.mark.parametrize("dated", [False, True])
def test_updates_and_checkpoints_give_the_bits_of_one_run(dated, tmp_path):
    def place(days):
        return pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D") if dated else days

    days = np.array([0.7, 0.7, 1.9, 2.0, 2.0, 4.3, *np.arange(5, 21) * 1.1])
    data = pd.Series(np.sin(days), place(days))
    inputs = smckit.interpolated(pd.Series([0.0, 2.0], place(np.array([0.0, 30.0]))))
    model = SimulatedDiffusion(Clock(start=place(0.1), max_dt=0.3, ties=True))
    whole = smckit.filter(model, data, inputs=inputs, n_particles=50, seed=3)
    online, parts = smckit.Filter(model, n_particles=50, seed=3), []
    for rows in np.split(np.arange(len(data)), [1, 4, 5, 20]):
        parts.append(online.update(data.iloc[rows], inputs))
        online.save(tmp_path / "f.smckit")
        online = smckit.Filter.load(tmp_path / "f.smckit", model)
    xr.testing.assert_equal(join(parts).estimate, whole.estimate)


@pytest.mark.parametrize("start", [0, -3, "2020-01-01"])
def test_slices_of_a_table_with_no_times_count_on(start, tmp_path):
    table = pd.DataFrame({"y": [1.0, 2.0, 0.5, 1.5], "u": [0, 1, 2, 3]})
    model = Diffusion(Clock(start=start, ties=True))
    whole = smckit.filter(model, table["y"], inputs=table[["u"]], n_particles=50, seed=1)
    online, parts = smckit.Filter(model, n_particles=50, seed=1), []
    for rows in (table[:2], table[2:3], table[3:]):
        parts.append(online.update(rows["y"], rows[["u"]]))
        online.save(tmp_path / "f.smckit")
        online = smckit.Filter.load(tmp_path / "f.smckit", model)
    xr.testing.assert_equal(join(parts).estimate, whole.estimate)


def test_elapsed_needs_no_clock_and_outlasts_the_recent_labels():
    model = Watcher()
    model.clock = None
    online = smckit.Filter(model, n_particles=2)
    for day in pd.date_range("2020-01-01", periods=20, freq="2D"):
        online.update(pd.Series([0.0], [day]))
    assert model.saw("observation", "elapsed") == list(range(0, 40, 2))


def test_one_move_a_row_keeps_its_density_and_several_have_none():
    data = pd.Series([1.0, 0.5, 0.8], [0.0, 1.0, 1.5])
    smoothed = smckit.smooth(Diffusion(Clock()), data, method="ffbsi", n_particles=50, seed=1)
    assert np.isfinite(smoothed.estimate).all()
    with pytest.raises(ModelError, match="density"):
        smckit.smooth(Diffusion(Clock(max_dt=0.6)), data, method="ffbsi", n_particles=50)


def test_an_error_in_a_sub_step_names_it_once():
    class Fails(Diffusion):
        def transition(self, x, step):
            return Normal(x, np.where(x > -99, 0.6 - step.time, 1.0))

    with pytest.raises(ModelError) as caught:
        smckit.filter(Fails(Clock(start=0, max_dt=0.25)), [1.0])
    assert "Fails.transition" in str(caught.value)
    assert "time 0.75" in str(caught.value)
    assert "scale" in str(caught.value)
    assert "initial" not in str(caught.value)


def test_the_wrapper_is_idempotent_picklable_and_transparent():
    model = clocked(Household(beta=2.0))
    assert clocked(model) is model
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert (twin.beta, twin.states) == (2.0, ("S", "I", "cases"))
        assert unclocked(twin) == Household(beta=2.0)
    assert not hasattr(model, "quantities")


def test_a_plugins_wrapper_is_not_sub_stepped_again():
    class Passes:
        def __getattr__(self, name):
            return getattr(inner, name)

    inner = clocked(Watcher(start=0, max_dt=0.5, accumulators=["since"]))
    result = smckit.filter(Passes(), [0.0, 0.0], n_particles=2)
    assert result.estimate.values.tolist() == [[1, 1], [2, 1]]


def test_a_stepper_follows_the_clock_whoever_made_its_steps():
    by_hand = [smckit.Step(0, 11, 0.0, 0.0), smckit.Step(1, 12, 1.0, 0.0, elapsed=2.0)]
    for steps in (read_series([0.0, 0.0]).steps(), by_hand):
        model = Watcher(start=10, max_dt=0.5)
        stepper = Stepper(model, n_particles=2, rng=np.random.default_rng(0))
        for step in steps:
            stepper.advance(step)
        assert model.saw("transition", "time") == [10, 10.5, 11, 11.5]
