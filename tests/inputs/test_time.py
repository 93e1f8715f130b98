"""Each way of labelling time gives the result of clean input, or an error whose fix works."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.inputs.forms import (
    MODEL,
    assert_same_values,
    decimal_years,
    mid_month,
    month_end,
    on_calendar,
    results,
    stamped,
    suggested,
)
from tests.support import assert_same, no_compute, small_problem
from xwasp._labels.timeline import read_timeline

X, Y = small_problem(own=True)
MONTHS = X.indexes["time"]
DAYS = pd.date_range("2003-12-01", periods=144)  # With 29 February.
YEARS = pd.date_range("1870", periods=144, freq="YS")


@cache
def clean():
    return results(X, Y)


def by_day_of_year(time):
    return np.asarray(time.year + (time.day_of_year - 1) / (365 + time.is_leap_year))


def counted(values, units, **attrs):
    return lambda data: stamped(data, values, units=units, **attrs)


def at(stamps):
    return lambda data: data.assign_coords(time=stamps)


def a_hair_early(time):
    return time - pd.to_timedelta(np.arange(time.size) % 2, "ms")


MONTHLY = {
    "middle": at(mid_month(MONTHS)),
    "end": at(month_end(MONTHS)),
    "last instant": at(MONTHS.to_period().to_timestamp(how="end")),
    "a hair early": at(a_hair_early(MONTHS)),
    "periods": at(MONTHS.to_period()),
    "local midnight": at(MONTHS.tz_localize("Etc/GMT-10")),
    "python dates": at(MONTHS.date),
    "text": at(MONTHS.strftime("%Y-%m").to_numpy(str)),
    "decimal start": at(decimal_years(MONTHS, 0)),
    "decimal middle": at(decimal_years(MONTHS)),
    "decimal rounded": at(decimal_years(MONTHS, 0).round(2).astype(np.float32)),
    "decimal first day": at(by_day_of_year(MONTHS)),
    "decimal last day": at(by_day_of_year(month_end(MONTHS))),
    "noleap": at(on_calendar(mid_month(MONTHS), "noleap")),
    "360_day": at(on_calendar(MONTHS, "360_day")),
    "julian": at(on_calendar(MONTHS, "julian")),
    "months since": counted(240.5 + np.arange(144), "months since 1960-01-01", calendar="360"),
    "days since": counted((MONTHS - pd.Timestamp("1800")).days, "days since 1800-1-1 00:00:00"),
    "360 days since": counted(15 + 30 * np.arange(144), "days since 1980-1-1", calendar="360_day"),
    "valid_time": lambda data: data.rename(time="valid_time"),
    "T": lambda data: data.rename(time="T"),
    "date": lambda data: data.rename(time="date"),
    "by type": lambda data: data.rename(time="when"),
    "by attribute": lambda data: stamped(data, decimal_years(MONTHS), axis="T").rename(time="n"),
    "scalar time": lambda data: data.rename(time="valid_time").assign_coords(
        time=MONTHS[0], step=np.timedelta64(0, "ns"), number=0
    ),
    "reversed": lambda data: data.isel(time=slice(None, None, -1)),
    "shuffled": lambda data: data.isel(time=np.random.default_rng(0).permutation(144)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x_form", "y_form"), [*zip(MONTHLY, np.roll([*MONTHLY], 11), strict=True)]
)
def test_each_monthly_form_on_either_input_beside_another(x_form, y_form):
    assert_same_values(results(MONTHLY[x_form](X), MONTHLY[y_form](Y)), clean())


@pytest.mark.slow
@pytest.mark.parametrize("form", ["middle", "decimal middle", "noleap", "months since", "T"])
def test_a_saved_fit_takes_other_labels_than_it_was_trained_on(form, tmp_path):
    relabel = MONTHLY[form]
    relabel(X).wasp.fit(relabel(Y), MODEL).save(tmp_path / "fit.nc")
    fit = xwasp.load(tmp_path / "fit.nc")
    assert_same_values(fit.predict(MONTHLY["end"](X)), clean()["predict"])
    latest = relabel(X)
    latest = latest.isel({latest.a.dims[0]: [-1]})
    assert_same_values(fit.predict(latest), clean()["predict"].isel(time=[-1]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "stamp", [mid_month, month_end, decimal_years, lambda time: on_calendar(time, "360_day")]
)
def test_forecasts_past_the_record_are_stamped_like_it(stamp):
    x = stamped(X, stamp(MONTHS))
    found = x.wasp.fit(Y, MODEL).predict(x).time.values
    expected = np.asarray(stamp(MONTHS.shift(2)))
    assert np.allclose(found, expected) if found.dtype.kind == "f" else (found == expected).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x_stamps", "y_stamps"),
    [
        (DAYS + pd.Timedelta("9h"), DAYS + pd.Timedelta("12h")),
        (DAYS, DAYS + pd.Timedelta("9h")),
        (DAYS.tz_localize("Etc/GMT-10"), DAYS),
        (by_day_of_year(DAYS), on_calendar(DAYS, "standard")),
        (YEARS.year, YEARS + pd.DateOffset(months=6)),
        (YEARS + pd.offsets.YearEnd(0), YEARS.year.astype(np.float32)),
        (YEARS.year + 0.5, YEARS.year),
        (on_calendar(YEARS, "noleap"), YEARS.year),
        (on_calendar(MONTHS, "noleap", -1979), decimal_years(MONTHS) - 1979),
        (on_calendar(MONTHS, "standard", -1130), on_calendar(MONTHS, "360_day", -1130)),
        (on_calendar(MONTHS, "noleap", 900), np.arange("2880", "2892", dtype="M8[M]")),
        (pd.date_range("2000", periods=144, freq="6h"),) * 2,
        (pd.date_range("2000", periods=144, freq="30D"),) * 2,
        (pd.date_range("2000-12", periods=144, freq="QS-DEC"),) * 2,
    ],
)
def test_other_steps_and_eras(x_stamps, y_stamps):
    assert_same_values(results(at(x_stamps)(X), at(y_stamps)(Y)), clean())


@pytest.mark.slow
def test_a_fit_outside_the_nanosecond_range_is_saved(tmp_path):
    relabel = at(on_calendar(MONTHS, "noleap", -1500))
    assert_same_values(results(relabel(X), relabel(Y), tmp_path), clean())


def test_days_are_paired_by_date_across_calendars():
    standard = stamped(Y, DAYS)
    noleap = standard.convert_calendar("noleap")
    assert noleap.wasp.skill(standard, "rmse").rmse.max() == 0
    with pytest.warns(UserWarning, match="2004-02-29.* not in the noleap calendar"):
        assert standard.wasp.skill(noleap, "rmse").rmse.max() == 0


@pytest.mark.slow
def test_360_day_days_are_refused_beside_real_ones():
    x = stamped(X, xr.date_range("2003-12-01", periods=144, calendar="360_day")).rename(time="T")
    y = stamped(Y, DAYS)
    x = suggested(lambda: x.wasp.fit(y), "days do not correspond", x=x)
    assert (x.wasp.fit(y).params.status == 0).all()


def series_on(stamps, **attrs):
    return stamped(xr.DataArray(np.zeros(len(stamps)), dims="time"), stamps, **attrs)


@pytest.mark.parametrize(
    ("first", "origin"),
    [(0, "1960/07/01"), (0.5, "1960-06-30"), (0, "1960-07-31"), (0.5, "1960-7")],
)
def test_months_since_any_day(first, origin):
    time = read_timeline(series_on(first + np.arange(3), units=f"months since {origin}"))
    assert str(time) == "1960-07-01 to 1960-09-01"


def test_decimal_years_without_leap_days_are_refused():
    with pytest.raises(ValueError, match="366 days"):
        read_timeline(series_on(1951 + np.arange(1000) / 365))


def test_new_decimal_years_name_the_right_days():
    days = pd.date_range("2000", "2004-12-31")
    years = np.asarray(days.year + (days.day_of_year - 1) / (365 + days.is_leap_year))
    time = read_timeline(series_on(years[days.month != 1]))
    np.testing.assert_allclose(time.filled().stamps, years[31:], rtol=0, atol=1e-9)


def test_half_day_leads_verify_on_their_own_day():
    y = stamped(Y, DAYS + pd.Timedelta("9h"))
    valid = xr.DataArray(np.arange(0, 120, 5)[:, None] + np.arange(4), dims=("S", "L"))
    forecast = y.isel(time=valid).drop_vars("time").assign_coords(S=DAYS[:120:5])
    for leads in (
        ("L", np.arange(4) + 0.5, {"units": "days"}),
        pd.to_timedelta(range(12, 96, 24), "h"),
    ):
        leads = leads if isinstance(leads, tuple) else ("L", leads)
        assert forecast.assign_coords(L=leads).wasp.skill(y, "rmse").rmse.max() == 0


def with_bounds(data, calendar="noleap", side=1):
    edges = on_calendar(pd.date_range("1980", periods=145, freq="MS"), calendar)
    bounds = np.column_stack([edges[:-1], edges[1:]])
    data = stamped(data, bounds[:, side], bounds="time_edges")
    data.time.encoding["units"] = "days since 1980-01-01"
    return data.assign(time_edges=(("time", "side"), bounds))


@pytest.mark.slow
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("options", [{}, {"decode_times": False}, {"decode_coords": "all"}])
def test_bounds_say_which_month_a_stamp_means(side, options, tmp_path):
    with_bounds(X, side=side).to_netcdf(tmp_path / "x.nc")
    x = xr.load_dataset(tmp_path / "x.nc", **options)
    assert_same_values(results(x, Y), clean())
    assert_same_values(results(X, with_bounds(Y.to_dataset(), side=side)), clean())
    by_name = x.assign(rain=Y.variable).wasp.cross_validate("rain", MODEL, 3, predictors=["a", "b"])
    assert_same_values(by_name, clean()["cross_validate"])


@pytest.mark.slow
def test_days_stamped_at_the_next_midnight():
    bounds = np.column_stack([DAYS, DAYS.shift(1)])
    x = stamped(X, bounds[:, 1], bounds="time_bnds").assign(time_bnds=(("time", "nv"), bounds))
    assert_same_values(results(x, stamped(Y, DAYS)), clean())


@pytest.mark.slow
@pytest.mark.parametrize(("side", "choice"), [(1, 0), (0, 1)])
def test_month_ends_without_their_bounds_are_refused(side, choice):
    y = with_bounds(Y.to_dataset(), side=side).rain
    y = suggested(lambda: X.wasp.fit(y), "stamp each month at its end", choice, y=y)
    assert_same_values(results(X, y), clean())


def test_lazy_bounds_are_read_and_nothing_else_is():
    x = with_bounds(X).chunk()
    with no_compute():
        held_out = x.wasp.cross_validate(Y, MODEL, 3)
    assert_same_values(held_out.compute(), clean()["cross_validate"])
    assert x["time_edges"].chunks


def test_monthly_means_of_model_days_are_not_taken_for_month_ends():
    days = xr.date_range("1980", periods=730, calendar="noleap")
    daily = xr.DataArray(np.arange(730.0), {"time": ("time", days, {"bounds": "time_bnds"})})
    daily.time.encoding["units"] = "days since 1980-01-01"
    assert daily.resample(time="MS").mean().wasp.decompose().sizes["time"] == 24


@pytest.mark.slow
def test_missing_stamps_are_left_out_with_a_warning():
    lost = np.isin(np.arange(144), [0, 50, 51])
    with pytest.warns(UserWarning, match="3 of x's 'time' stamps are missing"):
        found = results(stamped(X, MONTHS.where(~lost)), Y)
    assert_same_values(found, results(X.isel(time=~lost), Y))


@pytest.mark.slow
@pytest.mark.parametrize("kept", [np.arange(144) // 10 != 5, MONTHS.month.isin([12, 1, 2])])
def test_missing_months_are_a_gap(kept):
    kept = kept | np.isin(np.arange(144), [0, 143])
    found = results(X.isel(time=kept), Y)
    expected = results(X.where(xr.DataArray(kept, {"time": MONTHS})), Y)
    for name, result in found.items():
        labels = {"time": result.time} if "time" in result.dims else {}
        assert_same(result, expected[name].sel(labels))
        assert result.count() == expected[name].count() > 0


def test_records_that_partly_overlap_are_paired_by_date():
    x, y = X.a[:120], 2 * X.a[30:] + 1
    fit = stamped(x, mid_month(MONTHS[:120])).wasp.fit(
        y, xwasp.WASP(None, regressor=xwasp.Linear(0))
    )
    assert fit.params.n_valid == 90
    assert_same_values(fit.predict(X.a), 2 * X.a + 1, 1e-6)


def test_no_overlap_is_refused():
    with pytest.raises(ValueError, match=r"1980-01-01 to 1984-12-01.* no common times"):
        X.isel(time=slice(60)).wasp.fit(Y[60:])


@pytest.mark.slow
@pytest.mark.parametrize("shift", ["0D", "14D"])
def test_repeated_times_are_refused(shift):
    x = xr.concat([X, stamped(X, MONTHS + pd.Timedelta(shift)).isel(time=[7])], "time")
    x = suggested(lambda: x.wasp.fit(Y), "repeated times: 1980-08-01", x=x)
    assert_same_values(results(x, Y), clean())


@pytest.mark.slow
def test_monthly_against_daily_is_refused():
    x = X.reindex(time=pd.date_range("1980", "1991-12-31"), method="ffill").rename(time="date")
    with pytest.raises(ValueError, match="x is monthly but y is daily"):
        X.wasp.fit(x.b)
    x = suggested(lambda: x.wasp.fit(Y), "x is daily but y is monthly", x=x)
    assert_same_values(results(x, Y), clean())


@pytest.mark.slow
@pytest.mark.parametrize("every", [12, 3])
def test_a_coarser_response_can_be_met_in_either_way(every):
    y = stamped(Y, mid_month(MONTHS)).isel(time=slice(2, None, every))
    model = xwasp.WASP(None)
    x = suggested(lambda: X.wasp.fit(y), "x is monthly but y is", 0, x=X)
    whole_periods = y.time.size - (every == 3)  # X ends with the first month of a season.
    assert (x.wasp.fit(y, model).params.n_valid == whole_periods).all()
    spread = suggested(lambda: X.wasp.fit(y), "x is monthly but y is", 1, y=y)
    assert (X.wasp.fit(spread, model).params.n_valid == y.time.size).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "stamps",
    [
        MONTHS.year * 100 + MONTHS.month,
        MONTHS.year * 10000 + MONTHS.month * 100 + 16.5,
        MONTHS.year * 1000000 + MONTHS.month * 10000 + 112,
        (MONTHS.year + MONTHS.month / 100).astype(np.float32),
        MONTHS.strftime("%d/%m/%Y"),
    ],
)
def test_dates_written_as_numbers_or_local_text_are_refused(stamps):
    x = stamped(X, np.asarray(stamps))
    x = suggested(lambda: x.wasp.decompose(), "'time' axis holds", x=x)
    assert_same_values(results(x, Y), clean())


def test_durations_are_refused():
    x = stamped(X, DAYS - DAYS[0])
    x = suggested(lambda: x.wasp.decompose(), "durations", x=x)
    assert_same_values(x.wasp.decompose(levels=3).b, clean()["decompose"])


@pytest.mark.slow
@pytest.mark.parametrize("dim", [None, "row"])
def test_dates_beside_a_row_count_are_not_ignored(dim):
    x = X.swap_dims(time="row")
    x = suggested(lambda: x.wasp.fit(Y, dim=dim), "swap_dims", x=x)
    assert_same_values(results(x, Y), clean())


@pytest.mark.slow
def test_unlabelled_series_are_paired_only_if_equally_long():
    x, y = X.drop_vars("time"), Y.drop_vars("time")
    assert_same_values(results(x, y), clean())
    with pytest.raises(ValueError, match="x has no time coordinate"):
        x.wasp.fit(Y)
    with pytest.raises(ValueError, match="no time coordinate"):
        x.rename(time="n").wasp.fit(y.rename(time="n")[5:], dim="n")


def test_two_possible_time_dims_are_refused():
    x = X.b.rename(time="first").expand_dims(second=MONTHS.values[:2], axis=-1)
    x = suggested(lambda: x.wasp.decompose(), "several dims", x=x)
    assert_same_values(x.wasp.decompose(levels=3).isel(second=0), clean()["decompose"])


def test_uneven_steps_are_refused():
    dekads = pd.date_range("2000", "2003-12-31")
    x = stamped(X, dekads[dekads.day.isin([1, 11, 21])])
    x = suggested(lambda: x.wasp.decompose(), "not evenly spaced", x=x)
    assert_same_values(x.wasp.decompose(levels=3).b, clean()["decompose"])


def test_set_axes_leaves_its_input_alone():
    x = X.rename(time="n")
    x.wasp.set_axes(time="n")
    assert not x.n.attrs


@pytest.mark.parametrize("form", ["end", "decimal middle", "noleap", "months since"])
@pytest.mark.parametrize("base", [(1982, 1985), slice("1982-01-01", "1985-12-01")])
def test_a_base_period_takes_the_same_months_however_they_are_stamped(form, base):
    inside = read_timeline(MONTHLY[form](X)).within(base)
    assert np.flatnonzero(inside).tolist() == list(range(24, 72))


def test_a_response_named_beside_its_hindcast_takes_its_time_dim_along():
    ds = xwasp.datasets.daily(years=3, leads=2)
    model = xwasp.Climatology()
    by_name, apart = (
        ds.wasp.cross_validate("rain", model),
        ds.forecast.wasp.cross_validate(ds.rain, model),
    )
    xr.testing.assert_identical(by_name, apart)


def test_an_extra_start_among_annual_ones_is_no_repeat():
    starts = pd.date_range("2000", periods=8, freq="YS").union([pd.Timestamp("2003-07-01")])
    y = xr.DataArray(np.arange(120.0), {"time": pd.date_range("2000", periods=120, freq="MS")})
    months = ((starts.year - 2000) * 12 + starts.month - 1).values
    perfect = xr.DataArray(months[:, None] + np.arange(3.0), {"start": starts, "lead": [0, 1, 2]})
    assert (perfect.wasp.set_axes(lead_units="months").wasp.skill(y, "rmse").rmse == 0).all()
