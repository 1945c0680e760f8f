"""Data and inputs in every form that is taken, what a model sees of them, and what is refused."""

import copy
import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit
from smckit.distributions import Normal
from tests.sketches import WALK, Sketch, steps_seen

NAN = np.nan
Y = [1.0, NAN, 3.0]
ROWS = [[1.0, 2.0], [NAN, 4.0], [5.0, 6.0]]
YEARS = [2001, 2002, 2005]


@pytest.mark.parametrize(
    "data",
    [
        Y,
        (1, None, 3),
        [Decimal(1), pd.NA, np.float32(3)],
        np.array(Y, np.float32),
        np.array(Y)[:, None],
        np.array([3.0, 0, NAN, 0, 1])[::-2],
        np.ma.masked_equal([1, -99, 3], -99),
        pd.Series(Y),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.DataFrame({"y": Y}),
        xr.DataArray(Y, dims="day"),
        xr.Dataset({"y": ("day", Y)}),
    ],
    ids=lambda data: type(data).__name__,
)
def test_one_column_in_any_form(data):
    xr.testing.assert_identical(smckit.filter(WALK, data, seed=1), smckit.filter(WALK, Y, seed=1))


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        np.asfortranarray(ROWS),
        pd.DataFrame({"a": pd.array([1, None, 5], "Int64"), "b": [2.0, 4, 6]}),
        xr.DataArray(np.transpose(ROWS), dims=("sensor", "time")),
        xr.Dataset({"a": ("day", [1, NAN, 5]), "b": ("day", [2, 4, 6])}),
    ],
    ids=lambda data: type(data).__name__,
)
def test_a_row_of_several_columns_reaches_the_model_as_a_column(data):
    steps = steps_seen(data)
    np.testing.assert_array_equal([step.y for step in steps], np.array(ROWS)[..., None])
    np.testing.assert_array_equal(steps[0].y_previous, [[NAN], [NAN]])
    np.testing.assert_array_equal(steps[2].y_previous, [[NAN], [4.0]])


def test_a_step_knows_its_place_all_along_a_long_series():
    y = np.arange(2500.0)
    steps = steps_seen(pd.Series(y, 2 * y), inputs={"u": -y})
    seen = [(s.index, s.time, s.y, s.y_previous, s.inputs["u"]) for s in steps]
    np.testing.assert_array_equal(seen, np.column_stack([y, 2 * y, y, [NAN, *y[:-1]], -y]))


@pytest.mark.parametrize(
    ("index", "dt"),
    [
        (None, [0, 1, 1]),
        (YEARS, [0, 1, 3]),
        (np.array(YEARS, np.uint16), [0, 1, 3]),
        ([-0.5, 0.0, 2.25], [0, 0.5, 2.25]),
        (
            pd.to_datetime(["2020-02-28 00:00", "2020-03-01 00:00", "2020-03-01 06:00"]),
            [0, 2, 0.25],
        ),
        (["2020-02-28", "2020-03-01", "2020-03-02"], [0, 2, 1]),
        ([datetime.date(2021, month, 1) for month in (1, 2, 3)], [0, 31, 28]),
        (pd.period_range("2021-01", periods=3, freq="M"), [0, 31, 28]),
        (pd.date_range("2021-03-27", periods=3, tz="Europe/Paris"), [0, 1, 23 / 24]),
        (pd.to_timedelta([0, 12, 60], unit="h"), [0, 0.5, 2]),
        (["b", "a", "c"], [0, 1, 1]),
    ],
)
def test_dt(index, dt):
    assert [step.dt for step in steps_seen(pd.Series(Y, index))] == pytest.approx(dt)


@pytest.mark.parametrize(
    "data",
    [
        pd.Series(Y, pd.Index(YEARS, name="Year")),
        pd.DataFrame({"y": Y}, pd.Index(YEARS, name="quantity")),
        xr.DataArray(Y, {"year": YEARS}),
        xr.Dataset({"y": ("year", Y)}, {"year": YEARS}),
    ],
    ids=lambda data: type(data).__name__,
)
def test_the_index_becomes_time_whatever_its_name(data):
    result = smckit.filter(WALK, data, seed=1)
    assert set(result.dims) == {"time", "quantity"}
    assert result.time.values.tolist() == [step.time for step in steps_seen(data)] == YEARS


@pytest.mark.parametrize(
    ("inputs", "last"),
    [
        ({"a": [1, 2, 3], "b": np.array([4.0, 5, 6])}, {"a": 3, "b": 6}),
        (pd.DataFrame({"a": [1, 2, 3], "b": [4.0, 5, 6]}, YEARS), {"a": 3, "b": 6}),
        (
            xr.Dataset({"a": ("t", [1, 2, 3]), "b": ("t", [4, 5, 6])}, {"t": YEARS}),
            {"a": 3, "b": 6},
        ),
        (pd.Series([1, 2, 3], name="a"), {"a": 3}),
        (xr.DataArray([1, 2, 3], name="a"), {"a": 3}),
        ([1, 2, 3], {"u": 3}),
        (np.array([[1, 4], [2, 5], [3, 6]]), {"u0": 3, "u1": 6}),
    ],
)
def test_inputs_in_any_form(inputs, last):
    assert steps_seen(pd.Series(Y, YEARS), inputs=inputs)[-1].inputs == last


