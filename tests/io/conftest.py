"""An S3 server on 127.0.0.1, and settings that keep every client from looking further."""

import logging
import os
import uuid
from dataclasses import dataclass

import dask
import pytest

# Workers inherit these, so no process looks for real credentials or instance metadata.
OFFLINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}


@pytest.fixture(scope="module", autouse=True)
def offline():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in OFFLINE.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="module")
def s3(offline):
    """The storage options of a server that has the bucket "climate"."""
    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        _, port = server.get_host_and_port()
        options = {
            "endpoint_url": f"http://127.0.0.1:{port}",
            "key": "dummy",
            "secret": "dummy",
            "client_kwargs": {"region_name": "us-east-1"},
        }
        s3fs.S3FileSystem(**options).call_s3("create_bucket", Bucket="climate")
        yield options
    finally:
        server.stop()


@dataclass(frozen=True)
class Place:
    """An empty folder, and the keywords that reach it."""

    url: str
    options: dict

    def __truediv__(self, name):
        return f"{self.url}/{name}"


@pytest.fixture
def place(request, tmp_path):
    """A folder on the "disk", in "memory", which cannot rename, or on "s3"."""
    name = uuid.uuid4().hex
    if request.param == "s3":
        return Place(f"s3://climate/{name}", {"storage_options": request.getfixturevalue("s3")})
    return Place(str(tmp_path) if request.param == "disk" else f"memory://{name}", {})


@pytest.fixture
def store(tmp_path):
    return tmp_path / "result.zarr"


@pytest.fixture
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield
