"""Days, hours and months that are stamped at their end meet the step that they cover."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.inputs.sources import (
    ACCUM,
    DAILY,
    DAYS,
    HOURLY,
    HOURS,
    MONTHLY,
    MONTHS,
    accumulated_grib,
    daily_grib,
    era5_hours,
    errors,
    plain_monthly,
    without_attributes,
    yearly_starts,
)
from tests.support import no_compute

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAY_TOTALS = HOURLY.resample(time="D").sum()


@pytest.mark.parametrize("kind", ["avg", "max", "min"])
def test_gribs_daily_statistics_end_at_their_step(kind):
    x = daily_grib({"GRIB_stepType": kind})
    assert errors(x, DAILY) == [0] * 5
    assert errors(x.isel(step=2), DAILY) == [0]
    assert errors(x.isel(step=[0, 4]), DAILY) == [0, 0]
    in_hours = x.assign_coords(step=("step", [24, 48, 72, 96, 120], {"units": "hours"}))
    assert errors(in_hours, DAILY) == [0] * 5
    assert errors(x.wasp.set_axes(stamps="start"), DAILY.shift(time=1)) == [0] * 5


def test_moments_and_leads_moved_by_hand_stay():
    assert errors(daily_grib({"GRIB_stepType": "instant"}), DAILY.shift(time=1)) == [0] * 5
    x = daily_grib({"GRIB_stepType": "avg"})
    for hours in (24, 12):
        assert errors(x.assign_coords(step=x.step - np.timedelta64(hours, "h")), DAILY) == [0] * 5


@pytest.mark.slow
def test_results_are_not_moved_again(tmp_path):
    x = daily_grib({"GRIB_stepType": "avg", "units": "mm"})
    forecast = x.wasp.fit(DAILY, xwasp.DriftCorrection("mean")).predict(x)
    xwasp.write(forecast.assign_attrs(x.attrs), tmp_path / "forecast.zarr", progress=False)
    stored = xr.open_zarr(tmp_path / "forecast.zarr").rain
    for result in (forecast, without_attributes(forecast), forecast.drop_attrs(), stored):
        later = result.wasp.set_axes(start="time").isel(step=slice(1, None))
        assert errors(later, DAILY) == [0] * 4


def test_observations_that_copy_the_forecasts_steps():
    x = daily_grib({"GRIB_stepType": "avg"})
    y = daily_grib({})
    assert errors(x, y) == [0] * 5
    corrected = (x + 3).wasp.cross_validate(y, xwasp.DriftCorrection("mean"))
    assert errors(corrected, y) == errors(corrected, DAILY) == [0] * 5


def test_a_dataset_of_moments_and_means_is_queried():
    both = xr.Dataset({"t": daily_grib({"GRIB_stepType": "instant"})})
    both["mean"] = daily_grib({"GRIB_stepType": "avg"})
    with pytest.warns(UserWarning, match="end the periods of 'mean'"):
        both.wasp.cross_validate(DAILY, xwasp.Climatology())
    picked = both.wasp.cross_validate(DAILY, xwasp.DriftCorrection("mean"), predictors="mean")
    assert errors(picked, DAILY) == [0] * 5


@pytest.mark.parametrize(("units", "per_day"), [("seconds", 86400), ("minutes", 1440), ("days", 1)])
def test_lead_bounds_and_the_users_word(units, per_day):
    ends = np.arange(1, 6) * per_day
    x = daily_grib({}).assign_coords(step=ends).wasp.set_axes(lead_units=units)
    assert errors(x.wasp.set_axes(stamps="end"), DAILY) == [0] * 5

    def with_bounds(lower, upper):
        data = x.assign_coords(step=x.step.assign_attrs(bounds="edges")).to_dataset()
        return data.assign(edges=(("step", "side"), np.column_stack([lower, upper])))

    ending = with_bounds(ends - per_day, ends)
    with no_compute():
        scores = ending.chunk().wasp.skill(DAILY, "mae")
    assert not scores.mae.values.any()
    assert errors(ending.wasp.set_axes(stamps="start"), DAILY.shift(time=1)) == [0] * 5
    assert errors(with_bounds(ends, ends + per_day), DAILY.shift(time=1)) == [0] * 5
    with pytest.raises(ValueError, match="accumulated from its start"):
        with_bounds(0 * ends, ends).wasp.skill(DAILY)
    with pytest.warns(UserWarning, match="bounds 'edges' are not there"):
        ending.tp.wasp.skill(DAILY)


@pytest.mark.parametrize("with_zero", [True, False])
def test_totals_from_the_start_are_not_taken_for_amounts(with_zero):
    x = accumulated_grib(with_zero)
    calls = [
        lambda x: x.wasp.skill(DAILY),
        lambda x: x.wasp.fit(DAILY, xwasp.QuantileMapping()),
        lambda x: x.wasp.rainfall_indices(),
        lambda x: x.wasp.totals("day"),
        lambda x: x.wasp.anomalies().wasp.skill(DAILY),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"is accumulated.*deaccumulate\(\)"):
            call(x)
        with no_compute(), pytest.warns(UserWarning, match="may be accumulated"):
            call(x.chunk())
    described = x.drop_attrs(deep=False).assign_attrs(long_name="Rain accumulated since the start")
    with pytest.raises(ValueError, match="is accumulated"):
        described.wasp.skill(DAILY)


def test_totals_differenced_by_hand():
    x = accumulated_grib()
    for label in ("upper", "lower"):
        assert errors(x.diff("step", label=label).assign_attrs(ACCUM), DAILY) == [0] * 5
    some = x.diff("step").assign_attrs(ACCUM).isel(step=[0, 4])
    assert errors(some, DAILY) == errors(some.wasp.set_axes(stamps="end"), DAILY) == [0, 0]
    lazy = x.diff("step").assign_attrs(ACCUM).chunk()
    assert errors(lazy.wasp.set_axes(accumulated=False, stamps="end"), DAILY) == [0] * 5
    with pytest.raises(ValueError, match="is accumulated"):
        daily_grib({}).wasp.set_axes(accumulated=True).wasp.skill(DAILY)


@pytest.mark.parametrize("chunked", [False, True])
def test_era5s_hours_are_of_the_hour_before(chunked):
    x = era5_hours().chunk() if chunked else era5_hours()
    assert errors(x.wasp.totals("day"), DAY_TOTALS) == [0]
    # A gauge's hours are by custom stamped at their ends too.
    gauge = HOURLY.assign_coords(time=HOURS.shift(1))
    assert errors(x, gauge) == errors(gauge, x) == [0]
    assert x.wasp.anomalies().valid_time.equals(x.valid_time)

    beginnings = HOURLY.wasp.set_axes(stamps="start")
    assert errors(x.wasp.set_axes(stamps="end"), beginnings) == [0]
    with pytest.raises(ValueError, match="stamps each step at its end"):
        x.wasp.skill(beginnings)


def test_era5s_hours_summed_by_hand_stay():
    days = era5_hours().resample(valid_time="D", closed="right").sum(keep_attrs=True)
    assert errors(days, DAY_TOTALS) == [0]


def test_a_forecast_of_hours_keeps_their_stamps():
    x = era5_hours()
    forecast = x.wasp.fit(x, xwasp.Persistence(lead=1)).predict(x)
    np.testing.assert_array_equal(forecast.valid_time, HOURS.shift(2))
    np.testing.assert_array_equal(forecast, x)


def test_era5_lands_totals_at_midnight_are_of_the_day_before():
    hours = era5_hours(land=True)
    for x in (hours, hours.chunk()):
        with pytest.warns(UserWarning, match=r"accumulated.*deaccumulate\(\)"):
            x.wasp.totals("day")
    days = hours.sel(valid_time=hours.valid_time.dt.hour == 0)
    assert errors(days, DAY_TOTALS) == [0]
    assert errors(days.wasp.set_axes(stamps="start"), DAY_TOTALS.shift(time=1)) == [0]

    unknown = days.drop_encoding()
    with pytest.warns(UserWarning, match="may stamp each day at its end"):
        unknown.wasp.skill(DAY_TOTALS)
    assert errors(unknown.wasp.set_axes(stamps="end"), DAY_TOTALS) == [0]
    starts = ("valid_time", DAY_TOTALS.time.values)
    from_grib = unknown.assign_coords(time=starts, step=np.timedelta64(24, "h"))
    assert errors(from_grib, DAY_TOTALS) == [0]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    ("y", "ends"),
    [
        (MONTHLY, MONTHS.shift(1)),
        (MONTHLY, MONTHS + pd.offsets.MonthEnd()),
        (DAILY, DAYS.shift(1)),
        (DAILY, DAYS + pd.Timedelta(hours=33)),
        (HOURLY, HOURS.shift(1)),
        (MONTHLY[11::3], MONTHS[11::3].shift(3, "MS")),
        (MONTHLY[9::12], MONTHS[9::12] + pd.offsets.MonthEnd(12)),
    ],
)
def test_the_user_says_that_a_series_is_stamped_at_the_end(y, ends, calendar):
    x = y.assign_coords(time=ends.where(ends.strftime("%m%d") != "0229", ends.shift(-1, "D")))
    x = x.convert_calendar(calendar).wasp.set_axes(stamps="end")
    assert errors(x, y) == errors(x.wasp.set_axes(stamps="end"), y) == [0]


def test_the_users_word_overrules_bounds():
    x = MONTHLY.assign_coords(time=("time", MONTHS.shift(1), {"bounds": "edges"})).to_dataset()
    x["edges"] = (("time", "side"), np.column_stack([MONTHS, MONTHS.shift(1)]))
    assert errors(x, MONTHLY) == errors(x.wasp.set_axes(stamps="end"), MONTHLY) == [0]
    assert errors(x.wasp.set_axes(stamps="start"), MONTHLY.shift(time=1)) == [0]


def test_a_models_means_from_february_to_january_are_queried():
    x = MONTHLY.assign_coords(time=MONTHS.shift(1)).convert_calendar("noleap")
    with pytest.warns(UserWarning, match="as CESM does"):
        x.assign_attrs(cell_methods="time: mean").wasp.spi(1)


def test_bad_words_are_refused():
    for option in ({"stamps": "middle"}, {"first_lead": 2}, {"accumulated": "yes"}):
        with pytest.raises(ValueError, match="is unknown"):
            DAILY.wasp.set_axes(**option)
    with pytest.raises(ValueError, match="first_lead= needs a lead"):
        DAILY.wasp.set_axes(first_lead=1)
    with pytest.raises(ValueError, match="needs dates"):
        DAILY.assign_coords(time=range(730)).wasp.set_axes(stamps="end")


@pytest.mark.parametrize(
    ("y", "calendar", "evidence"),
    [
        (MONTHLY, "standard", "cell_methods"),
        (MONTHLY, "noleap", None),
        (DAILY, "standard", "cell_methods"),
        (DAILY, "standard", "bounds"),
        (DAILY[5:-5], "noleap", "bounds"),
    ],
)
def test_a_models_ends_without_their_bounds_are_queried(y, calendar, evidence):
    x = y.assign_coords(time=y.indexes["time"].shift(1)).convert_calendar(calendar)
    if evidence == "cell_methods":
        x = x.assign_attrs(cell_methods="time: mean")
    if evidence == "bounds":
        x.time.attrs["bounds"] = "edges"
        x.time.encoding["units"] = "days since 2001-01-01"
    with pytest.warns(UserWarning, match="at its end, as CESM does"):
        x.wasp.skill(y)
    assert errors(x.wasp.set_axes(stamps="end"), y) == [0]

    if evidence == "bounds":  # Bounds that begin at the stamps leave no doubt.
        index = x.indexes["time"]
        edges = (("time", "side"), np.column_stack([index, index.shift(1, "D")]))
        assert errors(x.to_dataset().assign(edges=edges), DAILY.shift(time=1)) == [0]


def test_leads_that_cf_says_cover_periods_are_queried():
    days = daily_grib({"cell_methods": "step: sum"})
    ends = ("lead", [30, 61, 92], {"units": "days", "bounds": "edges"})
    months = plain_monthly(yearly_starts(11)).assign_coords(lead=ends)
    for x, y in ((days, DAILY), (months, MONTHLY)):
        with pytest.warns(UserWarning, match="may end the steps"):
            x.wasp.skill(y)
        assert not any(errors(x.wasp.set_axes(stamps="end"), y))
