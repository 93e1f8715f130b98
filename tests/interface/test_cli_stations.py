"""The commands on tables of stations, and the outlook's page."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.interface.outlook_files import synthetic_rain, write_index, xwasp_command
from xwasp._cli import main, publication
from xwasp._plot.outlook_page import draw_page

pytestmark = pytest.mark.slow

SOI, RAIN = synthetic_rain()
NAMES = ["=SUM(A1)", "São João", "$5 $6 creek", "0042", "noise"]
FLOW = RAIN.stack(station=["lon", "lat"], create_index=False)[:, 1:].round(2).drop_attrs()
PLACES = FLOW.coords
FLOW = FLOW.drop_vars(["lat", "lon"]).assign_coords(station=NAMES).rename("flow")


@pytest.fixture(autouse=True)
def pages(tmp_path, monkeypatch):
    """What each run would have drawn."""
    monkeypatch.chdir(tmp_path)
    write_index(SOI, "soi.csv")
    drawn = []
    monkeypatch.setattr(publication, "page_as_png", lambda page: drawn.append(page) or b"")
    return drawn


def save_wide(flow, path):
    table = flow.to_pandas()
    table.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig", index_label="date")


def read(path):
    return pd.read_csv(path, encoding="utf-8-sig", dtype={"station": str})


def titled(figure, start):
    return [ax for ax in figure.axes if ax.get_title().startswith(start)]


def test_a_spreadsheet_becomes_a_table_and_next_months_too(pages, capsys):
    save_wide(FLOW[:-1], "gauges.csv")
    assert xwasp_command("outlook gauges.csv -r flow --units m3/s -p soi.csv -l 3 4 -o run") == 0
    model = xwasp.Outlook(3, [3, 4])
    fit = SOI.wasp.fit(FLOW[:-1], model)
    table = read("run/outlook.csv")
    assert table.station[::2].tolist() == ["'=SUM(A1)", *NAMES[1:]]
    assert (table.target[0], table.units[0]) == ("3-month mean of flow", "m3/s")
    assert (table.first_month[1], table.last_month[1]) == ("2009-10", "2009-12")
    median = fit.issue(SOI, FLOW[:-1]).median("member").transpose("station", "lead")
    np.testing.assert_allclose(table["median"], median.values.ravel(), rtol=1e-5)
    assert read("run/skill.csv").has_skill[::2].tolist() == [1, 1, 1, 0, 0]

    (bars,) = titled(draw_page(pages[0]), "SON 2009")
    assert [label.get_text()[-1] == "*" for label in bars.get_yticklabels()] == [0, 0, 0, 1, 1]
    widths = [bar.get_width() for bar in bars.containers[0]]
    np.testing.assert_allclose(widths, table.probability_below[::2])

    # The columns come in another order, with a new gauge, and one is late.
    update = FLOW.copy()
    update[-1, 1] = np.nan
    save_wide(update[:, ::-1].reindex(station=[*NAMES[::-1], "new"], fill_value=1.5), "update.csv")
    capsys.readouterr()
    assert xwasp_command("predict run update.csv -o next") == 0
    warned = capsys.readouterr().err
    assert "does not know 'new'" in warned
    assert "1 of 5 stations ('São João')" in warned
    with pytest.warns(UserWarning, match="no value in the issue month"):
        median = fit.issue(SOI, update).median("member").transpose("station", "lead")
    np.testing.assert_allclose(read("next/outlook.csv")["median"], median.values.ravel(), rtol=1e-5)
    save_wide(FLOW[:, 1:], "fewer.csv")
    assert xwasp_command("predict run fewer.csv -o other") == 1
    assert "lacks 1 of the fit's stations" in capsys.readouterr().err


def test_a_long_table_with_coordinates_is_mapped(pages, capsys):
    located = FLOW.assign_coords(lat=PLACES["lat"].variable, lon=PLACES["lon"].variable)
    rows = xr.Dataset({"rain": located, "temp": located * 0 + SOI}).to_dataframe().reset_index()
    rows.to_csv("long.csv", index=False)
    assert xwasp_command("outlook long.csv") == 1
    assert "--response" in capsys.readouterr().err
    assert xwasp_command("outlook long.csv -r rain -p temp --spi -o run") == 0
    table = read("run/outlook.csv")
    assert table.lon.tolist() == PLACES["lon"].values.tolist()
    np.testing.assert_allclose(table.filter(like="drought").sum(axis=1), 1)
    assert "temp V0" in xwasp.load("run/fit.zarr").params.term

    figure = draw_page(pages[0])
    unskilled = table[table.has_skill == 0]
    assert 0 < len(unskilled) < len(table)
    for title in ("OND 2009", "Chance of drought", "Past skill"):
        (ax,) = titled(figure, title)
        (crosses,) = [marks for marks in ax.collections if marks.get_label() == "crossed out"]
        np.testing.assert_array_equal(crosses.get_offsets(), unskilled[["lon", "lat"]])
    assert len(titled(figure, "Past reliability")[0].get_legend().get_texts()) == 3


def test_daily_temperature_is_averaged_and_a_short_record_has_no_skill(pages, capsys):
    days = pd.date_range("1998-01-01", "2009-08-20")
    daily = pd.Series(np.random.default_rng(0).normal(5, 4, days.size).round(1), days)
    series = xr.DataArray(daily.values, {"time": days}, name="tas", attrs={"units": "degC"})
    series.to_netcdf("tas.nc")
    assert xwasp_command("outlook tas.nc --window 1 -o run") == 0
    printed = capsys.readouterr()
    assert "averaged to whole months; 2009-08 is unfinished" in printed.out
    assert "too short for a hindcast" in printed.err
    augusts = daily[:"2009-07"].resample("MS").mean()[7::12]
    table = read("run/outlook.csv")
    assert table.lower_tercile.item() == pytest.approx(augusts.quantile(1 / 3), 1e-5)
    assert not Path("run/skill.csv").exists()
    assert pages[0].is_temperature
    assert "has not been measured" in " ".join(draw_page(pages[0]).texts[-1].get_text().split())


def test_stations_in_netcdf_keep_the_names_and_places_that_it_holds_as_data():
    data = FLOW[-150:].drop_vars("station").to_dataset()
    data["site"] = ("station", np.char.encode(NAMES))
    data["lat"] = PLACES["lat"].variable
    data.to_netcdf("gauges.nc")
    assert xwasp_command("outlook gauges.nc -o run") == 0
    table = read("run/outlook.csv")
    assert table.site.tolist()[1:] == NAMES[1:]
    assert table.units.isna().all()
    assert table.lat.tolist() == data.lat.values.tolist()


def test_forecast_takes_yearly_tables_and_columns_as_predictors():
    table = xr.concat([FLOW, SOI.expand_dims(station=["soi"])], "station")
    save_wide(table.sel(time=slice("1994")), "flow_1980.csv")
    save_wide(table.sel(time=slice("1995", None))[:, ::-1], "flow_1995.csv")
    assert xwasp_command("forecast flow_*.csv -r flow -p soi -o run -q") == 0
    written = xr.load_dataset("run/forecast.zarr").flow
    assert written.station.values.tolist() == NAMES
    np.testing.assert_allclose(written, SOI.wasp.fit(FLOW).predict(SOI))


@pytest.mark.parametrize(
    "written",
    [
        lambda dates: dates.strftime("%b-%y"),
        lambda dates: (dates - pd.Timestamp("1899-12-16")).days,  # Serial numbers of the 15th.
    ],
    ids=["two-digit years", "serial dates"],
)
def test_the_advice_on_dates_is_a_flag_and_holds_next_month(written, capsys):
    table = FLOW[-150:, 1:3].to_pandas()
    table = table.set_axis(written(table.index)).rename_axis("date")
    table[:-1].to_csv("flow.csv")
    assert xwasp_command("outlook flow.csv -o run") == 1
    advice = shlex.split(re.search("--table-options '.*?'", capsys.readouterr().err)[0])
    assert main(["outlook", "flow.csv", "-o", "run", *advice, "--table-options", "{}"]) == 0
    table[-3:].to_csv("new.csv")
    assert xwasp_command("predict run new.csv -o next") == 0
    assert read("run/outlook.csv").issued[0] == "2009-08"
    assert read("next/outlook.csv").issued[0] == "2009-09"


def test_a_station_keeps_its_fitted_past_up_to_its_first_new_value():
    fit = FLOW[:-1].wasp.fit(FLOW[:-1], xwasp.Outlook(3, 2))
    update = FLOW[-30:].copy()
    update[:-1, 1:] = np.nan  # As from a long table, where only one station's rows go far back.
    xr.testing.assert_identical(fit.issue(update), fit.issue(FLOW))


def test_one_mistyped_year_does_not_set_the_issue_month(capsys):
    save_wide(FLOW[-150:], "flow.csv")
    text = Path("flow.csv").read_text(encoding="utf-8")
    Path("flow.csv").write_text(text.replace("2009-09", "2019-09"), encoding="utf-8")
    assert xwasp_command("outlook flow.csv -o run") == 1
    assert "ends in 2019-09, but has no value in the year before" in capsys.readouterr().err
    Path("flow.csv").write_text(text.replace("2009-09", "2009-11"), encoding="utf-8")
    assert xwasp_command("outlook flow.csv -o run") == 0
    assert "no values for 2009-10, just before the issue month" in capsys.readouterr().err
