"""Each real file goes from `xr.open_dataset` into a fit after at most one suggested line."""

import pytest
import xarray as xr

import xwasp
from tests.inputs.forms import suggested


@pytest.fixture
def opened(data_dir):
    return lambda name: xr.load_dataset(data_dir / f"{name}.nc")


def fitted_share(fit):
    return float((fit.params.status == 0).mean())


def test_australia(opened):
    ds = opened("australia")
    fit = ds.wasp.fit("spi12", predictors=["nino34", "pdo", "sam", "dmi"])
    assert (fit.params.status.where(ds.study, 0) == 0).all()


def test_enso_indices(opened):
    ds = opened("enso_indices")
    hindcast = ds.wasp.cross_validate(ds.Nino34, xwasp.WASP(lead=3))
    assert hindcast.wasp.skill(ds.Nino34).correlation > 0.7


def test_ersst_with_an_index_file(opened, data_dir):
    sst = opened("ersst")
    indices = xwasp.read_index(data_dir / "index-files" / "ersst5.nino.mth.91-20.ascii")
    hindcast = indices.wasp.cross_validate(sst, xwasp.WASP(None), predictors="NINO3.4")
    assert hindcast.wasp.skill(sst).correlation.sel(lat=0, lon=216) > 0.9


def test_every_index_file_predicts_australian_drought(opened, data_dir):
    y = opened("australia").spi12.sel(lat=-23.5, lon=145.5)
    for path in (data_dir / "index-files").iterdir():
        assert fitted_share(xwasp.read_index(path).wasp.fit(y)) == 1


def test_decadal_hindcasts(opened):
    x, y, model = opened("dple_sst"), opened("fosi_sst"), xwasp.DriftCorrection()
    x = suggested(lambda: x.wasp.fit(y, model), "no units", x=x)
    assert x.lead.units == "years"
    assert fitted_share(x.wasp.fit(y, model)) > 0.9


def test_seasonal_hindcasts_on_decimal_years(opened, data_dir):
    x, model = opened("cesm_dmi"), xwasp.BJP(members=10)
    y = opened("australia").dmi
    x = suggested(lambda: x.wasp.fit(y, model), "start or the valid time", x=x)
    assert fitted_share(x.wasp.fit(y, model)) == 1
    assert x.wasp.skill(y, "correlation").correlation.sel(lead=0) > 0.3


def test_innsbruck(opened):
    assert fitted_share(opened("innsbruck").wasp.fit("obs", xwasp.CPP(members=11))) == 1


def test_iberian_forecasts(opened):
    x, y, model = opened("iberia_cfs"), opened("iberia_eobs"), xwasp.QuantileMapping()
    y = y.isel(lat=slice(8, 11), lon=slice(10, 13))
    x = suggested(lambda: x.wasp.fit(y, model), "grids differ", x=x, y=y)
    assert fitted_share(x.wasp.fit(y, model)) == 1


def test_iberian_reanalysis(opened):
    x, y = opened("iberia_ncep"), opened("iberia_eobs").isel(lat=slice(8, 11), lon=slice(2, 5))
    x = suggested(lambda: x.wasp.fit(y), "grids differ", x=x, y=y)
    assert x.wasp.cross_validate(y).wasp.skill(y).correlation.min() > 0.4


@pytest.mark.filterwarnings("ignore:145 of y's 'time' stamps are missing")
def test_subseasonal_hindcasts(opened):
    x, y, model = opened("geos_rmm1"), opened("observed_rmm"), xwasp.BJP(members=10)
    y = suggested(lambda: x.wasp.fit(y, model), "several variables", y=y)
    assert fitted_share(x.wasp.fit(y, model)) == 1
    assert x.wasp.skill(y, "correlation").correlation[0] > 0.9
