"""Workbooks, netCDF files, streams, and the limits on all of them."""

import cProfile
import datetime
import gzip
import io
import lzma
import re
import sys
import time
import zipfile

import h5netcdf
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from smckit import DataError, read_data

DAYS = [datetime.datetime(2021, 3, day) for day in (4, 5, 6)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    file.seek(0)
    return file


def test_a_worksheet_below_a_title_and_behind_a_cover():
    rows = [["Flow"], [], ["Date", "y"], [DAYS[0], 1.234], [DAYS[1], "#N/A"], [], [DAYS[2], 963]]
    data = read_data(workbook(About=[["Read me"]], Data=rows))
    assert list(data.index) == DAYS
    np.testing.assert_array_equal(data["y"], [1.234, np.nan, 963])


def test_a_locale_applies_only_to_numbers_stored_as_text():
    file = workbook(Data=[["y"], [1.234], ["1.234"], ["2,5"], [True]])
    assert list(read_data(file, decimal=",")["y"]) == [1.234, 1234, 2.5, 1]


def test_several_sheets_need_a_choice():
    sheets = {"A": [["y"], [1]], "B": [["y"], [2]]}
    with pytest.raises(DataError, match=re.escape("--sheet A (sheet='A')")):
        read_data(workbook(**sheets))
    assert list(read_data(workbook(**sheets), sheet="b")["y"]) == [2]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "row 3, column B (y), '#DIV/0!' is a spreadsheet error"),
        ("=B2*2", "row 3, column B (y), '=B2*2' is a formula with no stored result"),
        (DAYS[0], "row 3, column B (y), '2021-03-04T00:00:00' is not a number"),
    ],
)
def test_a_bad_cell_is_named_as_the_spreadsheet_names_it(cell, message):
    with pytest.raises(DataError, match=re.escape(message)):
        read_data(workbook(Data=[["t", "y"], [1, 5], [2, cell], [3, 7]]))


def test_damaged_and_foreign_archives():
    with pytest.raises(DataError, match="damaged"):
        read_data(io.BytesIO(workbook(A=[["y"], [1]]).read()[:2000]))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(DataError, match="not an xlsx workbook"):
        read_data(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf(tmp_path, engine):
    xr.Dataset(
        {
            "flow": (("gauge", "date"), [[3.0, np.nan, 1.0], [6.0, 5.0, 4.0]]),
            "Rain": (("date", "lat"), [[30], [20], [10]]),
            "height": ("gauge", [7.0, 8.0]),
        },
        coords={"date": DAYS[::-1], "gauge": ["a", "b"]},
    ).to_netcdf(tmp_path / "river.nc", engine=engine)
    data, inputs = read_data(tmp_path / "river.nc", inputs="rain")
    assert list(data.index) == DAYS
    assert list(data.columns) == ["flow[a]", "flow[b]"]
    np.testing.assert_array_equal(data, [[1, 4], [np.nan, 5], [3, 6]])
    assert list(inputs["rain"]) == [10, 20, 30]


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (xr.Dataset({"y": (("a", "b"), np.ones((2, 2)))}), "which of a, b is the time"),
        (xr.Dataset({"y": (("time", "a", "b"), np.ones((2, 2, 2)))}), "dimensions .time, a, b."),
        (xr.Dataset({"y": ("time", [1, np.inf])}), "position 1 of 'y', the value is infinite"),
        (xr.Dataset({"y": ("time", [1, 2, 3])}, {"time": [1, 2, 2]}), "position 2 of 'time'"),
    ],
)
def test_netcdf_that_is_no_series(tmp_path, dataset, message):
    dataset.to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(DataError, match=message):
        read_data(tmp_path / "bad.nc")


def test_damaged_netcdf():
    with pytest.raises(DataError, match="damaged"):
        read_data(io.BytesIO(b"\x89HDF\r\n\x1a\n" + bytes(100)))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(workbook(A=[["y"], [1], [2]])))
    assert list(read_data("-")["y"]) == [1, 2]