def test_inputs_lend_their_times_to_data_that_have_none():
    assert steps_seen(Y, inputs=pd.Series([1, 2, 3], YEARS))[-1].dt == 3


def test_whole_inputs_can_index_and_do_not_overflow():
    value = steps_seen(Y, inputs={"k": np.array([1, 2, 100], np.int8)})[-1].inputs["k"]
    assert range(1000)[value * 3] == 300


def test_the_callers_objects_are_neither_changed_nor_shared():
    data = pd.DataFrame({"y": Y}, pd.Index(YEARS, name="Year"))
    array, inputs = np.array(Y), {"u": np.array([1.0, 2, 3])}
    before = copy.deepcopy((data, array, inputs["u"]))
    for source in (data, array):
        smckit.filter(WALK, source, inputs=inputs, seed=1).observation[:] = 0
    pd.testing.assert_frame_equal(data, before[0])
    np.testing.assert_equal((array, inputs["u"]), before[1:])
    assert array.flags.writeable
    assert inputs["u"].flags.writeable


@pytest.mark.parametrize("function", [smckit.filter, smckit.log_likelihood])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty"),
        (np.empty((3, 0)), "empty"),
        (pd.DataFrame(), "empty"),
        (pd.Series([], dtype=object), "empty"),
        (xr.Dataset(), "data"),
        (None, "single value"),
        (3.0, "single value"),
        ("flow.csv", "read_data"),
        ({"y": Y}, "DataFrame"),
        ({1.0, 2.0}, "set"),
        ((y for y in Y), "generator"),
        ([1, "two", 3], "row 1 holds 'two'"),
        (["1", "2"], "row 0 holds '1'"),
        ([1, 2j], "numeric"),
        (pd.DataFrame({"y": Y, "site": list("abc")}), "row 0, column 'site'"),
        (pd.Series(pd.date_range("2020", periods=3)), "times in the index"),
        ([[1, 2], [3]], "differ in length"),
        (np.zeros((2, 2, 2)), r"\(T, k\)"),
        (xr.Dataset({"a": ("t", Y), "b": ("s", Y)}), "one dimension"),
        ([1, np.inf], "infinite value in the data, at row 1"),
        ([1, 10**400], "infinite"),
        (pd.DataFrame({"a": Y, "b": [0, 0, -np.inf]}), "row 2, column 'b'"),
        (pd.Series(Y, [1, 3, 2]), "2, at row 2, follows 3"),
        (pd.Series(Y, np.array([1, 3, 2], np.uint8)), "must increase"),
        (pd.Series(Y, pd.date_range("2020", periods=3)[::-1]), "must increase"),
        (pd.Series(Y, ["2020-01-02", "2020-01-01", "2020-01-03"]), "must increase"),
        (pd.Series(Y, [1, 2, 2]), "2 is repeated, at row 2"),
        (pd.Series(Y, ["a", "b", "a"]), "a is repeated"),
        (pd.Series(Y, [1, NAN, 3]), "row 1 is missing"),
        (pd.Series(Y, [1, 2, np.inf]), "infinite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data(function, data, message):
    with pytest.raises(smckit.DataError, match=message):
        function(WALK, data)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"u": [1, 2]}, "'u' has shape .* does not line up with the 3"),
        ({"u": [1, 2, 3, 4]}, "does not line up"),
        ({"u": 1.0}, "one value for each step"),
        ({"u": np.ones((3, 2))}, "does not line up"),
        (pd.Series([1, 2, 3], [2001, 2002, 2003]), "row 2 its time is 2003 and theirs is 2005"),
        (pd.Series([1, 2, 3], YEARS[::-1]), "row 0"),
        (pd.Series([1, 2, 3], pd.date_range("2001", periods=3)), "does not line up"),
        ({"u": ["a", "b", "c"]}, "input 'u' must be numeric"),
        ({"u": [1, np.inf, 3]}, "infinite value in the input 'u', at row 1"),
        (pd.DataFrame(np.ones((3, 2)), columns=["u", "u"]), "twice"),
        ({"U": [1, 2, 3], "v": [1, 2, 3]}, "no input 'u'.* U, v"),
        (None, r"transition at step 1 .* Pass inputs=\{'u'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_inputs(inputs, message):
    model = Sketch(transition=lambda x, step: Normal(x + step.inputs["u"], 1.0))
    with pytest.raises(smckit.DataError, match=message):
        smckit.filter(model, pd.Series(Y, YEARS), inputs=inputs)


@pytest.mark.parametrize("data", [[1, 2, 3], [1, NAN, 3]])
def test_a_missing_input_is_named_where_it_is_used(data):
    model = Sketch(transition=lambda x, step: Normal(x + step.inputs["rain"], 1.0))
    with pytest.raises(smckit.ModelError, match=r"transition .* step 1 .* 'rain' is missing"):
        smckit.filter(model, data, inputs={"rain": [0, NAN, 0]})
    assert smckit.filter(model, data, inputs={"rain": [NAN, 0, 0]}).estimate.notnull().all()
