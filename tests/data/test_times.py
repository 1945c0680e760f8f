"""Labels given in Python: their spacing, their order, and how a forecast continues them."""

import datetime
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import smckit
from smckit._data import _times
from tests.sketches import WALK, steps_seen


def series(index):
    return pd.Series(np.zeros(len(index)), index)


def arrow_dates():
    days = [datetime.date(2024, 3, day) for day in (1, 2, 17)]
    return pd.Index(pd.array(days, dtype="date32[pyarrow]"))


SPELLED = [
    (["1950", "1951", "1966"], [0, 1, 15]),
    (["0.5", "2", "10"], [0, 1.5, 8]),
    (["20240227", "20240301", "20240317"], [0, 3, 16]),
    (["2024/03/01", "2024/03/02", "2024/03/17"], [0, 1, 15]),
    (["13/02/2024", "01/03/2024", "02/03/2024"], [0, 17, 1]),
    (["Jan 2024", "Feb 2024", "Apr 2024"], [0, 31, 60]),
    (["2020-W52", "2020-W53", "2021-W02"], [0, 7, 14]),
    (["2007/08", "2008/09", "2010/11"], [0, 365, 731]),
    (["2007-08", "2008-09", "2010-11"], [0, 365, 731]),
    (pd.Index(["2021-01", "2021-02", "2021-04"], name="year_week"), [0, 7, 14]),
    (["site b", "site a", "site c"], [0, 1, 1]),
]


@pytest.mark.parametrize(("index", "dt"), SPELLED, ids=str)
def test_strings_keep_their_labels_and_are_measured(index, dt):
    steps = steps_seen(series(index))
    assert [step.time for step in steps] == list(index)
    assert [step.dt for step in steps] == dt


def test_times_of_day_and_arrow_dates_are_measured():
    clock = [datetime.time(6), datetime.time(12), datetime.time(15)]
    assert [step.dt for step in steps_seen(series(clock))] == [0, 0.25, 0.125]
    pytest.importorskip("pyarrow")
    assert [step.dt for step in steps_seen(series(arrow_dates()))] == [0, 1, 15]
    with pytest.raises(smckit.DataError, match="must increase"):
        steps_seen(series(arrow_dates()[::-1]))


@pytest.mark.parametrize(("index", "dt"), SPELLED[:8], ids=str)
def test_rows_that_come_one_at_a_time_are_measured_alike(index, dt):
    labels = pd.Index(index, dtype=object)
    assert [_times.gaps(labels[k : k + 1], index[:k])[0] for k in range(3)] == dt


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (["2024/03/17", "2024/03/02", "2024/03/01"], "2024/03/02, at row 1, follows 2024/03/17"),
        (["9", "10", "8"], "8, at row 2, follows 10"),
        ([datetime.time(7), datetime.time(6)], "must increase"),
        (["2023-02-27", "2023-02-30", "2023-03-01"], "'2023-02-30', at row 1, is not a valid date"),
        (["2023-02-27", "2023-02-28", "total"], "'total', at row 2, is not a date"),
        (["1950", "1951", "l952"], "'l952', at row 2, is not a number"),
        (["03/04/2021", "03/05/2021"], "03 April 2021 or 04 March 2021.*to_datetime"),
    ],
    ids=str,
)
def test_a_bad_label_is_named(index, message):
    with pytest.raises(smckit.DataError, match=message):
        smckit.filter(WALK, series(index))


@pytest.mark.parametrize(
    ("levels", "names", "stacked"),
    [
        ([["a", "b"], [1, 2]], ["site", "time"], "site"),
        ([[1, 2], [1, 2]], ["patient", "day"], "patient"),
        ([[1, 2], pd.date_range("2020", periods=2)], None, 0),
        ([[2020, 2021], ["north", "south"]], None, 1),
        ([[2020, 2021], [1, 2]], ["year", "site"], "site"),
        ([[2020, 2021], [1, 2]], None, None),
        ([[2020, 2021], ["Q1", "Q2"]], None, None),
        ([[1, 2], [0, 12]], ["day", "hour"], None),
    ],
)
def test_an_index_of_several_series_names_the_panel(levels, names, stacked):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _times.normalise(pd.MultiIndex.from_product(levels, names=names))
    said = [str(each.message) for each in caught]
    assert len(said) == (stacked is not None)
    assert all(f"Level {stacked!r}" in each and "smckit.Panel" in each for each in said)


def test_one_sites_rows_must_be_in_order():
    index = pd.MultiIndex.from_product([["a"], [5, 3, 1]], names=["site", "t"])
    with pytest.raises(smckit.DataError, match="Times must increase"):
        smckit.filter(WALK, series(index), seed=1)


@pytest.mark.parametrize(
    ("index", "warning"),
    [
        (pd.MultiIndex.from_product([[2020, 2021], [1, 2, 9]], names=["year", "month"]), "uneven"),
        (pd.MultiIndex.from_product([["a"], pd.to_datetime(["2020", "2021", "2030"])]), "uneven"),
        (pd.Index([20200130, 20200131, 20200201]), "look like dates"),
    ],
)
def test_a_spacing_that_is_lost_is_warned_of(index, warning):
    with pytest.warns(UserWarning, match=warning):
        smckit.filter(WALK, series(index), seed=1)


@pytest.mark.parametrize(
    ("start", "freq", "rows", "zone"),
    [
        ("2024-09-01", "SMS", 4, None),
        ("2024-03-08 09:00", "bh", 8, None),
        ("2024-03-04", "B", 5, None),
        ("2024-03-25", "B", 5, "Europe/Paris"),
        ("2024-03-04", "6h", 1, None),
    ],
)
def test_a_forecast_follows_the_calendar_of_the_index(start, freq, rows, zone):
    dates = pd.date_range(start, periods=rows + 4, freq=freq, tz=zone)
    recent = _times.remember((), dates[:rows])
    assert list(_times.extrapolate(recent, 4)) == list(dates[rows:])
    recent = _times.remember(recent, pd.DatetimeIndex([dates[rows]]))
    stored = _times.from_stored(json.loads(json.dumps(_times.to_stored(recent))))
    assert list(_times.extrapolate(stored, 3)) == list(dates[rows + 1 :])


def test_a_forecast_after_spelled_times_takes_their_usual_gap():
    recent = ("1950", "1955", "1960")
    ahead = _times.extrapolate(recent, 2)
    assert list(ahead) == ["1960+1", "1960+2"]
    assert list(_times.gaps(ahead, recent)) == [5, 5]


@pytest.mark.parametrize(
    ("labels", "dt"), [([1, 1, 3], [0, 0, 2]), (["a", "a", "b"], [0, 0, 1])], ids=str
)
def test_ties_when_they_are_allowed(labels, dt):
    assert list(_times.gaps(_times.normalise(pd.Index(labels)), (), ties=True)) == dt


def test_nanosecond_dates_may_span_centuries():
    years = pd.to_datetime(["1700-01-01", "2100-01-01"]).as_unit("ns")
    assert list(_times.gaps(years, ())) == list(_times.elapsed(years, years[0])) == [0, 146_097]
    assert list(_times.gaps(years[1:], [years[0]])) == [146_097]


def test_one_label_takes_the_kind_of_the_others():
    days = pd.date_range("2024-03-02", periods=2, tz="Asia/Tokyo")
    origin = _times.as_time("2024-03-01", days)
    assert list(_times.elapsed(days, origin)) == [1, 2]
    assert list(_times.shifted(origin, [1, 2])) == list(days)
    with pytest.raises(smckit.DataError, match="does not suit"):
        _times.as_time(0, days)
