import os
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import xwasp

# No deadline, because a test's first example may have to wait for numba.
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Which test is the first to compile a kernel depends on the cache, and several read stderr.
os.environ["XWASP_QUIET"] = "1"

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data; tests that need it skip without it."""
    folder = Path(os.environ.get("XWASP_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("real data not found: set XWASP_DATA to the folder that holds it")
    return folder


@pytest.fixture(scope="session")
def r_wasp():
    """Synthetic inputs and what the R packages compute from them."""
    return xr.load_dataset(ROOT / "tests" / "data" / "r_wasp.nc")


@pytest.fixture(scope="session")
def example():
    return xwasp.datasets.example()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data_dir" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.real_data)
