import numpy as np
import pandas as pd
import pytest

import smckit
from smckit import DataError, interpolated
from smckit.extend import read_series
from tests.mechanisms import Watcher

TABLE = pd.DataFrame({"heat": [0.0, 4.0, 1.0], "term": [0, 1, 2]}, index=[0, 2, 5])


def read(inputs, times=(1, 2, 4, 5)):
    return read_series(pd.Series(0.0, list(times)), inputs).inputs


def test_rows_read_a_table_at_their_own_times():
    assert read(interpolated(TABLE))["heat"] == pytest.approx([2, 4, 2, 1])
    held = read(interpolated(TABLE, kind="previous"))
    assert held["heat"].tolist() == [0, 4, 4, 1]
    assert held["term"].tolist() == [0, 1, 1, 2]
    assert held["term"].dtype == np.int64


def test_each_sub_step_and_the_start_read_it_too():
    model = Watcher(start=0.5, max_dt=0.5)
    smckit.filter(model, pd.Series([0.0], [2.5]), inputs=interpolated(TABLE), n_particles=2)
    seen = {
        method: [inputs["heat"] for inputs in model.saw(method, "inputs")] for method in model.seen
    }
    assert seen == {"initial": [1], "transition": [1, 2, 3, 4], "observation": [3.5]}


def test_rounding_does_not_put_a_sub_step_before_a_change():
    days = np.arange(701)
    table = interpolated(pd.Series(days, 1950 + days / 365.25), kind="previous")
    data = pd.Series(0.0, 1950 + np.arange(1, 101) * (7 / 365.25))
    series = read_series(data, table, model=Watcher(start=1950, max_dt=1 / 365.25))
    assert series.substeps().inputs["u"].tolist() == list(range(700))


def test_dates_in_another_zone_are_the_same_instants():
    table = pd.Series([0.0, 24.0], pd.date_range("2020-01-01", periods=2, tz="UTC"))
    assert read(interpolated(table), [pd.Timestamp("2020-01-01 15:00", tz="Asia/Tokyo")])["u"] == 6


def test_tables_and_ordinary_inputs_go_together():
    fine = interpolated(pd.Series([0.0, 10.0], [0, 10], name="rain"))
    named = read([interpolated(TABLE), fine, {"dose": [1, 2, 3, 4]}])
    assert list(named) == ["dose", "heat", "term", "rain"]
    assert read({"wet": fine, "dose": [1, 2, 3, 4]})["wet"] == pytest.approx([1, 2, 4, 5])
    with pytest.raises(DataError, match="'heat' is given twice"):
        read([interpolated(TABLE), {"heat": [1, 2, 3, 4]}])


def test_a_missing_value_spoils_only_the_spans_beside_it():
    table = interpolated(pd.Series([1.0, 2.0, np.nan, 4.0], [1, 2, 4, 5]))
    assert read(table, [1.5, 2, 3, 5])["u"] == pytest.approx([1.5, 2, np.nan, 4], nan_ok=True)


@pytest.mark.parametrize("kind", ["linear", "previous"])
def test_a_time_outside_the_table_is_refused(kind):
    with pytest.raises(DataError, match="needed at 6, but its table runs from 0 to 5"):
        read(interpolated(TABLE, kind), [1, 6])
    with pytest.raises(DataError, match="needed at -1"):
        read_series([0.0], interpolated(TABLE, kind), model=Watcher(start=-1))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ([1.0, 2.0], "times of their own"),
        (TABLE.iloc[:0], "empty"),
        (TABLE.iloc[::-1], "must increase"),
        (TABLE.rename_axis("time").reset_index(), "set_index"),
        (pd.Series([1.0, 2.0], ["a", "b"]), "numbers or dates"),
        (pd.Series([1.0, 2.0], pd.date_range("2020", periods=2)), "same kind"),
        ({"a": TABLE["heat"], "b": TABLE["term"][1:]}, "one index"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(table, words):
    with pytest.raises(DataError, match=words):
        read(interpolated(table))


def test_an_unknown_kind_is_refused():
    with pytest.raises(smckit.OptionError, match="linear, previous"):
        interpolated(TABLE, kind="cubic")
