"""What editors, notebooks and type checkers see, and where warnings point."""

import ast
import inspect
import subprocess
import sys

import jedi
import numpy as np
import pytest

import xwasp
from tests.support import small_problem
from tests.support.stores import ROOT
from xwasp._labels import axes, cf_decoding

PROGRAM = """
import xarray as xr
import xwasp

ds = xr.Dataset()
wasp = xwasp.WaspAccessor(ds)
xwasp.VarianceTransform(method="dwt", sign="positive")
wasp.transform("rain", wavelet="db2", levels=3, scaling="period")
wasp.fit("rain", xwasp.WASP()).predict(ds)
wasp.plot.skill_map("correlation")
xwasp.VarianceTransform(method="typo")  # wrong
xwasp.KNN(extrapolate="typo")  # wrong
wasp.transform("rain", sign="typo")  # wrong
wasp.transform("rain", levels="3")  # wrong
wasp.anomalies(by="week")  # wrong
wasp.fit("rain").forecast(ds)  # wrong
wasp.plot.skill_maps()  # wrong
"""


@pytest.mark.slow
def test_mypy_refuses_the_wrong_lines_and_no_others(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", str(tmp_path / "program.py")]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    refused = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    wrong = {number for number, line in enumerate(PROGRAM.split("\n"), 1) if "# wrong" in line}
    assert refused == wrong, report


def test_the_accessors_stub_lists_every_operation_from_its_own_module():
    stub = ast.parse((ROOT / "xwasp/_accessor.pyi").read_text())
    imported = {
        alias.name: node.module
        for node in stub.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    (accessor,) = (node for node in stub.body if isinstance(node, ast.ClassDef))
    typed = {
        node.targets[0].id: imported[node.value.args[0].id]
        for node in accessor.body
        if isinstance(node, ast.Assign)
    }
    operations = inspect.getmembers(xwasp.WaspAccessor, inspect.isfunction)
    assert typed == {name: f.__module__ for name, f in operations if not name.startswith("_")}


@pytest.mark.slow
def test_a_notebook_completes_the_figures(example):
    completions = jedi.Interpreter("ds.wasp.plot.", [{"ds": example}]).complete()
    assert {"bands", "skill_map", "fan"} <= {completion.name for completion in completions}


@pytest.mark.parametrize("operation", ["fit", "cross_validate", "transform"])
def test_warnings_point_at_the_callers_line(operation):
    x, y = small_problem()
    stamps = y.time.values.copy()
    stamps[5] = np.datetime64("NaT")
    y = y.assign_coords(time=stamps)
    with pytest.warns(UserWarning, match="NaT") as caught:
        getattr(x.wasp, operation)(y)
    assert {warning.filename for warning in caught} == {__file__}


def test_no_module_warns_by_itself():
    sources = (path for path in (ROOT / "xwasp").rglob("*.py") if path.name != "_warnings.py")
    assert not [path.name for path in sources if "warnings.warn(" in path.read_text("utf-8")]


def test_a_call_searches_and_decodes_each_input_once(monkeypatch):
    x, y = small_problem()
    months = ("time", np.arange(y.sizes["time"]), {"units": "months since 1980-01-01"})
    x = x.assign_coords(time=months)
    y = y.assign_coords(time=months)
    decodings = []
    decode = cf_decoding._dates_of_counts
    monkeypatch.setattr(
        cf_decoding, "_dates_of_counts", lambda *given: decodings.append(1) or decode(*given)
    )
    axes._search_axes.cache_clear()
    x.wasp.cross_validate(y)
    assert len(decodings) == 2
    assert axes._search_axes.cache_info().misses == 2
