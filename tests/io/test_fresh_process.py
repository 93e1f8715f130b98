"""Each model loads in a process that has imported nothing but xwasp."""

import json

import pytest
import xarray as xr

from tests.stored_fits import FOLDER
from tests.support.stores import output_of, python

pytestmark = pytest.mark.slow

LOAD = "import sys, xwasp; print(type(xwasp.load(sys.argv[1]).model).__name__)"


def a_fit_of_each_model():
    fits = {}
    for path in sorted(FOLDER.glob("*/fit.nc")):
        with xr.open_dataset(path, decode_cf=False) as stored:
            fits[json.loads(stored.attrs["xwasp_settings"])["class"]] = path
    return fits


FITS = a_fit_of_each_model()


@pytest.mark.parametrize("model", FITS)
def test_load_finds_the_model(model):
    assert output_of(python(LOAD, FITS[model])) == model
