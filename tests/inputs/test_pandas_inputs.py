"""DataFrames and Series give what the same numbers give as xarray's objects. Data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.inputs.forms import suggested
from xwasp import WaspAccessor

STATIONS = ["09380000", "São João", "=A"]
TIME = pd.date_range("1980", periods=300, freq="MS")
_rng = np.random.default_rng(0)
X = xr.Dataset({name: ("time", _rng.normal(size=300)) for name in ("a", "b")}, {"time": TIME})
Y = xr.DataArray(
    _rng.gamma(4, 10, (300, 3)).round() + 10 * np.exp(X.a.values[:, None] / 2).round(),
    {"time": TIME, "station": STATIONS},
)
Y[5, 1] = np.nan


same = xr.testing.assert_equal


def flat(frame, index="date"):
    return frame.rename_axis(index).reset_index()


FORMS = {
    "dates": lambda frame: frame,
    "periods": lambda frame: frame.to_period("M"),
    "time zone": lambda frame: frame.tz_localize("Australia/Sydney"),
    "newest first": lambda frame: frame[::-1],
    "date column": flat,
    "oddly named column": lambda frame: flat(frame, "Zeit").iloc[:, ::-1],
    "period column": lambda frame: flat(frame.to_period("M")),
    "ISO text": lambda frame: flat(frame.set_axis(frame.index.strftime("%Y-%m"))),
    "date objects": lambda frame: frame.set_axis(frame.index.date),
    "year and month": lambda frame: frame.assign(Year=TIME.year, Month=TIME.month).reset_index(
        drop=True
    ),
    "year and month levels": lambda frame: frame.set_axis(
        pd.MultiIndex.from_arrays([TIME.year, TIME.month], names=["year", "month"])
    ),
    "nullable": lambda frame: frame.convert_dtypes(),
    "objects": lambda frame: frame.convert_dtypes().astype(object),
}
LONG_FORMS = {
    "levels": lambda frame: frame.stack(),
    "levels swapped": lambda frame: frame.stack().dropna().swaplevel().rename_axis([None, None]),
    "columns": lambda frame: flat(frame).melt("date"),
    "categories": lambda frame: (
        flat(frame).melt("date", var_name="river").astype({"river": "category"})
    ),
    "station index": lambda frame: flat(frame).melt("date").assign(flag="A").set_index("station"),
    "two rows of names": lambda frame: frame.stack().to_frame("value").unstack(),
}


@pytest.fixture(scope="module")
def hindcast():
    return X.wasp.cross_validate(Y, xwasp.WASP(lead=1))


@pytest.mark.parametrize("form", [*FORMS, *LONG_FORMS])
def test_each_form_of_a_response(form):
    model = xwasp.Outlook(window=3, lead=3)
    target = model.target((FORMS | LONG_FORMS)[form](Y.to_pandas()))
    same(target.sortby("time").sel(station=STATIONS), model.target(Y))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_predictors(form):
    bands = WaspAccessor(FORMS[form](X.to_pandas())).decompose(levels=2)
    same(bands.sortby("time"), X.wasp.decompose(levels=2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda x, y: x.fit(y).params,
        lambda x, y: x.fit(y=y, predictors="b").params,
        lambda x, y: x.cross_validate(y, xwasp.Persistence(lead=1)),
        lambda x, y: x.fit_folds(y),
        lambda x, y: x.transform(y),
        lambda x, y: x.select(y),
    ],
)
def test_operations_on_predictors_and_a_response(call):
    same(call(WaspAccessor(X.to_pandas()), Y.to_pandas()), call(X.wasp, Y))


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", [lambda y: y.spi(3), lambda y: y.anomalies(), lambda y: y.totals("year")]
)
def test_operations_on_one_quantity_take_columns_as_stations(call):
    same(call(WaspAccessor(Y.to_pandas())), call(Y.wasp))


@pytest.mark.slow
def test_observations_and_references(hindcast):
    frame = Y.to_pandas().iloc[:, ::-1]
    expected = hindcast.wasp.skill(Y, reference=Y.shift(time=1))
    same(hindcast.wasp.skill(frame, reference=frame.shift()), expected)
    same(WaspAccessor(hindcast.to_pandas()).skill(frame, reference=frame.shift()), expected)
    same(
        hindcast.wasp.skill(frame, reference=frame.mean()),
        hindcast.wasp.skill(Y, reference=Y.mean("time")),
    )
    same(hindcast.wasp.compare(frame, frame.shift()), hindcast.wasp.compare(Y, Y.shift(time=1)))
    ensemble = X.wasp.cross_validate(Y, xwasp.Climatology(members=10))
    for name in ("probabilities", "reliability", "pit"):
        same(getattr(ensemble.wasp, name)(frame), getattr(ensemble.wasp, name)(Y))


def test_columns_take_the_dim_and_the_labels_of_the_forecast(hindcast):
    numbered = {"gauge": [7, 12, 9]}
    forecast = hindcast.rename(station="gauge").assign_coords(numbered)
    skill = forecast.wasp.skill(Y.to_pandas().set_axis(["7", "12", "9"], axis=1))
    same(skill, forecast.wasp.skill(Y.rename(station="gauge").assign_coords(numbered)))


def test_series_and_a_column_as_the_response():
    y = Y.isel(station=0, drop=True).rename("flow")
    expected = X.a.wasp.fit(y).predict(X.a)
    fit = WaspAccessor(X.a.to_series()).fit(y.to_series())
    xr.testing.assert_identical(fit.predict(X.a.to_series()), expected)
    table = X.assign(flow=y).to_pandas()
    same(WaspAccessor(table).fit("flow", predictors="a").predict(table), expected)


def test_a_long_table_gives_each_station_its_own_predictors():
    x = Y.shift(time=1).to_dataset(name="before").assign(lat=("station", [1.0, 2.0, 3.0]))
    same(
        WaspAccessor(x.to_dataframe()).fit(Y.to_pandas()).params,
        x.set_coords("lat").wasp.fit(Y).params,
    )


def test_dtype_units_and_coordinates_are_kept():
    table = Y.assign_coords(lat=("station", [1.0, 2.0, 3.0])).to_dataframe("rain")
    table = table.astype({"rain": "Float32"})
    table.attrs["units"] = "mm"
    anomalies = WaspAccessor(table).anomalies()
    assert (anomalies.dtype, anomalies.units, anomalies.name) == ("float32", "mm", "rain")
    assert anomalies.lat.values.tolist() == [1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("store", ["fit.nc", "fit.zarr"])
def test_names_last_through_save_load_issue_and_write(tmp_path, store):
    model = xwasp.Outlook(window=3, lead=3)
    x = X.to_pandas()
    y = Y.to_pandas()
    WaspAccessor(x[:280]).fit(y[:280], model).save(tmp_path / store)
    issued = xwasp.load(tmp_path / store).issue(x, observed=y.iloc[:, ::-1])
    same(issued, X.isel(time=slice(280)).wasp.fit(Y[:280], model).issue(X, observed=Y))
    xwasp.write(issued, tmp_path / "issue.zarr")
    assert xr.open_zarr(tmp_path / "issue.zarr").station.values.tolist() == STATIONS


@pytest.mark.slow
def test_a_record_that_forecasts_itself():
    y = Y.to_pandas()
    model = xwasp.Outlook(lead=1)
    same(WaspAccessor(y).fit(y, model).issue(y), Y.wasp.fit(Y, model).issue(Y))


@pytest.mark.slow
def test_a_raw_forecast_of_rain_has_stations_as_columns():
    days = {"time": pd.date_range("2000", periods=1500), "station": STATIONS}
    raw, rain = (xr.DataArray(_rng.gamma(0.5, scale, (1500, 3)), days) for scale in (3, 6))
    model = xwasp.QuantileMapping()
    fit = WaspAccessor(raw.to_pandas()).fit(rain.to_pandas(), model)
    same(fit.predict(raw.to_pandas()), raw.wasp.fit(rain, model).predict(raw))


@pytest.mark.slow
def test_the_columns_that_verify_a_hindcast_of_indices_are_indices():
    data = xwasp.datasets.decadal().sel(predictor=["nino34", "tbv"])
    table = data.observed.transpose(..., "predictor").to_pandas()
    model = xwasp.DriftCorrection()
    same(
        data.hindcast.wasp.fit(table, model).predict(data.hindcast),
        data.hindcast.wasp.fit(data.observed, model).predict(data.hindcast),
    )


@pytest.mark.slow
def test_observed_indices_beside_a_response_at_stations():
    data = xwasp.datasets.decadal().sel(predictor=["nino34", "tbv"])
    hindcast = xwasp.multi_model_mean(data.hindcast)
    rain = data.rain.stack(station=["lat", "lon"], create_index=False).dropna("station", how="all")
    rain = rain.isel(station=[0, 1, 2]).drop_vars(["lat", "lon"]).assign_coords(station=STATIONS)
    table = rain.to_pandas()
    table.attrs = rain.attrs
    indices = data.observed.transpose(..., "predictor").to_pandas()
    fit = hindcast.wasp.fit(table, xwasp.HLC(), observed=indices)
    expected = hindcast.wasp.fit(rain, xwasp.HLC(), observed=data.observed)
    same(fit.predict(hindcast, indices), expected.predict(hindcast, data.observed))


@pytest.mark.slow
def test_figures_take_tables():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ensemble = X.wasp.cross_validate(Y, xwasp.Climatology(members=10))
    heights = []
    for y in (Y, Y.to_pandas()):
        ax = pyplot.subplots()[1]
        ensemble.wasp.plot.pit_histogram(y, ax=ax)
        heights.append([bar.get_height() for bar in ax.patches])
        pyplot.close(ax.figure)
    assert heights[0] and heights[0] == heights[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.reset_index(drop=True), "y has no dates"),
        (lambda y: y.T, "y has no dates"),
        (lambda y: y[:0], "y is empty"),
        (lambda y: y.set_axis(["A", "B", "A"], axis=1), "several columns named 'A'"),
        (lambda y: pd.concat([y.stack(), y.stack()[:1]]), "several rows for 1980-01-01.*09380000"),
        (lambda y: flat(y.set_axis(TIME.strftime("%d/%m/%Y"))), "text such as '01/01/1980'"),
        (lambda y: y.astype(str), "not numeric"),
    ],
)
def test_tables_that_cannot_be_used_say_why(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        X.wasp.fit(change(Y.to_pandas()))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y.to_pandas().assign(remark="none"), "not numeric"),
        (Y.to_dataframe("flow").assign(stage=1.0).reset_index(), "several columns of values"),
        (Y.to_dataset("station"), "if each is a station"),
        (Y.to_dataset("station").assign(crs=0), "if each is a station"),
    ],
)
def test_the_advice_works(y, message):
    y = suggested(lambda: X.wasp.fit(y), message, y=y)
    same(X.wasp.fit(y).params, X.wasp.fit(Y).params)


def test_the_advice_for_a_dataset_of_stations_keeps_their_units():
    y = xr.Dataset(
        {name: Y.sel(station=name, drop=True).assign_attrs(units="mm") for name in STATIONS}
    )
    assert suggested(lambda: X.wasp.fit(y), "if each is a station", y=y).units == "mm"


def test_a_station_may_be_called_gauge():
    y = Y.to_pandas().rename(columns={"=A": "gauge"})
    assert WaspAccessor(y).anomalies().station.values.tolist() == list(y.columns)
