"""After ``xwasp compile``, nothing is left to compile."""

import sys

import pytest

from tests.support.stores import output_of, python
from xwasp._cli import main
from xwasp._kernels.runtime.compile import INTERPRETED

pytestmark = [pytest.mark.slow, pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")]


def loaded_kernels():
    """Each kernel that Python has called, with the types that it was compiled or loaded for."""
    modules = [module for name, module in sys.modules.items() if name.startswith("xwasp._kernels")]
    kernels = [value for m in modules for value in vars(m).values() if hasattr(value, "py_func")]
    return {
        f"{kernel.__module__}.{kernel.__name__}{signature}"
        for kernel in kernels
        for signature in (*kernel.stats.cache_hits, *kernel.stats.cache_misses)
    }


def print_kernels_left_out():
    """Run the command, and then every case of the contract on lazy input in float32."""
    from tests.contract.test_rules import RUNS

    assert main(["compile", "--quiet"]) == 0
    prepared = loaded_kernels()
    assert len(prepared) > 80
    for run in RUNS.values():
        rows, columns = run.case.cell_dims
        # Cut into a block of one cell and a block of two, which are not contiguous.
        few = {rows: [0], columns: slice(3)}
        chunks = {columns: 2}

        def lazy(data, few=few, chunks=chunks):
            return data.isel(few).astype("float32").chunk(chunks)

        run(*run.on_cells(lazy)).compute()
    print(*sorted(loaded_kernels() - prepared), sep="\n")


def test_no_model_or_operation_needs_another_kernel():
    code = f"import {__name__} as test; test.print_kernels_left_out()"
    summary, *left_out = output_of(python(code, PYTHONWARNINGS="ignore")).splitlines()
    assert summary.startswith("Every kernel is compiled")
    assert not left_out, "Add a job that calls these to xwasp/_cli/rehearsals.py"


def test_refuses_when_there_is_nowhere_to_keep_them(monkeypatch, capsys):
    monkeypatch.setattr("xwasp._cli.compile.cache_folder", lambda: None)
    assert main(["compile"]) == 1
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
