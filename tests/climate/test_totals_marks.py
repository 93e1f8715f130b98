"""What is made from totals still says which period it covers. The data are synthetic."""

import numpy as np
import pytest
import xarray as xr

import xwasp

pytestmark = pytest.mark.filterwarnings("error")

RAIN = xr.DataArray(
    np.random.default_rng(0).gamma(2, 30, (240, 2)),
    {"time": xr.date_range("1990", periods=240, freq="MS"), "station": ["A", "B"]},
    name="rain",
    attrs={"units": "mm"},
)
MASK = xr.DataArray([1, 1], {"station": RAIN.station})
STEPS = {
    "anomalies": lambda x: x.wasp.anomalies(),
    "regional_means": lambda x: x.wasp.regional_means(MASK),
    "both": lambda x: x.wasp.anomalies().wasp.regional_means(MASK),
}


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_the_period_outlasts_later_steps(step):
    seasons = step(RAIN.wasp.totals(3))
    np.testing.assert_allclose(seasons.wasp.skill(seasons, "correlation").correlation, 1)
    with pytest.raises(ValueError, match="3-month total, but y is a 6-month total"):
        seasons.wasp.skill(step(RAIN.wasp.totals(6)), "correlation")
    with pytest.warns(UserWarning, match="may be the monthly record"):
        seasons.wasp.skill(step(RAIN), "correlation")
    with pytest.warns(UserWarning, match="may be of single steps"):
        step(RAIN).wasp.skill(seasons, "correlation")


def test_the_mean_of_models_keeps_the_period():
    hindcast = RAIN[::12].rename(time="start").expand_dims(lead=range(6))
    hindcast = hindcast.wasp.set_axes(lead_units="months")
    models = {"a": hindcast.wasp.totals(3), "b": hindcast.wasp.totals(3)}
    assert xwasp.multi_model_mean(models).xwasp_target == "3-month total"
    with pytest.raises(ValueError, match="3-month mean"):
        xwasp.multi_model_mean(models | {"b": hindcast.wasp.totals(3, "mean")})


def test_running_totals_are_not_added_up_again():
    seasons = RAIN.wasp.totals(3)
    for operation in (lambda: seasons.wasp.spi(3), seasons.wasp.lead_years):
        with pytest.raises(ValueError, match="each month several times"):
            operation()
    np.testing.assert_allclose(seasons.wasp.spi(1), RAIN.wasp.spi(3), atol=1e-9)


def test_an_outlook_does_not_add_up_rates_in_silence():
    rates = (RAIN / RAIN.time.dt.days_in_month).assign_attrs(units="mm/day")
    model = xwasp.Outlook(3, statistic="sum")
    with pytest.warns(UserWarning, match=r"y.wasp.totals\('month'\)"):
        model.target(rates)
    expected = RAIN.rolling(time=3).sum()
    np.testing.assert_allclose(model.target(rates.wasp.totals("month")), expected)
    np.testing.assert_allclose(model.target(RAIN.assign_attrs(units="mm/month")), expected)