def test_errors_name_the_file(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: There is no such file"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="cannot be read"):
        read_data(tmp_path)


class Endless:
    def read(self, size):
        return bytes(size)


def sparse_file(folder):
    with open(folder / "huge.csv", "wb") as file:
        file.truncate(2**32)
    return folder / "huge.csv"


def archive_that_swells(folder):
    with zipfile.ZipFile(folder / "swells.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.getinfo("xl/workbook.xml").file_size = 2**30
    return folder / "swells.xlsx"


def netcdf_that_swells(folder):
    with h5netcdf.File(folder / "swells.nc", "w") as file:
        file.dimensions = {"time": 10**10}
        file.create_variable("time", ("time",), float, chunks=(1000,))
    return folder / "swells.nc"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (sparse_file, "larger than 256 MiB"),
        (lambda folder: Endless(), "larger than 256 MiB"),
        (archive_that_swells, "unpacks to more than 256 MiB"),
        (netcdf_that_swells, "20,000,000 cells"),
        (lambda folder: io.BytesIO(b"1.5,1\n" * 10_000_001), "20,000,000 cells"),
        (lambda folder: io.BytesIO(b"1.5," * 20_000), "16,384 columns"),
        (lambda folder: io.BytesIO(b'y\n"' + b"1" * 200_000), "line 2, a cell is longer"),
    ],
)
def test_what_is_past_a_limit_is_refused_quickly(tmp_path, make, message):
    source = make(tmp_path)
    start = time.process_time()
    with pytest.raises(DataError, match=message):
        read_data(source)
    assert time.process_time() - start < 3


def test_a_long_file_is_read_to_its_end():
    frame = pd.DataFrame(
        {"y": np.random.default_rng(1).normal(size=20_000)},
        index=pd.date_range("2020-01-01", periods=20_000, freq="min", name="time"),
    )
    text = frame.to_csv()
    np.testing.assert_array_equal(read_data(io.StringIO(text)), frame)
    with pytest.raises(DataError, match="line 20002, column 2"):
        read_data(io.StringIO(text + "2021-01-01 00:00:00,1.5.2\n"))


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, lambda b: zipped(data=b)])
def test_a_packed_file_is_read_within_the_limit(pack, monkeypatch):
    for content in (b"t,y\n1,5\n2,6\n", workbook(A=[["y"], [5], [6]]).read()):
        assert list(read_data(io.BytesIO(pack(content)))["y"]) == [5, 6]
    with pytest.raises(DataError, match="damaged"):
        read_data(io.BytesIO(pack(b"t,y\n1,5\n2,6\n")[:-12]))
    monkeypatch.setattr("smckit._reader._source.MAX_BYTES", 10_000)
    with pytest.raises(DataError, match="once unpacked, is larger"):
        read_data(io.BytesIO(pack(b"1\n" * 10_000)))


def test_an_archive_of_several_files_needs_a_choice():
    content = zipped(about="Notes", flow="t,y\n1,5\n2,6\n", **{"__MACOSX/._flow": "x"})
    with pytest.raises(DataError, match=r"about, flow\. Choose one, as in --sheet flow"):
        read_data(io.BytesIO(content))
    assert list(read_data(io.BytesIO(content), sheet="flow")["y"]) == [5, 6]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3),
        pd.RangeIndex(1871, 1874, name="year"),
        pd.DatetimeIndex(DAYS, name="day"),
        pd.DatetimeIndex(DAYS, name="day", tz="Asia/Tokyo"),
    ],
)
def test_parquet(index):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"y": [1.234, np.nan, 1 / 3], "n": [963.0, 2, 7]}, index)
    content = frame.astype({"n": "Int64"}).to_parquet()
    pd.testing.assert_frame_equal(read_data(io.BytesIO(content)), frame, check_index_type=False)
    with pytest.raises(DataError, match="damaged"):
        read_data(io.BytesIO(content[:-20]))


def test_parquet_by_site_and_without_pyarrow(monkeypatch):
    pytest.importorskip("pyarrow")
    days = [day.date() for day in DAYS[:2]] * 2
    content = pd.DataFrame({"site": list("aabb"), "on": days, "y": [1, 2, 3, 4]}).to_parquet()
    assert read_data(io.BytesIO(content), by="site")["b"]["y"].to_dict() == {DAYS[0]: 3, DAYS[1]: 4}
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match="needs pyarrow"):
        read_data(io.BytesIO(content))


def test_netcdf_with_old_dates_and_by_site(tmp_path):
    days = np.array(["1659-01-01", "1659-02-01"], "datetime64[s]")
    coords = {"time": days, "site": ["a", "b"]}
    xr.Dataset({"y": (("time", "site"), [[1, 2], [3, 4]])}, coords).to_netcdf(tmp_path / "old.nc")
    assert list(read_data(tmp_path / "old.nc").index) == list(days)
    assert list(read_data(tmp_path / "old.nc", by="site")["b"]["y"]) == [2, 4]


def test_the_work_grows_in_step_with_the_columns():
    def calls(n_columns):
        rows = [[f"c{j}" for j in range(n_columns)], *[["1.5"] * n_columns] * 3]
        with cProfile.Profile() as profile:
            read_data(io.StringIO("\n".join(map(",".join, rows))), time=False)
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(1200) < 4.4 * calls(300)
