"""No gauge is taken for an id, a date or a flag, and none of those for a gauge. All synthetic."""

import numpy as np
import pandas as pd
import pytest

import xwasp
from xwasp import WaspAccessor

pytestmark = pytest.mark.filterwarnings("error")

TIME = pd.date_range("1990", periods=120, freq="MS", name="date")
ROW = np.arange(120)
FLOW = np.random.default_rng(0).gamma(2, 30, 120).round(1)
WEIR = pd.DataFrame({"Weir": FLOW[::-1]}, TIME)


@pytest.fixture
def read(tmp_path):
    def write_and_read(frame, **options):
        frame.to_csv(tmp_path / "gauges.csv")
        return xwasp.read_stations(tmp_path / "gauges.csv", **options)

    return write_and_read


def as_passed(frame):
    return WaspAccessor(frame).totals("month")


def check(table, frame):
    assert table.station.values.tolist() == list(frame)
    np.testing.assert_allclose(table, frame)


GAUGES = {
    "whole numbers": ("Gauge", FLOW.round().astype(int)),
    "mostly dry": ("Site", np.where(ROW == 50, 3.5, 0)),
    "always dry": ("Gauge", np.zeros(120, int)),
    "just opened": ("Site", np.where(ROW > 115, FLOW, np.nan)),
    "like years": ("Lands End", 1100 + FLOW),
    "empty": ("Lands End", np.full(120, np.nan)),
    "Week": ("Week", FLOW),
    "No": ("No", ROW + 5),
}


@pytest.mark.parametrize("case", GAUGES)
def test_a_gauge_is_one_whatever_its_name(read, case):
    name, values = GAUGES[case]
    frame = WEIR.assign(**{name: values})[[name, "Weir"]]
    check(read(frame), frame)
    check(as_passed(frame), frame)


def test_ids_of_records_that_follow_each_other(read):
    frame = WEIR.assign(site=np.where(ROW < 60, 101, 102))
    for table in (read(frame), as_passed(frame)):
        assert table.station.values.astype(str).tolist() == ["101", "102"]
        np.testing.assert_allclose(table.sum("station"), WEIR.Weir)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *[(name, ROW + 1) for name in ("No.", "S.No", "OBJECTID", "Unnamed: 0")],
        *[(f"Weir {word}", ROW % 3) for word in ("QCode", "Qual", "Grade", "Flags", "Code")],
        ("Interpolation Type", 603),
        ("hour", 9),
        ("Julian", TIME.day_of_year),
        ("days", TIME.days_in_month),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_numbers_that_are_no_gauge(read, name, values):
    table = read(WEIR.assign(**{name: values}))
    check(table, WEIR)
    assert table.skipped_columns == name


@pytest.mark.parametrize(
    "extra",
    [{"Unnamed: 0": ROW}, {"index": ROW}, {"lat": 3.0, "lon": 5.0}, {"WY": TIME.year + 1}],
)
def test_columns_of_a_frame_that_are_no_gauge(extra):
    check(as_passed(WEIR.assign(**extra)), WEIR)


def test_a_gauge_with_units_in_its_cells_is_not_skipped(read):
    with pytest.raises(ValueError, match="m3/s' where a number should be"):
        read(WEIR.assign(Cameo=[f"{value} m3/s" for value in FLOW]))


def test_the_column_advised_is_not_a_code(read):
    with pytest.raises(ValueError, match="value='Weir'"):
        read(WEIR.assign(station="A", QN=ROW % 2)[["station", "QN", "Weir"]])


def test_a_frame_with_months_across_is_refused():
    frame = pd.DataFrame(FLOW.reshape(10, 12), range(1990, 2000), TIME[:12].strftime("%b"))
    with pytest.raises(ValueError, match="a column for each month"):
        WaspAccessor(frame).anomalies()


def test_a_long_frame_is_not_advised_to_drop_its_stations():
    frame = pd.concat([WEIR.assign(code=1), 2 * WEIR.assign(code=1)])
    with pytest.raises(ValueError, match=r"rename\(columns={'code': 'station'}\)"):
        as_passed(frame)
    table = as_passed(frame.rename(columns={"code": "station"}))
    np.testing.assert_allclose(table.sel(station=2), 2 * WEIR.Weir)


def test_one_storm_of_99_is_not_masked_unasked(read):
    rain = (WEIR / 8).round(1).clip(upper=26)
    rain.iloc[3] = 99
    with pytest.raises(ValueError, match="99 at 'Weir' could be a value"):
        read(rain)
    check(read(rain, fill_value=[]), rain)


@pytest.mark.parametrize("codes", [[8888, 8888], [-7777], [-777, -555]])
def test_unusual_fill_values_are_reported(read, codes):
    frame = WEIR.copy()
    frame.iloc[3 : 3 + len(codes), 0] = codes
    fills = sorted(set(map(float, codes)))
    with pytest.warns(UserWarning, match="far from") as caught:
        read(frame)
    assert f"fill_value={fills}" in str(caught[0].message)
    check(read(frame, fill_value=fills), frame.mask(frame.isin(codes)))
