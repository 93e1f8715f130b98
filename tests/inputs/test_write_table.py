"""CSV for spreadsheets, read back by the standard library and by `read_stations`."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import xwasp
from xwasp._io.index_files.write_table import csv_bytes

FORMULAS = ["=1+1", "+A", "-5", "@SUM(A1)", "\t=1", "\r=1", " =1", '=HYPERLINK("x","y")']


def cells(table, **options):
    content = csv_bytes(table, **options)
    assert content.startswith(b"\xef\xbb\xbf")
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("text", FORMULAS)
def test_text_never_starts_a_formula(text, dtype):
    names = pd.Series([text], dtype=dtype)
    table = pd.DataFrame({text: names, "flow": -1.5}).set_axis(pd.Index(names, name="station"))
    assert cells(table) == [["station", f"'{text}", "flow"], [f"'{text}", f"'{text}", "-1.5"]]


def test_numbers_dates_and_gaps():
    table = pd.DataFrame(
        {
            "time": pd.to_datetime(["1890-01-01", None]),
            "single": np.array([-0.1, np.nan], np.float32),
            "count": pd.array([-3, None], "Int64"),
            "mixed": [-2, "São João, 1"],
            "large": [1234567.25, -np.inf],
            "skilful": [True, False],
        }
    )
    assert cells(table)[1:] == [
        ["1890-01-01", "-0.1", "-3", "-2", "1234567.25", "TRUE"],
        ["", "", "", "São João, 1", "'-inf", "FALSE"],
    ]
    assert cells(table, digits=3)[1][4] == "1230000"


def test_names_come_back_from_a_written_table(tmp_path):
    names = ["=A", "-B", "'=C", "'t Zand", "09380000", 'a, "b"']
    times = pd.date_range("2000", periods=3, name="time")
    table = pd.DataFrame(np.arange(18).reshape(3, 6) - 4.5, times, names)
    (tmp_path / "flow.csv").write_bytes(csv_bytes(table))
    flow = xwasp.read_stations(tmp_path / "flow.csv")
    assert flow.station.values.tolist() == names
    np.testing.assert_array_equal(flow, table)
