"""Files laid out as public sources and common programs lay them out. The numbers are made up."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from smckit import DataError, read_data


def read(text, **options):
    """The table, and all that was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read_data(io.StringIO(text.replace("¦", "\n")), **options)
    return data, " ".join(str(each.message) for each in caught)


def dates(start, freq):
    return pd.date_range(start, periods=3, freq=freq)


MONTHS, DAYS = dates("2018-11", "MS"), dates("2018-12-30", "D")
MONDAYS, SUNDAYS = dates("2018-12-17", "7D"), dates("2018-12-16", "7D")
HOURS = dates("2018-12-31 22:00", "h")

# Each holds 4, 7 and 5 in its first observed column. A broken bar ends a line.
# fmt: off
LAYOUTS = {
    "ECDC weeks": ("year_week,n¦2018-51,4¦2018-52,7¦2019-01,5", MONDAYS, ["n"]),
    "early weeks": ("year_week,n¦2019-01,4¦2019-02,7¦2019-03,5", dates("2018-12-31", "7D"), ["n"]),
    "unnamed weeks": ("when,n¦2018-51,4¦2018-52,7¦2019-01,5", MONDAYS, ["n"]),
    "weeks in digits": ("week,n¦201901,4¦201902,7¦201903,5", dates("2018-12-31", "7D"), ["n"]),
    "unnamed digits": ("when,n¦201851,4¦201852,7¦201901,5", MONDAYS, ["n"]),
    "epiweeks": ("epiweek,n¦201851,4¦201852,7¦201901,5", SUNDAYS, ["n"]),
    "year and week": ("year,week,n¦2018,51,4¦2018,52,7¦2019,1,5", MONDAYS, ["n"]),
    "CDC's long year": (
        "VISITS¦REGION,YEAR,WEEK,ILI¦X,2014,52,4¦X,2014,53,7¦X,2015,1,5",
        dates("2014-12-21", "7D"), ["ILI"]),
    "CDC's short year": (
        "YEAR,WEEK,ILI¦2015,51,4¦2015,52,7¦2016,1,5", dates("2015-12-20", "7D"), ["ILI"]),
    "ISO's long year": (
        "year,week,n¦2015,52,4¦2015,53,7¦2016,1,5", dates("2015-12-21", "7D"), ["n"]),
    "seasons": ("Season,n¦2003/04,4¦2004/05,7¦2005/06,5", dates("2003", "YS"), ["n"]),
    "seasons over 2000": ("FY,n¦1998-99,4¦1999-00,7¦2000-01,5", dates("1998", "YS"), ["n"]),
    "seasons in full": ("s,n¦2017-2018,4¦2018-2019,7¦2019-2020,5", dates("2017", "YS"), ["n"]),
    "R's row names": (
        '"","year","month","y"¦"1",2018,11,4¦"2",2018,12,7¦"3",2019,1,5', MONTHS, ["y"]),
    "R's write.table": (
        '"date","y"¦"8","2018-12-30",4¦"9","2018-12-31",7¦"10","2019-01-01",5', DAYS, ["y"]),
    "a station first": ("site,year,month,y¦A,2018,11,4¦A,2018,12,7¦A,2019,1,5", MONTHS, ["y"]),
    "day before year": ("day,month,year,y¦30,12,2018,4¦31,12,2018,7¦1,1,2019,5", DAYS, ["y"]),
    "quarters": ("Year,Quarter,y¦2018,Q3,4¦2018,Q4,7¦2019,Q1,5", dates("2018-07", "QS"), ["y"]),
    "NDBC": (
        "#YY  MM DD hh mm WSPD GST¦#yr  mo dy hr mn m/s m/s¦2018 12 31 22 00  4.0 9.1¦"
        "2018 12 31 23 00  7.0 9.9¦2019 01 01 00 00  5.0 8.2", HOURS, ["WSPD", "GST"]),
    "NDBC, with one unit that has a stroke": (
        "#YY  MM DD hh mm WDIR GST¦#yr  mo dy hr mn degT m/s¦2018 12 31 22 00  4 9.1¦"
        "2018 12 31 23 00  7 9.9¦2019 01 01 00 00  5 8.2", HOURS, ["WDIR", "GST"]),
    "parts and a clock": (
        "year,month,day,time,y¦2018,12,30,09:00,4¦2018,12,31,10:00,7¦2019,1,1,11:00,5",
        dates("2018-12-30 09:00", "25h"), ["y"]),
    "a date, hours and minutes": (
        "date,hour,minute,y¦2018-12-31,9,0,4¦2018-12-31,10,30,7¦2018-12-31,12,0,5",
        dates("2018-12-31 09:00", "90min"), ["y"]),
    "an hour that was observed": (
        "date,hour¦2018-12-30,4¦2018-12-31,7¦2019-01-01,5", DAYS, ["hour"]),
    "an hour among what was observed": (
        "date,y,hour¦2018-12-30,4,9¦2018-12-31,7,22¦2019-01-01,5,3", DAYS, ["y", "hour"]),
    "decimal years": ("decimal_year,y¦2018.5,4¦2018.75,7¦2019.0,5", [2018.5, 2018.75, 2019], ["y"]),
    "seconds": ("seconds,y¦0.0,4¦0.5,7¦1.5,5", [0, 0.5, 1.5], ["y"]),
    "epoch": ("ts,y¦1600000000.5,4¦1600000001.5,7¦1600000003,5",
              [1600000000.5, 1600000001.5, 1600000003], ["y"]),
    "NOAA monthly text": (
        '# A "made-up record, with as many words as columns.¦# one two three four five¦#¦'
        "#      decimal  monthly¦#      date  average¦ 2018  11  2018.8750  4.00  0.2¦"
        " 2018  12  2018.9583  7.00  -9.99¦ 2019   1  2019.0417  5.00  0.3",
        MONTHS, ["column4", "column5"]),
    "a comment inside": ('t,y¦1,4¦# "restarted, twice¦2,7¦  # again¦3,5', [1, 2, 3], ["y"]),
    "USGS": (
        "# Gauge¦#¦agency_cd\tsite_no\tdatetime\t7_00060\t7_00060_cd¦5s\t15s\t20d\t14n\t10s¦"
        "USGS\t0123\t2018-12-30\t4\tA¦USGS\t0123\t2018-12-31\t7\tA¦USGS\t0123\t2019-01-01\t5\tP",
        DAYS, ["7_00060"]),
    "yfinance": (
        "Price,Close,Volume¦Ticker,^N100,^N100¦Date,,¦2018-12-30,4,1¦2018-12-31,7,9¦2019-01-01,5,3",
        DAYS, ["Close", "Volume"]),
    "yfinance, two tickers": (
        "Price,Close,Close¦Ticker,1234.T,5678.T¦Date,,¦2018-12-30,4,1¦2018-12-31,7,9¦2019-01-01,5,3",
        DAYS, ["Close 1234.T", "Close 5678.T"]),
    "a name with =": ("t,=share¦1,4¦2,7¦3,5", [1, 2, 3], ["=share"]),
    "NOAA monthly CSV": (
        "# Notes, on two lines¦# of text¦year,month,decimal date,average¦2018,11,2018.875,4¦"
        "2018,12,2018.9583,7¦2019,1,2019.0417,5", MONTHS, ["average"]),
    "NOAA daily CSV": (
        "# Notes¦2018,12,30,2018.9959,4¦2018,12,31,2018.9986,7¦2019,1,1,2019.0014,5",
        DAYS, ["column5"]),
    "Met Office": (
        "Hilltop¦Location 1234E 567N, 80m amsl¦Missing data (more than 2 days in a month) is ---.¦"
        "   yyyy  mm   tmax    sun¦              degC  hours¦   2018  11    4.0    ---¦"
        "   2018  12    7.0    ---¦   2019   1    5.0   40.5", MONTHS, ["tmax", "sun"]),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;TT_TU;eor¦   12;2018123122;  4.0;eor¦   12;2018123123;  7.0;eor¦"
        "   12;2019010100;  5.0;eor", HOURS, ["TT_TU"]),
    "KNMI": (
        "# T = temperature, in 0.1 degrees¦#¦# STN,YYYYMMDD,   HH,    T¦#¦  111,20181231,   22,  4¦"
        "  111,20181231,   23,  7¦  111,20181231,   24,  5", HOURS, ["T"]),
    "NASA POWER": (
        "-BEGIN HEADER-¦Dates (month/day/year): 12/30/2018 through 01/01/2019¦-END HEADER-¦"
        "YEAR,DOY,T2M¦2018,364,4¦2018,365,7¦2019,1,5", DAYS, ["T2M"]),
    "BLS": (
        "Series ID,Year,Period,Value¦cu0,2018,M11,  4¦cu0,2018,M12,  7¦cu0,2019,M01,  5",
        MONTHS, ["Value"]),
    "Eurostat": (
        "DATAFLOW,LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE¦E:X(1.0),10/02/21 11:00:00,DE,2018,4¦"
        "E:X(1.0),10/02/21 11:00:00,DE,2019,7¦E:X(1.0),10/02/21 11:00:00,DE,2020,5",
        [2018, 2019, 2020], ["OBS_VALUE"]),
    "SILSO": (
        "2018;11;2018.873;  4.0;1¦2018;12;2018.958;  7.0;1¦2019;01;2019.042;  5.0;0",
        MONTHS, ["column4", "column5"]),
    "UCI air quality": (
        "No,year,month,day,hour,pm2.5¦1,2018,12,31,22,4¦2,2018,12,31,23,7¦3,2019,1,1,0,5",
        HOURS, ["pm2.5"]),
    "ECDC daily": (
        "dateRep,day,month,year,cases¦01/01/2019,1,1,2019,5¦31/12/2018,31,12,2018,7¦"
        "30/12/2018,30,12,2018,4", DAYS, ["cases"]),
    "FRED": ("observation_date,RATE¦2018-11-01,4¦2018-12-01,7¦2019-01-01,5", MONTHS, ["RATE"]),
}
# fmt: on


