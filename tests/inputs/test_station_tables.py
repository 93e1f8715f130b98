"""`read_stations` on synthetic tables in each layout, and on real records saved as tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp

NAN = np.nan
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
# November 1950 to January 1951 at two stations, of which the second starts later.
VALUES = [[1.5, NAN], [2.5, 20], [-3.5, 30]]
WIDE = "date,A,B\n1950-11,1.5,\n1950-12,2.5,20\n1951-01,-3.5,30\n"
ROWS = [("A", 1950, 11, 1.5), ("A", 1950, 12, 2.5), ("A", 1951, 1, -3.5)]
ROWS += [("B", 1950, 12, 20), ("B", 1951, 1, 30)]


def long(header, template, rows=ROWS):
    lines = [
        template.format(s=s, y=y, m=m, v=v, i=i, n={"A": "007", "B": "19500101"}[s])
        for i, (s, y, m, v) in enumerate(rows, 1)
    ]
    return "\n".join([header, *lines])


LONG = long("date,station,flow", "{y}-{m},{s},{v}")


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **options):
        path = tmp_path / "gauges.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return xwasp.read_stations(path, **options)

    return write_and_read


def check(table, stations=("A", "B"), values=VALUES, start="1950-11", freq="MS"):
    assert table.dims == ("time", "station")
    assert table.station.values.tolist() == list(stations)
    np.testing.assert_array_equal(table.time, pd.date_range(start, periods=len(values), freq=freq))
    np.testing.assert_allclose(table, values)


def short_id(value):
    return ascii(value[:30]) if isinstance(value, str | bytes) else ""


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace("date", ""),
        WIDE.replace("date", "Zeitraum"),
        WIDE.replace(",", ";").replace(".", ",").encode("utf-16"),
        "sep=|\n" + WIDE.replace(",", "|"),
        "Synthetic flows\nDate,2024-03-01\n\n" + WIDE + "\nMean,0.2,25\nSource: none\n",
        '# Synthetic, with a date, and a "quote\n# ' + WIDE,
        "A,B,date\n-3.5,30,1/1/1951\n2.5,20,12/1/1950\n1.5,NA,11/1/1950",
        "Month,Year,A,B\n11,1950,1.5,\n12,1950,2.5,20\n1,1951,-3.5,30",
        "Year\tMonth\tA\tB\n1950\tNov\t1.5\n1950\tDec\t2.5\t20\n1951\tJan\t-3.5\t30",
        "date   A    B\n195011  1.5 -999\n195012  2.5   20\n195101 -3.5   30",
        '"A" "B"\n"1950-11-01" 1.5 NA\n"1950-12-01" 2.5 20\n"1951-01-01" -3.5 30',
        ",date,A,B\n0,1950-11,1.5,\n1,1950-12,2.5,20\n2,1951-01,-3.5,30",
        "date,Water year,A,A_flag,B,B flag\n1950-11,1951,1.5,1,,\n1950-12,1951,2.5,0,20,E\n"
        "1951-01,1951,-3.5,0,30,",
        "STN,A,B\nLAT,1,2\nLON,3,4\nELEV,5,6\nstart,1950,1950\n" + WIDE.partition("\n")[2],
        "".join(f'"{line}"\n' for line in WIDE.splitlines()),
        "station,A,B\ntime,,\n" + WIDE.partition("\n")[2],
        "Site,A,B\nDate,flow,flow\n" + WIDE.partition("\n")[2],
        WIDE.replace("1950-12", "date,A,B\n1950-12"),
    ],
    ids=short_id,
)
def test_wide_tables(read, text):
    table = read(text)
    check(table)
    assert table.layout == "wide"
    assert table.name == "gauges"


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        long("flow,Gauge Name,Date", "{v},{s},{m}/1/{y}"),
        long("Ort;Datum;flow", "{s};01.{m}.{y};{v}").replace(".5", ",5"),
        long("month,flow,site,year", "{m},{v},{s},{y}"),
        long("id,station,date,flow,quality", "{i},{s},{y}-{m},{v},1"),
        long("state,station,date,year,flow,flow_cd", "UT,{s},{y}-{m},{y},{v},A"),
        long("date station flow", "{y}-{m}-01 {s} {v}"),
        long(
            "# Synthetic\nagency_cd\tsite_no\tparameter_cd\tyear_nu\tmonth_nu\tflow\n"
            "5s\t15s\t5s\t4s\t2s\t12n",
            "XY\t{s}\t00060\t{y}\t{m}\t{v}",
        ),
    ],
    ids=short_id,
)
def test_long_tables(read, text):
    table = read(text)
    check(table)
    assert table.layout == "long"
    assert table.name == "flow"


def test_a_row_for_each_station_and_year(read):
    text = (
        f"Station,Year,{MONTHS},Annual\nA,1950{',' * 11}1.5,2.5,4\nA,1951,-3.5{',' * 12}-3.5\n"
        f"B,1950{',' * 12}20,20\nB,1951,30{',' * 12}30"
    )
    table = read(text)
    check(table)
    assert table.layout == "year by months"
    assert table.skipped_columns == "Annual"
    lone = read(f"Year,{MONTHS}\n1950{',' * 11}1.5,2.5\n1951,-3.5")
    check(lone, ["gauges"], np.array(VALUES)[:, :1])


@pytest.mark.parametrize(
    "text",
    [
        WIDE.replace("A,B", "007,19500101"),
        WIDE.replace("date,A,B", ",007,19500101"),
        WIDE.replace("A,B", '\'007,="19500101"'),
        long("date,site_no,flow", "{y}-{m},{n},{v}"),
        long("punkt,date,flow", "{n},{y}-{m},{v}"),
        long("", "{n},{y}-{m},{v}"),
    ],
    ids=short_id,
)
def test_ids_stay_text(read, text):
    check(read(text), ["007", "19500101"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("layout", ["wide", "long"])
def test_names_are_kept_as_written(read, encoding, layout):
    names = [
        "São João, Nº 2 \u2013 weir",
        'The "Narrows" #2 (upper)',
        "'s-Hertogenbosch",
        "NA",
        "ID",
        "MO",
    ]
    values = np.arange(18.0).reshape(3, 6) + 0.5
    frame = pd.DataFrame(values, pd.date_range("1950-11", periods=3, freq="MS"), names)
    frame = frame.rename_axis(index="date", columns="station")
    text = (frame if layout == "wide" else frame.stack().rename("flow")).to_csv()
    check(read(text.encode(encoding)), names, values)


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (long("date,site,flow,stage", "{y}-{m},{s},{v},{i}"), "value='flow'", {"value": "flow"}),
        (
            long("Rok,Miesiac,site,flow", "{y},{m},{s},{v}"),
            "",
            {"time": ["Rok", "Miesiac"]},
        ),
        (
            WIDE.replace("1.5", "Ice").replace(",\n", ",Ice\n").replace("Ice", "1.5", 1),
            "fill_value='Ice'",
            {"fill_value": "Ice"},
        ),
        (
            "date,A,B\nNov-50,1.5,\nDec-50,2.5,20\nJan-51,-3.5,30",
            "first_year=1950",
            {"first_year": 1950},
        ),
        (
            "date,A,B\n18568,1.5,\n18598,2.5,20\n18629,-3.5,30",
            "serial.*date_system=1900 if 18568 is 1950-11-01",
            {"date_system": 1900},
        ),
        (
            "date,A,B\n17106,1.5,\n17136,2.5,20\n17167,-3.5,30",
            "date_system=1904 if it is 1950-11-01",
            {"date_system": 1904},
        ),
        (
            "date;A;B\n1950-11;1.500;\n1950-12;2.500;20\n1951-01;-3.500;30",
            "decimal='.'",
            {"decimal": "."},
        ),
    ],
    ids=short_id,
)
def test_unclear_tables_are_refused_with_the_option_that_settles_them(read, text, message, options):
    with pytest.raises(ValueError, match=f"as a table of stations.*{message}"):
        read(text)
    check(read(text, **options))


def test_small_numbers_are_stations_only_when_named(read):
    text = long("date,punkt,flow", "{y}-{m},{s},{v}").replace("A", "1").replace("B", "2")
    with pytest.raises(ValueError, match="pass station='punkt'"):
        read(text)
    check(read(text, station="punkt"), ["1", "2"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A,B\n", "no rows of values"),
        ("date,A\n5-Oct,1\n5-Nov,2", "No column holds dates"),
        ("date,A,date,B\n1990-01,1,1991-01,2\n1990-02,3,1991-02,4", "side by side"),
        ("Station A\ndate,x\n1990-01,1\nStation B\ndate,x\n1991-01,1", "only one table"),
        ("# A\ndate,x\n1990-01,1\n# B\ndate,x\n1991-01,1", "Line 4 .* starts a second table"),
        (WIDE.replace("1950-12", "########"), "Line 3 .* no date"),
        (WIDE.replace("1.5,", "1,234,"), "Line 2 .* cannot be placed"),
        (long("date,site,element,value", "{y}-{m},{s},v{s},{v}"), "several quantities"),
        ("year,Luna,A\n1990,Ian,1\n1990,Feb,2\n1990,Mar,2\n1990,Apr,2", "'Ian' for its month"),
        ("year,A\n2000-01,1\n2001-02,2\n2002-03,3", "pairs of years"),
        (WIDE.replace("A,B", "A,A"), "Columns 2 and 3 are both named 'A'"),
        (WIDE + "1950-12,2.5,21", "Lines 3 and 5 are both for 1950-12-01, and differ under 'B'"),
        (LONG + "\n1950-12,B,21", "Lines 5 and 7 are both for 'B' on 1950-12-01"),
        (LONG + "\n1951-02,,21", "Line 7 .* names no station"),
        (LONG + "\n,Stanley,21", "Line 7 .* no date"),
        (WIDE.replace("1950-12", "195O-12"), "Line 3 .* no date"),
        (WIDE.replace("1950-11", "195O-11"), "Line 2 .* no date"),
        (WIDE.replace("1950-12", "date,B,A\n1950-12"), "only one table"),
        (WIDE.replace("2.5", "2,5"), "Line 3 .* cannot be placed"),
        (WIDE.replace("2.5", '"2.5'), "Line 3 opens a quotation mark"),
        (WIDE.replace("2.5", "2.5e"), "Line 3 has '2.5e'"),
        (WIDE.replace("-3.5", "(3.5)"), "negative or an estimate"),
        (WIDE.replace("-3.5", " -   "), "zero in the accounting format"),
        (WIDE.replace("A,B", "9.38E+11,B"), "a spreadsheet has rounded"),
        (WIDE.partition("\n")[2], "name every station"),
        (WIDE.replace("1950-12", "12/15/1950"), "write all dates alike"),
        ("year,month,A\n1950,12,1\n1950,13,2", "Line 3 has a date that does not exist"),
        ("WY,month,A\n1951,12,1\n1951,1,2", "water year"),
        ("year,month,A\n1950,12,1\n1950,1,2\n1950,9,3\n1951,10,4", "year changes in month 10"),
        ("site,year,Oct,Nov,Dec,Jan\nA,1950,1,2,3,4", "turn of the year"),
        (f"year,month,{','.join(map(str, range(1, 32)))}\n1950,1{',1.5' * 31}", "days of a month"),
        ("site,1950-01,1950-02,1950-03,1950-04\nA,1,2,3,4", "transpose"),
        ("date,hour,A\n1950-01-01,0,1\n1950-01-01,12,2", "both for 1950-01-01"),
        (long("date,site,flow,unit", "{y}-{m},{s},{v},u{m}"), "more than one 'unit'"),
        (WIDE.replace("\n", "\nlat,95,40\n", 1), "'A' has '95' for its 'lat'"),
    ],
    ids=short_id,
)
def test_tables_that_cannot_be_read_say_why(read, text, message):
    with pytest.raises(ValueError, match=f"gauges.csv as a table of stations.*{message}"):
        read(text)


@pytest.mark.parametrize("reader", [xwasp.read_stations, xwasp.read_index])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.xlsx", b"PK\x03\x04\x14"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1"),
        ("a.xls", b"<html><table>"),
    ],
)
def test_a_workbook_is_told_to_be_saved_as_csv(tmp_path, reader, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match="but a workbook; save the sheet as CSV"):
        reader(tmp_path / name)


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "tall"},
        {"time": 3},
        {"time": "A"},
        {"station": "x"},
        {"value": ["A"]},
        {"first_year": 5},
    ],
)
def test_bad_options_are_refused(read, options):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(options))}="):
        read(WIDE, **options)


def test_harmless_repeats_and_near_repeats_are_reported(read):
    with pytest.warns(UserWarning, match="Lines 5 and 7 are both for 'B' .* counted once"):
        check(read(LONG + "\n1950-12,B,20.0"))
    with pytest.warns(UserWarning, match="'B', 'b' differ only in case"):
        assert read(LONG + "\n1950-11,b,10").sizes["station"] == 3


def test_names_that_may_have_been_misread_are_reported(read):
    with pytest.warns(UserWarning, match="If '#A' is a station, put quotes"):
        read(long("site,date,flow", "{s},{y}-{m},{v}").replace("A", "#A"))
    check(read(long("site,date,flow", '"#{s}",{y}-{m},{v}')), ["#A", "#B"])
    with pytest.warns(UserWarning, match="garbled"):
        read(WIDE.replace("A", "São").encode().replace(b"B", b"\xff"))
    cyrillic = WIDE.replace("A", "Москва").encode("cp1251")
    with pytest.warns(UserWarning, match="garbled; pass the file's encoding="):
        read(cyrillic)
    check(read(cyrillic, encoding="cp1251"), ["Москва", "B"])


def test_rows_appended_in_another_encoding(read):
    first, _, last = LONG.replace("B", "Ávila").rpartition("\n")
    check(read(f"{first}\n".encode() + last.encode("cp1252")), ["A", "Ávila"])


@pytest.mark.parametrize(
    "text",
    [
        WIDE.replace("A,B", "A (m3/s),B [m³/s]"),
        WIDE.replace("\n", "\n,m3/s,m3/s\n", 1),
        WIDE.replace("\n", "\nUnits,m3/s,m3/s\n", 1),
        WIDE.replace("date,A,B", ",A,B\ndate,flow (m3/s),flow (m3/s)"),
        "# Units: m3/s\n" + WIDE,
        LONG.replace("flow", "flow (m3/s)"),
        long("date,site,flow,unit", "{y}-{m},{s},{v},m3/s"),
    ],
    ids=short_id,
)
def test_units(read, text):
    table = read(text)
    check(table)
    assert table.units == "m3/s"


def test_units_that_differ_stay_in_the_names(read):
    with pytest.warns(UserWarning, match="units differ"):
        table = read(WIDE.replace("A,B", "A (m3/s),B (cfs)"))
    check(table, ["A (m3/s)", "B (cfs)"])
    assert "units" not in table.attrs


def test_months_that_stations_stamp_on_different_days(read):
    check(read(LONG.replace(",A", "-01,A").replace(",B", "-31,B")))


def test_a_monthly_station_among_daily_ones_is_reported(read):
    days = pd.date_range("1950", "1950-12-31", name="date")
    frame = pd.DataFrame({"A": 1.5, "B": np.where(days.day == 1, 45.0, NAN)}, days)
    with pytest.warns(UserWarning, match="'B' have at most one value a month"):
        read(frame.to_csv())


PLACES = "code;Name;Latitude;Longitude\nB;Lower;36°30'S;111,25 W\nC;Other;0;0\nA;Upper;40,5;10\n"


@pytest.mark.parametrize("where", ["rows", "columns", "file", "frame", "above", "below"])
def test_coordinates(read, tmp_path, where):
    (tmp_path / "places.csv").write_text(PLACES, encoding="cp1252")
    cells = {"A": "Upper,40.5,10", "B": "Lower,-36.5,-111.25"}
    listing = f"station,name,lat,lon\nA,{cells['A']}\nB,{cells['B']}\n"
    frame = pd.DataFrame(
        {"name": ["Lower", "Upper"], "lat": [-36.5, 40.5], "lon": [-111.25, 10]}, ["B", "A"]
    )
    text, source = {
        "rows": (
            WIDE.replace("\n", "\nName,Upper,Lower\nLat,40.5,-36.5\nLong,10,-111.25\n", 1),
            None,
        ),
        "columns": (
            LONG.replace("station", "station,name,lat,lon")
            .replace(",A", ",A," + cells["A"])
            .replace(",B", ",B," + cells["B"]),
            None,
        ),
        "file": (WIDE, tmp_path / "places.csv"),
        "frame": (LONG, frame),
        "above": (listing + "\n" + WIDE, None),
        "below": (WIDE + "\n" + listing, None),
    }[where]
    table = read(text, coordinates=source)
    check(table)
    assert table.lat.values.tolist() == [40.5, -36.5]
    assert table.lon.values.tolist() == [10, -111.25]
    assert table["name"].values.tolist() == ["Upper", "Lower"]
    assert table.lat.units == "degrees_north"


def test_coordinates_of_ids_without_their_zeros_and_of_absent_stations(read):
    places = pd.DataFrame({"id": [7], "lat": [1.0], "lon": [2.0]})
    with pytest.warns(UserWarning, match="no coordinates, such as 'B'"):
        table = read(WIDE.replace("A", "007"), coordinates=places)
    np.testing.assert_array_equal(table.lat, [1, NAN])


def monthly_frame(start, end, scale=1.0):
    months = pd.date_range(start, end, freq="MS", name="date")
    values = np.random.default_rng(0).lognormal(0, 1.5, (months.size, 2)) * scale
    return pd.DataFrame(values.round(), months, pd.Index(["A", "B"], name="station"))


@pytest.mark.parametrize("form", ["%b-%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y"])
@pytest.mark.parametrize("order", ["wide", "newest first", "by date", "by station"])
def test_two_digit_years_of_over_a_century(read, form, order):
    frame = monthly_frame("1905-10", "2020-12", 5)
    text = {
        "wide": frame,
        "newest first": frame[::-1],
        "by date": frame.stack().rename("flow").reset_index().set_index("date"),
        "by station": frame.melt(ignore_index=False),
    }[order].to_csv(date_format=form)
    check(read(text, fill_value=[]), values=frame.values, start="1905-10")


@pytest.mark.parametrize(("first", "last"), [(1871, 1920), (1971, 2020), (1895, 2019)])
def test_other_two_digit_years_need_the_first_year(read, first, last):
    frame = monthly_frame(str(first), str(last))
    text = frame.to_csv(date_format="%b-%y")
    with pytest.raises(ValueError, match=r"two-digit years.*first_year="):
        read(text)
    with pytest.raises(ValueError, match="first_year=1900 is not the first year"):
        read(text, first_year=1900)
    check(read(text, first_year=first, fill_value=[]), values=frame.values, start=str(first))


def test_two_digit_years_of_stations_with_different_spans(read):
    frame = monthly_frame("1905-10", "2020-12")

    def text(first, last):
        rows = frame.melt(ignore_index=False)
        return rows[(rows.station == "A") | rows.index.year.isin(range(first, last))].to_csv(
            date_format="%b-%y"
        )

    table = read(text(1930, 1960), fill_value=[])
    np.testing.assert_array_equal(table.sel(station="B").dropna("time"), frame.B["1930":"1959"])
    with pytest.raises(ValueError, match="either century"):
        read(text(1906, 1915))
    with pytest.raises(ValueError, match="not in order"):
        read(frame.sample(frac=1, random_state=0).to_csv(date_format="%b-%y"))


@pytest.mark.parametrize("last", ["1907-12", "2020-12"])
def test_serial_dates_on_the_first_of_each_month(read, tmp_path, last):
    frame = monthly_frame("1905-10", last)
    serials = (frame.index - pd.Timestamp("1899-12-30")).days
    check(
        read(frame.set_axis(serials).to_csv(), fill_value=[]), values=frame.values, start="1905-10"
    )
    with pytest.raises(ValueError, match="serial numbers, such as 2101 for 1905-10-01"):
        xwasp.read_index(tmp_path / "gauges.csv")


@pytest.mark.parametrize("scale", [500, 1e6])
@pytest.mark.parametrize(
    ("separator", "mark"), [(",", ","), (";", "."), (";", "\u00a0"), (";", "'"), ("\t", ",")]
)
def test_thousands_separators(read, separator, mark, scale):
    frame = monthly_frame("1950", "1969", scale)
    frame.iloc[3, 0] = -1234
    text = frame.map(lambda value: f"{value:,.0f}".replace(",", mark)).to_csv(sep=separator)
    check(read(text), values=frame.values, start="1950")


def test_a_fill_value_holds_for_the_whole_table(read):
    frame = monthly_frame("1950", "1969", 100) * [1, 1e4]
    frame.iloc[5, 1] = -40  # Natural flows can be negative.
    frame.iloc[10:14, 0] = 99
    expected = frame.values.copy()
    frame.iloc[7] = -999
    expected[7] = NAN
    table = read(frame.to_csv())
    check(table, values=expected, start="1950")
    assert table.fill_value == [-999]

    frame.iloc[8, 0] = 99999  # Far too much for the creek, but not for the river.
    with pytest.raises(ValueError, match=r"99999 at 'A'.*fill_value=\[-999.0, 99999.0\]"):
        read(frame.to_csv())


def test_a_lone_negative_number_that_recurs_is_reported(read):
    frame = monthly_frame("1950", "1969", 100) + 0.5
    frame.iloc[3:5, 0] = -1
    with pytest.warns(UserWarning, match=r"only negative number.*fill_value=\[-1.0\]"):
        read(frame.to_csv())
    assert read(frame.to_csv(), fill_value=[-1.0]).isnull().sum() == 2


@pytest.mark.real_data
@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize(
    "file", ["flow_colorado", "flow_brazil_ons", "rain_india_subdiv", "rain_us_climdiv"]
)
def test_real_records_saved_as_tables(read, data_dir, file, layout):
    record = xr.load_dataset(data_dir / f"{file}.nc")[file[:4]].astype(float).round(2)
    frame = record.to_pandas() if layout == "wide" else record.to_dataframe()
    table = read(frame.to_csv(), value=None if layout == "wide" else record.name)
    check(table, map(str, record.station.values), record.values, start=record.time.values[0])
    if layout == "long" and "lat" in record.coords:
        np.testing.assert_allclose(table.lat, record.lat)


@pytest.mark.real_data
def test_colorado_as_a_spreadsheet_shows_it(read, data_dir):
    flow = xr.load_dataset(data_dir / "flow_colorado.nc").flow.astype(float)
    acre_feet = (flow * flow.time.dt.days_in_month * 86400 / 1233.48).round().to_pandas()
    text = acre_feet.map("{:,.0f}".format).to_csv(date_format="%b-%y", lineterminator="\r\n")
    check(read(text.encode("utf-8-sig")), acre_feet.columns, acre_feet.values, start="1905-10")
