"""NUMBA_DISABLE_JIT=1 gives the results of the compiled kernels, so they can be stepped through."""

import os
import pickle
import subprocess
import sys

import pytest

from tests.contract.test_rules import RUNS
from tests.engine.interpreted import on_two_cells
from tests.support import assert_same
from tests.support.stores import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interpreted")
    command = [sys.executable, "-m", "tests.engine.interpreted", str(folder)]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    return folder


@pytest.mark.parametrize("name", RUNS)
def test_plain_python_gives_the_same(name, folder):
    interpreted = pickle.loads((folder / name).read_bytes())
    assert not isinstance(interpreted, str), interpreted
    # Compiled sums are reordered, and an optimiser carries that rounding into its result.
    assert_same(interpreted, on_two_cells(RUNS[name]), 1e-5)