@pytest.mark.parametrize("source", LAYOUTS)
def test_a_layout_is_read_as_it_stands(source):
    text, times, columns = LAYOUTS[source]
    data, _ = read(text)
    assert list(data.columns) == columns
    assert list(data.index) == list(times)
    assert list(data.iloc[:, 0]) == [4, 7, 5]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (LAYOUTS["NOAA monthly text"][0], "--missing '-9.99'"),
        (LAYOUTS["USGS"][0], "Left out column 'site_no'"),
        ("Global Means¦Year,Jan,Feb,Mar¦1990,-.1,.2,***¦1991,.3,.1,.2", "run along the header"),
        ("x,y¦0.5,4¦0.75,7¦1.5,5¦1.75,2", "'x' increases like a time.*--time x"),
        ("site,year,y¦A,2000,1¦A,2001,2¦B,2002,9¦B,2003,8", "into blocks.*--by site"),
        ("y,hour¦4.5,3¦7,1¦5,2", "'hour' is named like a time"),
        (",open_time,y¦0,1600000000000,4¦1,1600000060000,7", "--time 'open_time'"),
        ("id,obs_day,y¦1,3,4¦2,7,7¦3,20,5", "--time 'obs_day'"),
        ("y,sample_time¦4,0.5¦7,1.5¦5,4", "--time 'sample_time'"),
        ("A1,20181230,4¦A1,20181231,7¦A1,20190101,5", "--time column2"),
        ("cases,deaths¦1,0¦3,0¦7,1¦20,2", "'cases' was taken for the time.*--no-time"),
        ("date,y¦180130,4¦180131,7¦180201,5", "plain numbers.*%y%m%d"),
        ("site,t,y¦1,1,4¦1,2,7¦2,3,90¦2,4,91", "into blocks.*--by site"),
        ("t,y,hours¦1,4,3¦2,7,1¦3,5,2", "'hours' is named like a time"),
    ],
)
def test_what_is_in_doubt_is_warned_of(text, warning):
    assert re.search(warning, read(text)[1])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("y,z,t¦0,5,1¦3,4,2¦2,6,3", ["y", "z"]),
        (
            "year,month,day,hour,min,max¦2020,1,1,1,3,9¦2020,1,1,2,4,8¦2020,1,1,3,2,7",
            ["min", "max"],
        ),
        ("t,y,class¦1,4,1000-1999¦2,7,2000-2999¦3,5,3000-3999", ["y"]),
        ("colour,t,y¦#ff0000,1,4¦#aa0000,2,7¦blue,3,5", ["y"]),
        ("y¦1¦#n/a¦3", ["y"]),
    ],
)
def test_what_only_resembles_a_time_or_a_comment_is_kept(text, columns):
    data, _ = read(text)
    assert (list(data.columns), len(data)) == (columns, 3)


