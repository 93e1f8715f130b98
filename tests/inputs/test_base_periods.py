"""A base period that is mostly outside the record is reported by every operation that has one."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp

pytestmark = pytest.mark.filterwarnings("error")


def rain(freq="MS", last="2004-12-31", calendar="standard"):
    time = xr.date_range("1981-01-01", last, freq=freq, calendar=calendar)
    values = np.random.default_rng(0).gamma(2, 2, time.size)
    return xr.DataArray(values, {"time": time}, name="rain", attrs={"units": "mm"}).chunk()


def members(y):
    return y.expand_dims(member=3)


BOX = {"box": xwasp.Box(-1, 1, -1, 1, standardise=True)}
OPERATIONS = {
    "anomalies": lambda base: rain().wasp.anomalies(base),
    "spi": lambda base: rain().wasp.spi(3, base=base),
    "usable_cells": lambda base: rain().wasp.usable_cells(base=base),
    "sst_indices": lambda base: rain().expand_dims(lat=[0], lon=[0]).wasp.sst_indices(BOX, base),
    "rainfall_indices": lambda base: rain("D").wasp.rainfall_indices(base=base),
    "intraseasonal": lambda base: rain("D").wasp.intraseasonal(base=base),
    "probabilities": lambda base: members(rain()).wasp.probabilities(rain(), base=base),
    "skill": lambda base: members(rain()).wasp.skill(rain(), "rps", base=base),
    "Outlook": lambda base: rain().wasp.fit(rain(), xwasp.Outlook(spi=True, base=base)),
    "QuantileMapping": lambda base: rain("D").wasp.fit(rain("D"), xwasp.QuantileMapping(base=base)),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_reports_it_and_takes_the_advice(name):
    with pytest.warns(UserWarning, match=r"mostly outside.*base=\(1981, 2000\)"):
        OPERATIONS[name]((1941, 2000))
    OPERATIONS[name]((1981, 2000))


@pytest.mark.parametrize(
    "base",
    [
        (1951, 1984),
        slice("1951", "1984"),
        ("1951-01", "1984-12-31"),
        (pd.Timestamp("1951-01-01"), np.datetime64("1984-12-01")),
        (2001, 2030),
        (1800, None),
    ],
)
def test_each_way_to_write_a_period(base):
    with pytest.warns(UserWarning, match="mostly outside"):
        rain().wasp.anomalies(base)


def test_model_calendars_and_plain_years():
    ends = (cftime.DatetimeNoLeap(1951, 1, 1), cftime.DatetimeNoLeap(1984, 1, 1))
    with pytest.warns(UserWarning, match="mostly outside"):
        rain(calendar="noleap").wasp.anomalies(ends)
    with pytest.warns(UserWarning, match="mostly outside"):
        rain()[:24].assign_coords(time=range(1981, 2005)).wasp.anomalies((1951, 1984))


@pytest.mark.parametrize("base", [None, (1971, 2000), (None, 1983), (2003, None), "1990"])
def test_a_period_that_is_mostly_there_is_clean(base):
    assert rain().wasp.anomalies(base).notnull().all()


def test_sparse_starts_stand_for_the_years_between():
    assert rain("5YS").wasp.anomalies((1981, 1995)).notnull().all()


def padded(freq="MS"):
    record = rain(freq).compute()
    return record.where(record.time.dt.year >= 1993)


ON_PADDED = {
    "anomalies": lambda base: padded().wasp.anomalies(base),
    "spi": lambda base: padded().wasp.spi(3, base=base),
    "rainfall_indices": lambda base: padded("D").wasp.rainfall_indices(base=base),
    "intraseasonal": lambda base: padded("D").wasp.intraseasonal(base=base),
    "probabilities": lambda base: members(rain()).wasp.probabilities(padded(), base=base),
    "Outlook": lambda base: padded().wasp.fit(padded(), xwasp.Outlook(spi=True, base=base)),
    "rain model": lambda base: rain("D").wasp.fit(padded("D"), xwasp.QuantileMapping(base=base)),
}


@pytest.mark.parametrize("name", ON_PADDED)
def test_a_record_in_memory_that_is_padded_with_nan(name):
    with pytest.warns(UserWarning, match=r"values from 1993-01-01.*base=\(1993, 2002\)"):
        ON_PADDED[name]((1981, 2002))
    ON_PADDED[name]((1993, 2002))


def test_a_base_period_in_the_padding_or_little_of_it():
    with pytest.warns(UserWarning, match="nothing can be learnt"):
        assert padded().wasp.anomalies((1981, 1990)).isnull().all()
    for base in (None, (None, 1995), (1990, 2004)):
        padded().wasp.anomalies(base)
