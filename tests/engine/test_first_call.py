"""The first call: what is compiled, by whom, and what is said about it."""

import os
import pickle
import subprocess
import sys

import pytest

from tests.support.stores import ROOT
from xwasp._kernels.common.linalg import add_products
from xwasp._kernels.runtime.compile import INTERPRETED

pytestmark = [pytest.mark.slow, pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")]

KERNELS = """
from typing import NamedTuple
from xwasp._kernels.runtime.compile import kernel

class Pair(NamedTuple):
    values: object
    index: int

@kernel
def double(value):
    return value + value

@kernel
def scaled(pair):
    return pair.values[pair.index] * double(2) * double(3) * double(pair.index)

@kernel
def assign(target, source):
    target[:] = source

def work():
    return double(2), sum(double.stats.cache_misses.values())
"""


@pytest.fixture
def start(tmp_path):
    """Starts a program that can import the kernels above, with a cache that is empty at first."""
    (tmp_path / "tiny.py").write_text(KERNELS)
    usual = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONPATH": os.pathsep.join([str(ROOT), str(tmp_path)]),
        "XWASP_QUIET": "",
    }

    def start(code, **environment):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", code]
        return subprocess.Popen(command, cwd=tmp_path, env=usual | environment, **pipes)

    return start


def finish(process):
    """What a program printed, and how many times it said that kernels are compiling."""
    try:
        printed, errors = process.communicate(timeout=200)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return printed.strip(), errors.count("xwasp: compiling kernels")


THREADS = """
import warnings
from concurrent.futures import ThreadPoolExecutor
from tiny import double

warnings.simplefilter("error")
print(*ThreadPoolExecutor(3).map(double, [2, 0.25, 1j]))
"""


def test_notice_comes_once_and_only_with_a_cold_cache(start, tmp_path):
    assert finish(start(THREADS)) == ("4 0.5 2j", 1)
    assert finish(start(THREADS)) == ("4 0.5 2j", 0)
    elsewhere = str(tmp_path / "other")
    assert finish(start(THREADS, NUMBA_CACHE_DIR=elsewhere, XWASP_QUIET="1")) == ("4 0.5 2j", 0)


CLUSTER = """
from distributed import Client
import tiny

with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
    client.run(lambda: __import__("tiny").__name__)  # So that they reach the kernel together.
    print(sorted(client.run(tiny.work).values()))
tiny.double(0.5)
"""


def test_workers_compile_once_between_them_and_say_so_once(start):
    pytest.importorskip("distributed")
    assert finish(start(CLUSTER)) == ("[(4, 0), (4, 1)]", 1)


STUCK = """
import time
from tiny import double

def never_finish(*arguments):
    print("compiling", flush=True)
    time.sleep(600)

double._compiler.compile = never_finish
double(2)
"""


def test_process_waits_for_one_that_compiles_but_not_for_a_dead_one(start):
    holder = start(STUCK)
    try:
        assert holder.stdout.readline() == "compiling\n"
        waiter = start("import tiny; print(tiny.work())")
        assert "compiling kernels" in waiter.stderr.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            waiter.wait(2)
    finally:
        holder.kill()
        holder.communicate()
    assert finish(waiter)[0] == "(4, 1)"


COPIES = """
import numpy as np
from tiny import Pair, assign, double, scaled

values = np.arange(3.0)
results = [scaled(Pair(values, 2))]
values.flags.writeable = False
results.append(scaled(Pair(values, 1)))
print(*results, len(scaled.stats.cache_misses), len(double.helper.signatures))
try:
    assign(np.zeros(2), np.zeros(3))
except ValueError:
    print("refused")
"""


def test_constants_and_read_only_arrays_make_no_copies_and_numpy_still_raises(start):
    assert finish(start(COPIES))[0] == "192.0 48.0 1 1\nrefused"
    assert finish(start(COPIES))[0] == "192.0 48.0 0 0\nrefused"


PLAIN_NUMBA = """
import numba
from xwasp._kernels.runtime.compile import kernel

triple = numba.njit(lambda value: 3 * value)
print(kernel(lambda value: triple(value))(2), triple(5))
"""


def test_plain_numba_function_can_still_be_called_after_a_kernel_has(start):
    assert finish(start(PLAIN_NUMBA))[0] == "6 15"


DEFAULTS = """
import xwasp
from numba.core import event

data = xwasp.datasets.example()
with event.install_recorder("numba:compile") as recorder:
    data.nino34.wasp.transform(data.spi12)
print(*(e.data["dispatcher"].__name__ for _, e in recorder.buffer if e.is_start))
"""


def test_default_transform_compiles_no_other_option(start):
    compiled = finish(start(DEFAULTS))[0].split()
    assert compiled.count("_calibrate") == compiled.count("add_products") == 1
    assert not {"fit_line", "fit_spline", "unbiased_bands", "_split_extended"} & set(compiled)


def test_kernel_travels_by_name():
    assert pickle.loads(pickle.dumps(add_products)) is add_products
    assert len(pickle.dumps(add_products)) < 100
