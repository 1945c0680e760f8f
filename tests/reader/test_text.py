"""Delimited text gives the same table however it was saved, or an error that says why not."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smckit import DataError, OptionError, read_data

NAN = np.nan
CLEAN = "year,débit\n1871,1120.5\n1872,\n1873,-963.25\n"
EXPECTED = pd.DataFrame(
    {"débit": [1120.5, NAN, -963.25]}, index=pd.Index([1871, 1872, 1873], name="year")
)


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_data(io.BytesIO(content), **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n , \n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        CLEAN.strip(),
        f"```csv\n{CLEAN}```\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Flow at Aswan\n\n" + CLEAN,
        "Station,Aswan\nExported,2024-01-05\nRows,3\n\n" + CLEAN,
        "# a comment, 1 of 2\n# another\n# " + CLEAN,
        "when,what\n" + CLEAN,
        ",,\n,year,débit\n,1871,1120.5\n,1872,\n,1873,-963.25\n",
        " year ,\u00a0débit \n1871,1120.5\n1872,NA\n1873,-963.25\n",
        '"year","débit"\n"1871" ,"1,120.5"\n"1872","#N/A"\n"1873","(963.25)"\n',
        "year;débit\n1871;1.120,5\n1872;-\n1873;−963,25\n",
        "year;débit\n1871;1\u202f120,5\n1872;\n1873;963,25-\n",
        "year;débit\n1871;1'120.5\n1872;\n1873;-9.6325E+02\n",
        'year,débit\n1871,"1120,5"\n1872,\n1873,"-963,25"\n',
        'year,débit\n1871,"$1,120.50"\n1872,\n1873,-$963.25\n',
        "  year    débit\n  1871   1120.5\n  1872       NA\n  1873  -963.25\n",
        "year,débit\n1873,-963.25\n1872,\n1871,1120.5\n",
        "débit,year\n1120.5,1871\n,1872\n-963.25,1873\n",
    ],
    ids=lambda content: ascii(content[:40]),
)
def test_every_way_of_saving_gives_the_same_table(content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "skipped"),
    [
        (CLEAN.replace("débit\n", "débit\n,m3/s\n"), "line 2"),
        (CLEAN.replace("débit\n", "débit\n(AD),(m3/s)\n"), "line 2"),
        (CLEAN.replace("débit\n", "débit\n,-\n"), "line 2"),
        (CLEAN + "Total,157.25\n", "line 5"),
        (CLEAN + "\nSource: Cobb 1978\n", "line 6"),
    ],
)
def test_units_totals_and_footnotes_are_skipped_aloud(content, skipped):
    with pytest.warns(UserWarning, match=f"Skipped {skipped}") as caught:
        pd.testing.assert_frame_equal(read(content), EXPECTED)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("y\n1.5\n2\n", {}, [1.5, 2]),
        ("# Exported: 2023-07-07\ny\n1.5\n2\n", {}, [1.5, 2]),
        ("NA\n1.5\n2\n", {}, [NAN, 1.5, 2]),
        ("1.5\n2\n", {}, [1.5, 2]),
        ("Title\n\ny\n1.5\n2\n\n\n", {}, [1.5, 2]),
        ("y\n12,5\n3\n7,25\n", {}, [12.5, 3, 7.25]),
        ("y\n12,5\n3,5\n7,25\n", {}, [12.5, 3.5, 7.25]),
        ("y\n1,120.5\n963\n", {}, [1120.5, 963]),
        ("y\n1.234\n2.345\n", {}, [1.234, 2.345]),
        ("river flow\n1 120\n963\n", {}, [1120, 963]),
        ('y\n1\n""\n3\n', {}, [1, NAN, 3]),
        ("y\nNA\n1\n3\n", {}, [NAN, 1, 3]),
        ("y\n\n1\n\n3\n", {"empty_rows": "missing"}, [NAN, 1, NAN, 3]),
        ("y\n1\n\n3\n", {"empty_rows": "skip"}, [1, 3]),
        ("y\n1,234\n963\n", {"decimal": "."}, [1234, 963]),
        ("y\n1,234\n963\n", {"decimal": ","}, [1.234, 963]),
        ("t;y\n1;1.234\n2;963\n", {"decimal": ","}, [1234, 963]),
        ("t;y;z\n1;1.234;0,5\n2;963;1\n", {"columns": "y"}, [1234, 963]),
        ('t,y\n1,"12,34,567.5"\n2,TRUE\n', {}, [1234567.5, 1]),
        ("t,y\n1,?\n2,-999.0\n3,４\n", {"missing": ["?", -999]}, [NAN, NAN, 4]),
        ("Title\ny\n1\n2\n", {"header": 2}, [1, 2]),
        ("0\n1.5\n2.5\n", {"header": 1}, [1.5, 2.5]),
        ("0\n1.5\n2.5\n", {"header": 0}, [0, 1.5, 2.5]),
        ("1871,1120\n1872,1160\n", {"delimiter": ","}, [1120, 1160]),
        ("1871,11.5\n1872,12\n", {}, [11.5, 12]),
        ("t:y\n1:5\n2:6\n", {"delimiter": ":"}, [5, 6]),
        (
            '"y"\n"1" 5.5\n"2" 6.5\n'.replace('"y"', '"y" "z"').replace(".5", ".5 1"),
            {"columns": "y"},
            [5.5, 6.5],
        ),
        (",date,y\n0,2021-01-01,5\n1,2021-01-02,6\n", {}, [5, 6]),
        ('t,y,note\n1,5,"a\nb"\n2,6,c;d\n', {"columns": " Y"}, [5, 6]),
        (
            "t,流量\n1,5\n2,6\n".encode("shift-jis"),
            {"encoding": "shift-jis", "columns": "流量"},
            [5, 6],
        ),
    ],
)
def test_values(content, options, values):
    np.testing.assert_array_equal(read(content, **options).to_numpy(), np.c_[values])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "y\n1\n\n3\n",
            "empty line 3 could be a missing observation or only spacing. Pass "
            "--empty-rows missing (empty_rows='missing')",
        ),
        ("a,b\n1.5,2\n,\n0.5,3\n", "empty line 3"),
        ('t,y\n1,"1,234"\n2,963\n', "line 2, column 2 (y), '1,234' could be 1234 or 1.234"),
        ("t;y\n1;1.234\n2;2.345\n", "--decimal ',' (decimal=',')"),
        ("t\ty\n1\t1.120\n2\t963\n", "could be 1.12 or 1120"),
        ("1,5\n2,25\n", "could be one number or 2 columns"),
        ("Nile\n1871,1120\n1872,1160\n", "could be one number or 2 columns"),
        ("t y\n1 234\n2 345\n", "--delimiter space"),
        ("0\n1.5\n2.5\n", "--header 1 (header=1) or --header 0"),
        ("year,2020\n1,1.5\n2,2.5\n", "whether line 1 is the header"),
        ("y\nNA\noops\n1\n2\n", "line 3 ('oops') is a bad value"),
        ("site,2019,2020\nA,1,2\nB,3,4\n", "whether line 1 is the header"),
        ("y\noops\n1\n2\n", "line 2 ('oops') is a bad value"),
        ("t,y\n1,about 5\n2,6\n3,7\n", "line 2, column 2 (y), 'about 5' is not a number"),
        ("Title\n\nt,y\n1,5\n\n2,1_0\n3,7\n", "line 6, column 2 (y), '1_0' is not a number"),
        ('t,y,z\n1,5,"a\nb"\n2,x,c\n3,7,d\n', "line 4, column 2"),
        ("y\n1\n2\nend\n", "line 4, column 1 (y), 'end' is not a number"),
        ("t,y\n1,5\n2,#DIV/0!\n", "--missing '#DIV/0!'"),
        ("t,y\n1,5\n2,inf\n", "'inf' is infinite"),
        ("t,y\n1,5\n2,1e999\n", "too large"),
        ("t,y\n1,5\n2,10²\n", "not a number"),
        ("t,y\n1,5 kg\n2,6 kg\n", "line 2, column 2 (y), '5 kg'"),
        ("t;y\n1;5,5\n2;6.5\n3;7,5\n", "line 3, column 2 (y), '6.5' is not a number with ','"),
        ("t,y\n1,5%\n2,6\n", "not in the unit of '5%'"),
        ("t,y\n1,5\n2,1,234\n3,7\n", "line 3, '2,1,234' has 3 cells"),
        ("t,y\n1,5,5\n2,6,5\n", "line 2, '1,5,5' has 3 cells"),
        ("t,y,z\n1,5,\n2,1,234,\n3,7,\n", "line 3, '2,1,234,' has 4 cells"),
        ("t,y,z\n1,5,6\n2,5,6\n3,7", "line 4, '3,7' has 2 cells"),
        ("t,y,\n1,5,\n2,1,234\n3,7,\n", "'234' has no name above it"),
        ('t,y\n1,5\n2,"6\n3,7\n', "line 3, a quotation mark is not closed"),
        ("t,y,y\n1,5,6\n2,5,6\n", "columns 1 and 2"),
        ("t,y\n", "no rows of data"),
        ("t,y\n1,\n2,NA\n", "no values in 'y'"),
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("some\nwords\n", "No numbers were found"),
        ('[{"y": 1}]', "JSON"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"\xd0\xcf\x11\xe0", ".xls"),
        (b"\x01\x00\x00\x00\x02" * 9, "zero bytes"),
        (b"\xef\xbb\xbfy\n1\n\xff\n", "Line 3 is not valid utf-8"),
    ],
)
def test_a_bad_or_ambiguous_file_is_explained(content, message):
    with pytest.raises(DataError, match=re.escape(message)):
        read(content)


@pytest.mark.parametrize(
    ("content", "message", "values"),
    [
        ("t,y\n1,5%\n2,50 %\n", "percentages", [0.05, 0.5]),
        ("y\n-\n5\n", "dash at line 2", [NAN, 5]),
        ("t,y\n1,5\n2,-999\n", "--missing '-999'", [5, -999]),
        ("t,y,site\n1,5,a\n2,6,b\n", "Left out column 'site'", [5, 6]),
    ],
)
def test_a_doubtful_reading_warns(content, message, values):
    with pytest.warns(UserWarning, match=message):
        np.testing.assert_array_equal(read(content)["y"], values)


def test_a_lone_column_of_years_warns():
    with pytest.warns(UserWarning, match="named like a time"):
        assert list(read("year\n1871\n1872\n")["year"]) == [1871, 1872]


def test_inputs_line_up_with_the_data_under_the_names_asked_for():
    data, inputs = read("T,Price,Sales\n3,30,7\n2,20,6\n1,10,5\n", inputs=["price"])
    assert data.to_dict() == {"Sales": {1: 5, 2: 6, 3: 7}}
    assert inputs.to_dict() == {"price": {1: 10, 2: 20, 3: 30}}
    assert list(inputs.index) == list(data.index) == [1, 2, 3]


def test_wrong_columns_are_explained():
    with pytest.raises(DataError, match="Did you mean 'débit'"):
        read(CLEAN, columns="debit")
    with pytest.raises(DataError, match="only one role"):
        read(CLEAN, columns="débit", inputs="débit")


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": ";;"},
        {"decimal": ";"},
        {"encoding": "rot13"},
        {"header": -1},
        {"empty_rows": "drop"},
        {"time": 0},
        {"date_format": "dd/mm/yyyy"},
    ],
)
def test_invalid_options(options):
    with pytest.raises(OptionError, match=next(iter(options)).replace("_", ".")):
        read(CLEAN, **options)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.floats(allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), ("\t", "."), (";", ","), (",", ",")]),
)
def test_what_pandas_writes_comes_back_to_the_bit(values, style):
    frame = pd.DataFrame({"y": [0.5, *values]})
    text = frame.to_csv(sep=style[0], decimal=style[1], index_label="t")
    np.testing.assert_array_equal(read(text, missing=[]).to_numpy(), frame.to_numpy())


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.sampled_from(
            [*',,;\t "\n\n\n', "1", "2", "3.5", "t", "y", "NA", "2021-01-02", "1:30", "Total", "#"]
        ),
        max_size=25,
    )
)
def test_any_text_gives_an_ordered_table_or_a_data_error(pieces):
    try:
        data = read("".join(pieces))
    except DataError:
        return
    assert data.index.is_monotonic_increasing
    assert data.index.is_unique
    assert (data.dtypes == np.float64).all()


@pytest.mark.parametrize("typed", ["De\u0301bit", "d\udcc3\udca9bit"], ids=["apart", "escaped"])
def test_an_accent_matches_however_it_arrives(typed):
    pd.testing.assert_frame_equal(read(CLEAN, columns=typed), EXPECTED)
