"""Compiled kernels on disk: cold starts, damage, and installs that cannot be written to."""

import shutil

import pytest

from tests.support.stores import ROOT, output_of, python

pytestmark = pytest.mark.slow

KERNELS = """
from xwasp._kernels.runtime.compile import kernel

@kernel
def double(value):
    return value + value
"""

# Every worker reads the cache before any of them writes to it, which is the worst order.
WORKER = """
import pathlib, sys, time
from tiny import double

own, *others = sys.argv[1:]
files = double._cache._cache_file
save = files.save

def save_with_the_others(*arguments):
    pathlib.Path(f"ready-{own}").touch()
    deadline, flags = time.monotonic() + 120, [pathlib.Path(f"ready-{n}") for n in others]
    while time.monotonic() < deadline and not all(flag.exists() for flag in flags):
        time.sleep(0.001)
    save(*arguments)

files.save = save_with_the_others
print(double({"int": 2, "float": 0.25, "complex": 1j}[own]))
"""

READER = """
from tiny import double
print(double(2), double(0.25), double(1j), sum(double.stats.cache_hits.values()))
"""


def test_workers_start_together_on_a_cold_cache(tmp_path):
    (tmp_path / "tiny.py").write_text(KERNELS)
    where = {"cwd": tmp_path, "NUMBA_CACHE_DIR": tmp_path / "cache", "PYTHONPATH": ROOT}
    kinds = ["int", "float", "complex"]
    workers = [python(WORKER, kind, *kinds, **where) for kind in kinds]
    assert [output_of(worker) for worker in workers] == ["4", "0.5", "2j"]
    assert output_of(python(READER, **where)) == "4 0.5 2j 3"
    damaged = min((tmp_path / "cache").rglob("*.nbc"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert output_of(python(READER, **where)) == "4 0.5 2j 2"


TURNS_UNWRITABLE = """
import pathlib, shutil
from tiny import double

shutil.rmtree("cache")
pathlib.Path("cache").touch()  # Root ignores permissions, so put a file in the folder's way.
print(double(2))
"""


def test_cache_that_turns_unwritable_costs_only_a_compilation(tmp_path):
    (tmp_path / "tiny.py").write_text(KERNELS)
    where = {"cwd": tmp_path, "NUMBA_CACHE_DIR": tmp_path / "cache", "PYTHONPATH": ROOT}
    assert output_of(python(TURNS_UNWRITABLE, **where)) == "4"


# Root ignores permissions, so refuse the file with which numba tries each folder.
FILLED_THEN_READ_ONLY = """
import sys, tempfile

def refuse(*args, **kwargs):
    raise PermissionError

tempfile.TemporaryFile = refuse
from tiny import double
print(double(2), sum(double.stats.cache_hits.values()), double(0.25))
"""


@pytest.mark.parametrize("folder", ["", "cache"])
def test_cache_that_was_filled_is_read_where_nothing_can_be_written(tmp_path, folder):
    (tmp_path / "tiny.py").write_text(KERNELS)
    where = {"cwd": tmp_path, "NUMBA_CACHE_DIR": folder, "PYTHONPATH": ROOT}
    output_of(python("from tiny import double; double(2)", **where))
    assert output_of(python(FILLED_THEN_READ_ONLY, **where)) == "4 1 0.5"
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


WITHOUT_PRIVATE_NAMES = """
import sys
import numba.core.caching, numba.core.cpu

start = numba.core.caching.Cache.__init__

def start_without_the_name(cache, function):
    start(cache, function)
    delattr(cache, sys.argv[1])

numba.core.caching.Cache.__init__ = start_without_the_name
for options in numba.core.cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(options):
        del options._nrt

from tiny import double
print(double(2), double.stats.cache_path)
"""


@pytest.mark.parametrize("name", ["_cache_file", "_impl"])
def test_numba_without_its_private_names(tmp_path, name):
    (tmp_path / "tiny.py").write_text(
        KERNELS.replace("import kernel", "import lean_kernel as kernel")
    )
    where = {"cwd": tmp_path, "NUMBA_CACHE_DIR": tmp_path / "cache", "PYTHONPATH": ROOT}
    assert output_of(python(WITHOUT_PRIVATE_NAMES, name, **where)) == "4 None"


@pytest.fixture
def install(tmp_path):
    """A copy of the package, without compiled kernels."""
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "xwasp", tmp_path / "xwasp", ignore=ignored)


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("from xwasp._kernels.common.callee import double", "double"),
        ("from xwasp._kernels.common import (\n    callee,\n)", "callee.double"),
        ("from ..common.callee import double", "double"),
        ("import xwasp._kernels.common.callee as callee", "callee.double"),
    ],
)
def test_caller_is_compiled_again_when_its_callee_changes(install, statement, name):
    callee = install / "_kernels/common/callee.py"
    callee.write_text(KERNELS)
    (install / "_kernels/wasp/caller.py").write_text(
        f"{statement}\n"
        "from xwasp._kernels.runtime.compile import kernel\n"
        f"call = kernel(lambda value: {name}(value))\n"
    )
    code = "from xwasp._kernels.wasp.caller import call; print(call(3))"
    assert output_of(python(code, cwd=install.parent)) == "6"
    callee.write_text(KERNELS.replace("value + value", "value ** 2"))
    assert output_of(python(code, cwd=install.parent)) == "9"


READ_ONLY = """
import numpy as np, pandas as pd, xarray as xr, xwasp
from xwasp._kernels.common.group_stats import group_means

y = xr.DataArray(np.arange(24.0), {"time": pd.date_range("2000", periods=24, freq="MS")})
fit = y.wasp.fit(y, xwasp.Climatology(by=None))
print(xwasp.__file__, group_means.stats.cache_path, fit.params["mean"].item())
"""


def test_read_only_install(install):
    # Root ignores permissions, so put files where the cache folders would have to go.
    for package in install.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    blocked = install / "__pycache__"
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    printed = output_of(python(READ_ONLY, cwd=install.parent, **folders))
    assert printed == f"{install / '__init__.py'} None 11.5"
