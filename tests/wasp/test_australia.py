"""`datasets.australia()`. Every download here is from a server of the test's own on 127.0.0.1."""

import hashlib
import socket
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr

import xwasp
from xwasp.datasets import _australia


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Replace the default address with a closed local port, and the user's cache with a new one."""
    with socket.socket() as bound:  # Bound, so that nobody else takes it, but not listening.
        bound.bind(("127.0.0.1", 0))
        monkeypatch.setattr(_australia, "_URL", f"http://127.0.0.1:{bound.getsockname()[1]}/")
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "user" / name)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XWASP_DATA", str(tmp_path / "nowhere"))
        yield


@pytest.fixture
def made(monkeypatch, tmp_path):
    """Synthetic files in the R package's layout, on a 2 x 3 grid; a value tells its own place."""
    folder = tmp_path / "made" / "wasp-r"
    folder.mkdir(parents=True)
    rain = 10.0 * np.arange(132)[:, None] + np.arange(1, 7)
    grid = {"lon": [113.0, 115.5, 118.0] * 2, "lat": [-11.0] * 3 + [-13.5] * 3}
    objects = {
        "data.AWAP.2.5": rain,
        "SPI.12": -rain[120:],
        "data.CI": 10.0 * np.arange(144)[:, None] + np.arange(4),
        "lat_lon.2.5": pd.DataFrame(grid),
        "Ind_AWAP.2.5": np.array([2, 6], np.int32),
    }
    for name, contents in objects.items():
        path = folder / f"{name}.rda"
        rdata.write_rda(path, {name: contents})
        monkeypatch.setitem(_australia._SHA256, name, hashlib.sha256(path.read_bytes()).hexdigest())
    return folder


@contextmanager
def serving(folder):
    """Serve a folder; yields its address and the list of paths asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *args):
            asked.append(self.path)

    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.server_port}", asked
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


def test_downloads_once_and_puts_each_value_in_its_place(made, tmp_path):
    with serving(made) as (url, asked):
        ds = xwasp.datasets.australia(url=url)
    assert len(asked) == len(list((tmp_path / "user" / "xwasp" / "wasp-r").iterdir())) == 5
    assert ds.rain.sel(time="1900-03-01", lat=-13.5, lon=115.5) == 25
    assert ds.spi12.sel(time="1910-01-01", lat=-11, lon=118) == -1203
    assert ds.spi12.sel(time=slice(None, "1909")).isnull().all()
    assert ds.sam.sel(time="1910-12-01") == 1312
    assert ds.study.values.tolist() == [[False, True, False], [False, False, True]]
    xr.testing.assert_identical(xwasp.datasets.australia(), ds)  # From the cache, with no server.


def test_a_damaged_cache_is_fetched_again(made, tmp_path):
    with serving(made) as (url, asked):
        ds = xwasp.datasets.australia(url=url, cache=tmp_path / "cache")
        (tmp_path / "cache" / "SPI.12.rda").write_bytes(b"cut short")
        xr.testing.assert_identical(xwasp.datasets.australia(url=url, cache=tmp_path / "cache"), ds)
    assert asked[5:] == ["/SPI.12.rda"]


def test_a_wrong_download_is_refused_and_not_kept(made, tmp_path):
    (made / "SPI.12.rda").write_bytes(b"<html>Please log in</html>")
    with serving(made) as (url, _), pytest.raises(ValueError, match=r"SPI\.12\.rda.*SHA256"):
        xwasp.datasets.australia(url=url, cache=tmp_path / "cache")
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["data.AWAP.2.5.rda"]


def test_offline_error_points_to_the_example():
    with pytest.raises(ConnectionError, match=r"127\.0\.0\.1.*XWASP_DATA.*datasets\.example\(\)"):
        xwasp.datasets.australia()


def test_a_file_that_the_server_lacks_is_named(made):
    (made / "data.CI.rda").unlink()
    with serving(made) as (url, _), pytest.raises(ConnectionError, match=r"data\.CI\.rda"):
        xwasp.datasets.australia(url=url)


def test_the_local_folder_comes_first_and_is_checked(made, monkeypatch):
    monkeypatch.setenv("XWASP_DATA", str(made.parent))
    assert dict(xwasp.datasets.australia().sizes) == {"time": 132, "lat": 2, "lon": 3}
    (made / "data.CI.rda").write_bytes(b"edited")
    with pytest.raises(ValueError, match=r"data\.CI\.rda.*SHA-256"):
        xwasp.datasets.australia()
    (made / "data.CI.rda").unlink()
    with pytest.raises(FileNotFoundError, match=r"lacks data\.CI\.rda"):
        xwasp.datasets.australia()


@pytest.mark.parametrize("module", ["pooch", "rdata"])
def test_a_missing_extra_is_named(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="'data' extra"):
        xwasp.datasets.australia()


def test_a_path_is_not_a_url(made):
    with pytest.raises(ValueError, match=r"url=.*XWASP_DATA"):
        xwasp.datasets.australia(url=str(made))


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_real_files_give_the_netcdf_copy(data_dir, tmp_path):
    with serving(data_dir / "wasp-r") as (url, _):
        ds = xwasp.datasets.australia(url=url)
    xr.testing.assert_equal(ds, xr.load_dataset(data_dir / "australia.nc").drop_vars("spi36"))
    assert "Bureau of Meteorology" in ds.attrs["source"]
    ds.to_netcdf(tmp_path / "copy.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "copy.nc"), ds)