@pytest.mark.parametrize("offset", ["+09:00", "+0900", "+09"])
def test_a_shared_offset_keeps_each_day_its_date(offset):
    data, _ = read(f"time,y¦2018-12-30 00:00{offset},4¦2018-12-31 00:00{offset},7")
    assert list(data.index.day) == [30, 31]


def test_a_part_of_the_time_may_be_an_input_too():
    (data, inputs), _ = read(LAYOUTS["year and week"][0], inputs="week")
    assert (list(data.index), list(inputs["week"])) == (list(MONDAYS), [51, 52, 1])


def test_a_day_of_the_year_that_was_observed_stays_an_observation():
    data, _ = read("year,doy¦1990,95¦1991,101¦1992,88¦1993,97")
    assert data["doy"].to_dict() == {1990: 95, 1991: 101, 1992: 88, 1993: 97}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,week,n¦2018,n/a,1¦2018,51,2¦2018,52,3", "line 2.*'2018-Wn/a' is not a date"),
        ("time,n¦2018-12-30 00:00+25:00,1¦2018-12-31 00:00+25:00,2", "line 2.*no valid time"),
        ("y¦1¦####¦3", "line 3.*spreadsheet error"),
        ("when,n¦2021-11,1¦2021-12,2¦2021-13,3¦2022-02,4", "'2021-13' is not a valid date"),
        ("year,week,n¦2018,52,1¦2018,53,2¦2019,1,3", "'2018-W53' is not a valid week"),
        ("Year,Period,n¦2018,M12,1¦2018,M13,2¦2019,M01,3", "line 3.*'2018-M13' is not a valid"),
    ],
)
def test_a_bad_cell_is_named(text, message):
    with pytest.raises(DataError, match=message):
        read(text)


