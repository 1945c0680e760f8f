"""The time column: which one it is, and what its cells mean."""

import io
import re

import pandas as pd
import pytest

from smckit import DataError, read_data

DAYS = pd.to_datetime(["2021-03-04", "2021-03-15", "2021-04-01"])
MONTHS = pd.to_datetime(["2020-07-01", "2020-10-01", "2021-01-01"])
MOMENTS = pd.to_datetime(["2021-03-14 00:30:00", "2021-03-14 12:05:00", "2021-03-15 21:00:09"])


def index_of(cells, name="date", **options):
    rows = "".join(f'"{cell}",{0.5 + i % 2}\n' for i, cell in enumerate(cells))
    return read_data(io.StringIO(f"{name},y\n{rows}"), **options).index


@pytest.mark.parametrize(
    ("times", "spelling"),
    [
        *((DAYS, s) for s in ("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y")),
        *((DAYS, s) for s in ("%Y%m%d", "%d %b %Y", "%d-%b-%Y", "%A, %B %d, %Y", "%d%b%Y")),
        *((MONTHS, s) for s in ("%Y-%m", "%b %Y", "%m/%Y", "%YM%m", "%Y%m", "%Y %B")),
        *((MOMENTS, s) for s in ("%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%Y%m%d%H%M%S")),
        (MOMENTS, "%m/%d/%Y, %I:%M:%S %p"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_spellings(times, spelling):
    assert list(index_of(times.strftime(spelling))) == list(times)
    assert list(index_of(times.strftime(spelling)[::-1])) == list(times)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["2020Q3", "2020-Q4", "Q1 2021"], {}, MONTHS),
        (["44259", "44270", "44287"], {}, DAYS),
        (["44259", "44270", "44287"], {"name": "when", "date_format": "serial"}, DAYS),
        (["2021.063", "2021.074", "2021.091"], {"date_format": "%Y.%j"}, DAYS),
        (["03/04/2021", "03/05/2021"], {"day_first": True}, ["2021-04-03", "2021-05-03"]),
        (["03/04/2021", "03/05/2021"], {"day_first": False}, ["2021-03-04", "2021-03-05"]),
        (["01/01/2020", "01/01/2021"], {}, ["2020-01-01", "2021-01-01"]),
        (["2021-W01", "2021-W02"], {}, ["2021-01-04", "2021-01-11"]),
        (["1659-01-01", "1659-02-01"], {}, ["1659-01-01", "1659-02-01"]),
        (
            ["2021-10-31T02:30:00+02:00", "2021-10-31T02:30:00+01:00"],
            {},
            ["2021-10-31 00:30Z", "2021-10-31 01:30Z"],
        ),
        (
            ["2021-10-31 02:30Z", "31 Oct 2021 2:30:00.25 -0130"],
            {},
            ["2021-10-31 02:30Z", "2021-10-31 04:00:00.25Z"],
        ),
    ],
)
def test_dates(cells, options, expected):
    assert list(index_of(cells, **options)) == [pd.Timestamp(time) for time in expected]


def test_two_digit_years_warn():
    with pytest.warns(UserWarning, match="two-digit years"):
        index = index_of(["30/12/99", "31/12/99", "01/01/00"])
    assert list(index.year) == [1999, 1999, 2000]


def test_columns_of_years_months_and_days_are_joined():
    data = read_data(io.StringIO("Year,Month,Day,y\n2021,3,4,1\n2021,3,15,2\n2021,4,1,3\n"))
    assert data.to_dict() == {"y": dict(zip(DAYS, [1, 2, 3], strict=True))}
    assert list(
        read_data(io.StringIO("year,month,y\n2020,Jul,1\n2020,Oct,2\n2021,Jan,3\n")).index
    ) == list(MONTHS)


def test_a_date_and_a_time_of_day_in_two_columns_are_joined():
    text = "Date;Time;y\n14.03.2021;00:30;1\n14.03.2021;12:05;2\n15.03.2021;21:00:09;3\n"
    assert list(read_data(io.StringIO(text)).index) == list(MOMENTS)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/2021", "03/05/2021"], "could be 03 April 2021 or 04 March 2021"),
        (["03/04/2021", "03/05/2021"], "--day-first (day_first=True) or --month-first"),
        (["21-03-01", "21-03-02"], "--date-format '%y-%m-%d'"),
        (["13/04/2021", "14/04/2021", "04/15/2021"], "line 4, column 1 (date), '04/15/2021'"),
        (["2021-02-28", "2021-02-30"], "line 3, column 1 (date), '2021-02-30' is not a valid"),
        (["2021-02-27", "2021-02-28", "today"], "'today' is not a date"),
        (["2021-02-27", "", "2021-02-28"], "line 3, column 1 (date), the time is missing"),
        (["2021-02-27 10:00", "2021-02-27 11:00Z"], "only one has a time zone"),
        (["2021-02-27 10:00", "2021-02-27 11:00", "2021-02-27 25:00"], "no valid time of day"),
        (["20210227", "20210228", "20210230"], "'20210230' is not a valid date"),
        (["1", "2", "2", "3"], "line 4, column 1 (date), '2' repeats the time at line 3"),
        (["1", "3", "2", "4"], "line 4, column 1 (date), '2' is out of order after '3'"),
    ],
)
def test_bad_or_ambiguous_times_are_explained(cells, message):
    with pytest.raises(DataError, match=re.escape(message)):
        index_of(cells)


@pytest.mark.parametrize(
    ("name", "cells", "options", "index"),
    [
        ("n", [3, 5, 7], {}, [3, 5, 7]),
        ("n", [9, 8, 7], {}, [7, 8, 9]),
        ("time (s)", [0.1, 0.25, 0.5], {}, [0.1, 0.25, 0.5]),
        ("n", [1700000000, 1700000060], {}, [1700000000, 1700000060]),
        ("t", [2**60 + 1, 2**60 + 2], {}, [2**60 + 1, 2**60 + 2]),
        ("depth", [0.1, 0.25, 0.5], {"time": "depth"}, [0.1, 0.25, 0.5]),
        ("depth", [0.1, 0.25, 0.5], {}, [0, 1, 2]),
        ("count", [4, 9, 2], {}, [0, 1, 2]),
        ("year", [3, 5, 9], {"time": False}, [0, 1, 2]),
        ("year", [3, 5, 9], {"columns": "year"}, [0, 1, 2]),
    ],
)
def test_which_column_is_the_time(name, cells, options, index):
    assert list(index_of(cells, name, **options)) == index


def test_a_first_column_that_nearly_increases_is_not_taken_for_data():
    with pytest.raises(DataError, match=r"--time n \(time='n'\)"):
        index_of([1, 2, 3, 4, 4, 5, 6, 7], "n")


def test_times_that_may_be_a_spreadsheets_dates_get_a_warning():
    with pytest.warns(UserWarning, match="--date-format serial"):
        assert list(index_of(["44267.75", "44268"], "timestamp")) == [44267.75, 44268]
