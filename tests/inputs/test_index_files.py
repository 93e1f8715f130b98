"""`read_index` on synthetic files in each layout, and on the providers' own."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from xwasp._io.index_files.text import MAX_BYTES

NAN = np.nan
MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
TWELVE = np.arange(1, 13) / 10


def cells(values, width=6, digits=1):
    return "".join(f"{value:{width}.{digits}f}" for value in values)


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **options):
        path = tmp_path / "index.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return xwasp.read_index(path, **options)

    return write_and_read


def check(series, start, values, freq="MS"):
    times = pd.date_range(start, periods=len(values), freq=freq)
    np.testing.assert_array_equal(series.time, times)
    np.testing.assert_allclose(series, values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "text"),
    [
        ("year, month", "1950 11 0.5\n1950 12 -1.5\n1951 1 2.5"),
        ("year, month", "1950 Nov 0.5\n1950 DECEMBER -1.5\n1951 jan 2.5"),
        ("year, month", "Month,Year,index\n11,1950,0.5\n12,1950,-1.5\n1,1951,2.5"),
        ("year, month", "1.95e+03 1.1e+01 5e-01\n1.95e+03 1.2e+01 -1.5\n1.951e+03 1.0 2.5"),
        ("YYYYMM", "195011,0.5   \n195012,-1.5\n195101,2.5"),
        ("YYYYMM", "sep=;\n195011;0,5;;\n;;;\n195012;\u22121,5;;\n195101;2,5;;"),
        ("year, month", "YY MN index\n1950 11 0.5\n1950 12 -1.5\n1951 1 2.5"),
        ("year, month", "1950;11;1950.875;0.5\n1950;12;1950.958;-1.5\n1951;1;1951.042;2.5"),
        ("YYYYMM", "# Synthetic\n# index,YYYYMM\n\n0.5,195011\n-1.5,195012\n2.5,195101"),
        ("periods", "195009195011 0.5\n195010195012 -1.5\n195011195101 2.5"),
        ("YYYY.MM", "1950.11 0.5\n1950.12 -1.5\n1951.01 2.5"),
        ("decimal years", "1950.8334 0.500000E+00\n1950.9166 -1.5\n1951.0000 2.5"),
        ("decimal years", "1950,875 0,5\n1950,958 -1,5\n1951,042 2,5"),
        ("dates", ",time,index\n0,1950-11-01,0.5\n1,1950-12-01,-1.5\n2,1951-01-01,2.5"),
        (
            "dates",
            "date,year,month,index\n1950-11,1950,11,0.5\n1950-12,1950,12,-1.5\n1951-1,1951,1,2.5",
        ),
        ("dates", "Nov 1950\t0.5\nDec 1950\t-1.5\nJan 1951\t2.5"),
        ("dates", "01NOV1950  0.5\n01DEC1950 -1.5\n01JAN1951  2.5"),
        ("dates", "01.11.1950;0,5\n01.12.1950;-1,5\n01.01.1951;2,5"),
        ("dates", "11/1/1950 12:00:00 AM,0.5\n12/1/1950 12:00:00 AM,-1.5\n1/1/1951 0:00,2.5"),
        ("seasons", " SEAS YR index\n OND 1950 0.5\n NDJ 1950 -1.5\n DJF 1951 2.5"),
        ("seasons", "1950,OND,0.5\n1950,NDJ,-1.5\n1950,DJF,2.5"),
        ("year by months", f"Year,{MONTHS.replace(' ', ',')}\n1950{',' * 11}0.5,-1.5\n1951,2.5"),
        ("year by months", "Year;Jan;Nov;Dec;Annual\n1951;2.5;;;9\n1950;;0.5;-1.5;7"),
        (
            "year, month",
            "Nino 3.4\n1950 11 0.5\n\n# checked\n1950 12 -1.5 # low\n1951 1 2.5\nMean 6 0.5",
        ),
        ("year, month", "1991-2020 base\n,,1950,11,0.5\n,,1950,12,-1.5\n,,1951,1,2.5\nMay 2021"),
    ],
)
def test_layouts_of_three_months(read, layout, text):
    found = read(text)
    assert list(found) == ["index"]
    assert found.attrs["layout"] == layout
    check(found["index"].dropna("time"), "1950-11", [0.5, -1.5, 2.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "text"),
    [
        ("year, month, day", "2000  2 28  0.5\n2000  2 29 -1.5\n2000  3  1  2.5"),
        ("year, month, day", "day;month;year;index\n28;2;2000;0,5\n29;2;2000;-1,5\n1;3;2000;2,5"),
        ("year, day of year", "year doy index\n2000 59 0.5\n2000 60 -1.5\n2000 61 2.5"),
        ("YYYYMMDD", "20000228 0.5\n20000229 -1.5\n20000301 2.5"),
        ("periods", "20000130,20000228,0.5\n20000131,20000229,-1.5\n20000201,20000301,2.5"),
        (
            "periods",
            "from,to,index\n1/2/2000,28/2/2000,0.5\n2/2/2000,29/2/2000,-1.5\n3/2/2000,1/3/2000,2.5",
        ),
        ("dates", "2/28/2000,0.5\n2/29/2000,-1.5\n3/1/2000,2.5"),
        ("dates", "01/03/2000,2.5\n29/02/2000,-1.5\n28/02/2000,0.5"),
        ("dates", '"February 28, 2000",0.5\n"February 29, 2000",-1.5\n"March 1, 2000",2.5'),
    ],
)
def test_layouts_of_three_days(read, layout, text):
    found = read(text)
    assert found.attrs["layout"] == layout
    check(found["index"], "2000-02-28", [0.5, -1.5, 2.5], "D")


def test_years_before_the_nanosecond_range(read):
    found = read("1400 0.5 7\n1401 -1.5 8\n1402 2.5 9")
    assert found.time.dt.year.values.tolist() == [1400, 1401, 1402]
    assert found.index_2.values.tolist() == [7, 8, 9]


def test_year_range_fill_line_and_footer(read):
    last = [1.5] + [-9.9] * 11
    found = read(f" 1950 1951\n 1950{cells(TWELVE * -8)}\n 1951{cells(last)}\n -9.9\n 5N-5S 170W\n")
    check(found["index"], "1950", [*(TWELVE * -8).round(1), 1.5])
    assert found.attrs["fill_value"] == [-9.9]
    assert "5N-5S 170W" in found.attrs["comment"]


def test_a_single_year_with_a_footnote(read):
    check(read(f"1950 1950\n1950**{cells(TWELVE)}\n** Provisional")["index"], "1950", TWELVE)


def test_two_tables_and_fill_values_that_run_together(read):
    def table(title, scale):
        rows = [TWELVE * scale, [scale, *[-999.9] * 11], [-999.9] * 12]
        lines = (f"{1950 + i}{cells(row)}\n" for i, row in enumerate(rows))
        return f"SYNTHETIC PRESSURE\n  {title}\n\nYEAR {MONTHS}\n" + "".join(lines)

    text = table("ANOMALY", 1) + table("STANDARDIZED DATA", -2)
    assert "1952-999.9-999.9" in text
    found = read(text)
    check(found.index_anomaly, "1950", [*TWELVE, 1])
    check(found.index_standardized, "1950", [*TWELVE * -2, -2])
    assert list(read(text, table=2)) == ["index_standardized"]


def test_positive_fill_values_that_run_together(read):
    found = read(f"1950{cells(TWELVE)}\n1951{cells([1, 9999.9, 9999.9, *TWELVE[3:]])}")
    check(found["index"], "1950", [*TWELVE, 1, NAN, NAN, *TWELVE[3:]])


def test_blanks_in_fixed_columns_keep_their_place(read):
    found = read(f"1950{' ' * 60}{cells([5, 6])}\n1951{cells(TWELVE)}\n1952{' ' * 6}{cells([7])}")
    check(found["index"], "1950-11", [5, 6, *TWELVE, NAN, 7])


@pytest.mark.slow
@pytest.mark.parametrize(
    "header",
    [
        "Jahr Jän Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez Summe",
        "Year 1 2 3 4 5 6 7 8 9 10 11 12 Total",
        f"     {MONTHS} ANN",
        f"Year {MONTHS} Year",
        "",
    ],
)
def test_a_total_beside_the_months_is_left_out(read, header):
    row = cells([*TWELVE, TWELVE.sum()])
    found = read(f"{header}\n1950{row}\n\n{header}\n1951{row}")
    check(found["index"], "1950", [*TWELVE, *TWELVE])
    assert found.attrs["skipped_columns"]


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ", "year by seasons"),
        ("DJ JF FM MA AM MJ JJ JA AS SO ON ND", "year by month pairs"),
    ],
)
def test_seasons_as_columns(read, header, layout):
    found = read(f"YEAR {header}\n1950{cells(TWELVE)}")
    assert found.attrs["layout"] == layout
    check(found["index"], "1950", TWELVE)


def test_seasons_say_that_they_look_ahead_unless_stamped_last(read):
    text = "DJF 1950 0.5\nJFM 1950 1.5"
    assert "look_ahead" in read(text)["index"].attrs
    late = read(text, season_stamp="last")["index"]
    assert "look_ahead" not in late.attrs
    check(late, "1950-02", [0.5, 1.5])


def test_repeated_column_names(read, tmp_path):
    found = read("YR MON NINO1+2 ANOM NINO3.4 ANOM m/s\n1950 1 23 -1 24 -2 3\n1950 2 25 1 26 2 4")
    assert list(found) == ["NINO1+2", "NINO1+2_ANOM", "NINO3.4", "NINO3.4_ANOM", "m_s"]
    check(found["NINO3.4_ANOM"], "1950", [-2, 2])
    found.to_netcdf(tmp_path / "indices.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "indices.nc"), found)


def test_headings_above_repeated_names(read):
    found = read("      Nino3    Nino34\nWeek SST SSTA SST SSTA\n02SEP1981 24.8-0.1 26.5-0.2")
    assert list(found) == ["Nino3_SST", "Nino3_SSTA", "Nino34_SST", "Nino34_SSTA"]
    assert found.Nino34_SSTA.item() == -0.2


def test_names_with_a_space_or_like_a_dates(read):
    found = read("yyyy mm Nino 3.4 MO Expl. Var.\n1950 1 0.5 1.5 55\n1950 2 0.7 1.7 57")
    assert list(found) == ["Nino 3.4", "MO", "Expl. Var"]
    check(found.MO, "1950", [1.5, 1.7])


def test_numbered_months_in_another_code_page(read):
    header = " ".join(f"{month}月" for month in range(1, 13))
    check(read(f"年 {header}\n1950{cells(TWELVE)}".encode("shift_jis"))["index"], "1950", TWELVE)


def test_one_month_of_each_year(read):
    check(read("1950 7 0.5\n1951 7 1.5\n1952 7 2.5")["index"], "1950-07", [0.5, 1.5, 2.5], "12MS")


def test_monthly_tables_that_are_stamped_on_different_days(read):
    found = read("date,a\n1950-01-31,1\n1950-02-28,2\n\ndate,b\n1950-01-15,3\n1950-02-15,4")
    check(found.a + found.b, "1950", [4, 6])


def test_a_header_that_declares_fills_above_a_column_of_remarks(read):
    found = read(
        "Synthetic values up to the present\n"
        " year, month, day, RMM1, phase, amplitude.  Missing Value= 1.E36 or 999\n"
        " 1978 3 15  0.5    5  1.5    Final_value:_winds\n"
        " 1978 3 16  1.E36  999  1.E36  Missing_value\n"
        " 1978 3 17 -0.5    6  9.9999996E+35  Final_value:_winds\n"
    )
    assert list(found) == ["RMM1", "phase", "amplitude"]
    check(found.phase, "1978-03-15", [5, NAN, 6], "D")
    assert found.amplitude.count() == 1


def test_a_comment_gives_the_name_and_units(read):
    found = read("# title :: synthetic\n# Nino3.4 [K] an index\n1950.0000 1\n1950.0834 2\n")
    assert found["Nino3.4"].units == "K"


def monthly_text(values, template="{}"):
    months = pd.date_range("1950", periods=len(values), freq="MS")
    return "\n".join(f"{m:%Y%m};{template.format(v)}" for m, v in zip(months, values, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("usual", "odd", "is_fill"),
    [
        ((-3, 3), -9.99, True),
        ((-3, 3), 99.99, True),
        ((-3, 3), 1e36, True),
        ((-3, 3), -9990, True),
        ((-3, 3), -888.8, True),
        ((-40, 35), -99.9, True),
        ((0, 900), -99.9, True),
        ((-40, 35), -9.9, False),
        ((0, 300), 99.9, False),
        ((985, 1030), 999.9, False),
    ],
)
def test_usual_fill_values_are_data_among_their_like(read, usual, odd, is_fill):
    values = np.linspace(*usual, 24).round(2)
    values[5] = odd
    found = read(monthly_text(values))
    assert found.attrs.get("fill_value") == ([odd] if is_fill else None)
    check(found["index"], "1950", np.where((values == odd) & is_fill, NAN, values))


def test_a_doubtful_fill_value_is_refused_with_both_ways_out(read):
    text = monthly_text([*range(1010, 1015), 999.9, *range(1015, 1026)])
    with pytest.raises(
        ValueError, match=r"fill_value=\[999.9\] if it is missing, or fill_value=\[\]"
    ):
        read(text)
    assert read(text, fill_value=[999.9])["index"].count() == 16
    assert read(text, fill_value=[])["index"].count() == 17


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message", "options", "values"),
    [
        ("1/2/1950,1\n1/3/1950,2", "pass dayfirst=True or", {"dayfirst": True}, [1, 2]),
        ("195002;1,234\n195003;2,500", "pass decimal=','", {"decimal": ","}, [1.234, 2.5]),
        ("195002;1,234\n195003;2,500", "decimal='.'", {"decimal": "."}, [1234, 2500]),
        ("195002;1.234\n195003;2,5", "decimal=','", {"decimal": ","}, [1234, 2.5]),
        ("195002,1\n195003,x\n195004,2", "fill_value='x'", {"fill_value": "x"}, [1, NAN, 2]),
        ("195002 1\n195003 2\nAnnual\n1950 5\n1951 6", "table=1", {"table": 1}, [1, 2]),
    ],
)
def test_ambiguous_files_are_refused_with_the_option_that_settles_them(
    read, text, message, options, values
):
    with pytest.raises(ValueError, match=message):
        read(text)
    (series,) = read(text, **options).values()
    check(series, "1950-02", values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("Year,SOI\n", "No line holds a date"),
        ("date,x\n18264,0.5\n18295,0.7", "format dates as dates"),
        ("Jan-50,1\nFeb-50,2", "two-digit year"),
        ("13/01/1950,1\n01/14/1950,2", "write all dates alike"),
        ("1950-02-28,1\n1950-02-30,2", "Line 2 has a date that does not exist"),
        ("195012,1\n195013,2", "Line 2 has a date that does not exist"),
        ("195001,1\n195002,2\n195002,3", "Lines 2 and 3 are both for 1950-02-01"),
        ("195001,1\n19S002,2\n195003,3", "Line 2 .* no date"),
        ("SEAS,YR,x\nDFJ,1950,1\nJFM,1950,2\nFMA,1950,3", "Line 2 .* no date"),
        ("date,a,date,b\n195001,1,196001,2\n195002,2,196002,3", "side by side"),
        ("1950" + " 1.5" * 501, "limit of 500 columns"),
        ("95001,1\n195002,2\n195003,3", "Line 1 .* no date"),
        ("year,month,x\n1950,1,1\n,2,2\n,3,3", "Line 3 .* no date"),
        ("195001,about 1\n195002,2\n195003,3", "Line 1 has 'about 1'"),
        ("195001 1\n195002 2\n195003 1.5*", r"Line 3 has '1.5\*'"),
        ("date,x\n195001,1,5\n195002,2,5", "use decimal points"),
        ("195001,1,5\n195002,2\n195003,2,5", "use decimal points"),
        (f"1950 {'1 ' * 12}\n1951 {'1 ' * 11}\n1952 {'1.5 ' * 12}", "Line 2 .* cannot be placed"),
        ("Year Dec Jan\n1950 1 2", "turn of the year"),
        ("Year Nov Dec Jan Feb\n1950 1 2 3 4", "turn of the year"),
        (f"1950 1 {'1.5 ' * 31}\n1950 2 {'1.5 ' * 31}", "look like days"),
        (f"1950 {'1.5 ' * 12} 7\n1951 {'1.5 ' * 12} 7", "add a header line"),
        ("195001 -99.9\n195002 -99.9", "All its values are missing"),
        ("<!DOCTYPE html><p>Not found</p>", "web page"),
        (b"CDF\x01\x00\x00", "xr.open_dataset"),
        (b"PK\x03\x04\x14\x00", "save the sheet as CSV"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        (b"\xff\xfe1\x009", "cannot be read as utf-16"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_files_that_cannot_be_read_say_why(read, text, message):
    with pytest.raises(ValueError, match=f"index.txt as an index file.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "options",
    [{"dayfirst": "yes"}, {"decimal": ";"}, {"table": 0}, {"table": 2}, {"fill_value": True}],
)
def test_bad_options_are_refused(read, options):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(options))}="):
        read("195001,1\n195002,2", **options)


def test_names_in_other_code_pages(read):
    text = "date;Niño\n195001;1\n195002;2"
    assert list(read(text.encode("cp1252"))) == list(read(text.encode("utf-16-be"))) == ["Niño"]
    assert list(read(text.encode("mac-roman"), encoding="mac-roman")) == ["Niño"]


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.txt").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    xwasp.read_index  # noqa: B018 (Import it before measuring.)
    tracemalloc.start()
    with pytest.raises(ValueError, match="larger than 20 MB"):
        xwasp.read_index(tmp_path / "large.txt")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < MAX_BYTES / 20


@pytest.mark.slow
def test_work_and_memory_are_linear_in_the_file(read):
    def cost(days):
        text = "\n".join(
            f"{day:%Y %m %d} {day.day / 7:.3f}\n" for day in pd.date_range("1900", periods=days)
        )
        calls = []
        tracemalloc.start()
        sys.setprofile(lambda *_: calls.append(None))
        try:
            read(text)
        finally:
            sys.setprofile(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([len(calls), peak])

    read("195001 1")
    assert (cost(1200) < 3.3 * cost(400)).all()


@pytest.mark.parametrize(
    ("file", "name", "first", "last", "values"),
    [
        ("ersst5.nino.mth.91-20.ascii", "NINO3.4_ANOM", "1950-01", "2021-09", (-1.99, -0.5)),
        ("iersst_nino3.4a.txt", "Nino3.4", "1854-01", "2023-03", (-0.66647, -0.108942)),
        ("nino34.long.data", "nino34", "1870-01", "2022-01", (25.58, 25.81)),
        ("soi.txt", "soi_anomaly", "1951-01", "2026-03", (2.5, 2.0)),
        ("soi.txt", "soi_standardized", "1951-01", "2026-03", (1.5, 1.2)),
        ("soi_monthly.txt", "soi_monthly", "1876-01", "2020-12", (11.3, 16.9)),
        ("sstoi.indices.txt", "NINO1+2", "1982-01", "2026-03", (24.28, 27.89)),
    ],
)
def test_providers_files(data_dir, file, name, first, last, values):
    series = xwasp.read_index(data_dir / "index-files" / file)[name]
    np.testing.assert_array_equal(series.time, pd.date_range(first, last, freq="MS"))
    assert series.notnull().all()
    assert (series[0], series[-1]) == values


def test_providers_files_after_a_german_spreadsheet(data_dir, tmp_path):
    def with_comma(cell):
        return cell if any(map(str.isalpha, cell.replace("E", ""))) else cell.replace(".", ",")

    for path in (data_dir / "index-files").iterdir():
        rows = [line.replace(",", " ").split() for line in path.read_text().splitlines()]
        rows = [[" ".join(row)] if row[:1] == ["#"] else [*map(with_comma, row)] for row in rows]
        width = max(map(len, rows))
        text = "\r\n".join(";".join(row + [""] * (width - len(row))) for row in rows)
        (tmp_path / path.name).write_bytes(text.encode("utf-16"))
        xr.testing.assert_equal(xwasp.read_index(tmp_path / path.name), xwasp.read_index(path))