STACKED = {
    "OWID": ("Entity,Code,Year,y¦N,n,2000,4¦N,n,2001,7¦S,s,2000,1¦S,s,2001,2", "Entity"),
    "WHO": (
        "Date_reported,Country,y¦2020-01-04,N,4¦2020-01-04,S,1¦2020-01-05,N,7¦2020-01-05,S,2",
        "Country",
    ),
    "in parts": ("site,year,week,y¦N,2020,1,4¦N,2020,2,7¦S,2020,1,1¦S,2020,2,2", "site"),
    "newest first": ("site,day,y¦N,2,7¦N,1,4¦S,2,2¦S,1,1", "site"),
    "numbered": ("day,y,plot_id¦1,4,10¦2,7,10¦1,1,20¦2,2,20", "plot_id"),
}


@pytest.mark.parametrize("source", STACKED)
def test_stacked_series_are_refused_and_the_advice_works(source):
    text, by = STACKED[source]
    for columns in (None, "y"):
        with pytest.raises(DataError, match=f"--by '?{by}"):
            read(text, columns=columns)
    panel, _ = read(text, by=by)
    assert [list(data["y"]) for data in panel.values()] == [[4, 7], [1, 2]]


def test_a_panel_holds_its_inputs_and_checks_each_series():
    text = "site,sex,t,y,u¦N,f,1,4,0.5¦N,m,1,1,1.5¦N,f,2,7,2.5"
    panel, _ = read(text, by=["site", "sex"], inputs="u")
    assert {label: list(u["u"]) for label, u in panel.inputs.items()} == {
        "N/f": [0.5, 2.5],
        "N/m": [1.5],
    }
    with pytest.raises(DataError, match=r"line 3.*repeats the time at line 2"):
        read(text, by="site")
    with pytest.raises(DataError, match=r"line 3.*labels no series"):
        read("site,t,y¦N,1,4¦,2,7", by="site")


def test_labels_that_look_alike():
    panel, said = read("site,t,y¦Süd,1,4¦Su\u0308d,2,7¦SÜD,3,5", by="site")
    assert [len(data) for data in panel.values()] == [2, 1]
    assert "['Süd', 'SÜD'] look alike" in said


def test_rows_may_share_a_time_if_asked():
    data, _ = read("t,y¦1,4¦1,7¦2,5", ties=True)
    np.testing.assert_array_equal(data.reset_index(), [[1, 4], [1, 7], [2, 5]])
