"""Fits and inputs on a plain web server, on 127.0.0.1, which may refuse to list its folders."""

import http.server
import threading
from functools import partial

import pytest
import xarray as xr

import xwasp
from tests.support import small_problem
from tests.support.stores import rain, stored, write, write_one_block
from xwasp._cli import main
from xwasp._io.stores import open_store

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_thread")]

# What the server answers for a folder, and for a file that is absent.
SERVERS = {"lists": (None, 404), "hides": (404, 404), "forbids": (403, 404), "bucket": (403, 403)}


@pytest.fixture(scope="module")
def fit():
    x, y = small_problem()
    return x.wasp.fit(y.chunk(lat=2), xwasp.Climatology())


@pytest.fixture(scope="module")
def folder(tmp_path_factory, fit):
    folder = tmp_path_factory.mktemp("site")
    fit.save(folder / "fit.nc")
    for zarr_format in (2, 3):
        fit.save(folder / f"fit{zarr_format}.zarr", zarr_format=zarr_format)
    fit.params.to_zarr(folder / "copy.zarr", zarr_format=2, write_empty_chunks=True)
    fit.save(folder / "holed.zarr")
    (folder / "holed.zarr/status/0.0").unlink()
    write(rain().chunk(lat=1), folder / "result.zarr")
    rain().chunk(lat=1).to_zarr(folder / "plain.zarr", zarr_format=2)
    rain().to_zarr(folder / "unconsolidated.zarr", zarr_format=2, consolidated=False)
    x, y = small_problem()
    x.assign(rain=y).to_zarr(folder / "input.zarr", zarr_format=2)
    return folder


@pytest.fixture(scope="module", params=SERVERS)
def site(request, folder):
    for_folder, for_absent = SERVERS[request.param]

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def list_directory(self, path):
            return self.send_error(for_folder) if for_folder else super().list_directory(path)

        def send_error(self, code, *_):
            super().send_error(for_absent if code == 404 else code)

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


without_listing = pytest.mark.parametrize("site", ["hides", "bucket"], indirect=True)


@pytest.mark.parametrize("name", ["fit2.zarr", "fit3.zarr", "fit.nc", "copy.zarr"])
def test_fit_loads(site, fit, name):
    xr.testing.assert_equal(xwasp.load(f"{site}/{name}").params.compute(), fit.params.compute())


@pytest.mark.parametrize("name", ["result.zarr", "plain.zarr"])
def test_input_opens(site, name):
    xr.testing.assert_equal(open_store(f"{site}/{name}").rain.compute(), rain())


@without_listing
def test_lost_chunk_is_an_error_when_it_is_read(site):
    loaded = xwasp.load(f"{site}/holed.zarr")
    with pytest.raises((ValueError, PermissionError), match=r"status/0\.0"):
        loaded.compute()


@without_listing
def test_what_cannot_be_opened_or_written(site):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        xwasp.load(f"{site}/absent.zarr")
    with pytest.raises(ValueError, match="not a saved xwasp fit"):
        xwasp.load(f"{site}/plain.zarr")
    with pytest.raises(ValueError, match="consolidated metadata"):
        open_store(f"{site}/unconsolidated.zarr")
    with pytest.raises(ValueError, match="can only be read"):
        write(rain(), f"{site}/new.zarr")


@without_listing
def test_result_of_a_web_input_is_computed_again(site, store):
    write_one_block(open_store(f"{site}/plain.zarr").rain * 2, store)
    with pytest.warns(UserWarning, match="cannot tell whether http"):
        write(open_store(f"{site}/plain.zarr").rain * 2, store)
    xr.testing.assert_equal(stored(store).rain, rain() * 2)


@without_listing
def test_command_line(site, tmp_path):
    assert main(["forecast", f"{site}/input.zarr", "-r", "rain", "-q", "-o", str(tmp_path)]) == 0
    x, y = small_problem()
    xr.testing.assert_allclose(stored(tmp_path / "forecast.zarr").rain, x.wasp.fit(y).predict(x))
