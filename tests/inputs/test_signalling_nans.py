"""R's missing value is a signalling NaN, which NumPy's fmin and fmax do not skip."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from xwasp._labels.converted_rain import screened_if_converted
from xwasp._labels.padding import any_value
from xwasp._models.subseasonal.censoring import warn_if_uncensored_rain

R_MISSING = np.array(0x7FF00000000007A2, np.uint64).view(np.float64)


def rain(values):
    time = pd.date_range("1981-01-01", periods=len(values), freq="MS")
    dims = ("time", "station")[: values.ndim]
    return xr.DataArray(values, {"time": time}, dims, name="rain", attrs={"units": "mm"})


def amounts(*shape):
    return np.random.default_rng(0).gamma(2, 20, shape)


@pytest.mark.parametrize("stations", [3, 1000])
def test_steps_have_values_though_their_last_cell_has_none(stations):
    values = amounts(120, stations)
    values[:, -1] = R_MISSING
    values[:30] = R_MISSING
    np.testing.assert_array_equal(any_value(values, (1,)), np.arange(120) >= 30)


def test_the_records_that_bound_members_are_those_of_the_whole_series():
    x = rain(amounts(43)).rename("index").drop_attrs()
    y = x.copy(data=x.values + amounts(43)[::-1])
    y.values[-2] = R_MISSING
    params = x.wasp.fit(y, xwasp.BJP(by=None)).params
    present = y.values[~np.isnan(y.values)]
    assert params.response_min.item() == present.min()
    assert params.response_max.item() == present.max()


@pytest.mark.filterwarnings("error")
def test_anomalies_of_rain_need_no_censoring():
    values = amounts(43) - 40
    values[-1] = R_MISSING
    warn_if_uncensored_rain(xwasp.BJP(), rain(values))


def test_impossible_rain_is_found_before_a_missing_value():
    values = amounts(43)
    values[5] = 1e6
    with pytest.warns(UserWarning) as expected:
        screened_if_converted(rain(values), "y", "inch")
    values[-1] = R_MISSING
    with pytest.warns(UserWarning) as found:
        screened_if_converted(rain(values), "y", "inch")
    assert [str(note.message) for note in found] == [str(note.message) for note in expected]
