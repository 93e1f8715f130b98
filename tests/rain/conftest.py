import pytest

import xwasp


@pytest.fixture(scope="package")
def daily():
    """Synthetic hindcasts from January and July."""
    ds = xwasp.datasets.daily(leads=16, grid=(2, 2))
    return ds.sel(start=ds.start.dt.month.isin([1, 7]))


@pytest.fixture
def x(daily):
    return daily.forecast.copy(deep=True)


@pytest.fixture
def y(daily):
    return daily.rain.copy(deep=True)
