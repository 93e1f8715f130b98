"""Run the notebooks with this interpreter: ``python notebooks/run.py [--save] [names]``."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).resolve().parent
# Long enough for numba to compile a model on a slow machine.
CELL_SECONDS = 900


def choose(names: list[str]) -> list[Path]:
    """The notebooks whose file names contain any of these; all for none."""
    paths = sorted(FOLDER.glob("*.ipynb"))
    wanted = [Path(name).name for name in names]
    for name in wanted:
        if not any(name in path.name for path in paths):
            known = ", ".join(path.stem for path in paths)
            sys.exit(f"No notebook is called {name!r}; choose among {known}.")
    return [path for path in paths if not wanted or any(name in path.name for name in wanted)]


def execute(notebook: nbformat.NotebookNode, data: Path) -> None:
    """Fill in the outputs, working in a temporary folder."""
    # With no folders of kernels to search, "python3" is this interpreter's own.
    specs = KernelSpecManager(kernel_dirs=[])
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    environment = os.environ | {"XWASP_DATA": str(data), "XWASP_QUIET": "1"}
    environment.pop("MPLBACKEND", None)  # Any other than the kernel's would show no figures.
    client = NotebookClient(
        notebook, kernel, timeout=CELL_SECONDS, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix":  # Talk to the kernel through files, and open no port.
            kernel.transport, kernel.ip = "ipc", str(Path(folder) / "kernel")
        client.execute(cwd=folder, env=environment, cleanup_kc=True)


def standard_error(notebook: nbformat.NotebookNode) -> str:
    """Warnings and logs, which carry the paths of the machine that ran the notebook."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return "".join(output.text for output in outputs if output.get("name") == "stderr")


def run(path: Path, data: Path, *, save: bool, download: bool) -> bool:
    """Run one notebook and say how it went; False if it failed."""
    notebook = nbformat.read(path, as_version=4)
    needs = notebook.metadata.get("xwasp", {}).get("data_folder")
    if needs and not download and not (data / needs).is_dir():
        print(
            f"{path.name}: skipped, since it needs real data and {data} has no {needs} folder; "
            "set XWASP_DATA, or pass --download"
        )
        return True
    began = time.perf_counter()
    try:
        execute(notebook, data)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        print(f"{path.name}: FAILED\n{error}")
        return False
    if save:
        if noise := standard_error(notebook):
            print(f"{path.name}: NOT SAVED, since it wrote to standard error:\n{noise}")
            return False
        nbformat.write(notebook, path)
    print(f"{path.name}: {'saved' if save else 'ok'} in {time.perf_counter() - began:.0f} s")
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description="Run xwasp's notebooks.")
    parser.add_argument("names", nargs="*", help="parts of their file names; by default all")
    parser.add_argument("--save", action="store_true", help="store the new outputs in them")
    parser.add_argument(
        "--download", action="store_true", help="fetch the real data if XWASP_DATA lacks them"
    )
    args = parser.parse_args()
    data = Path(os.environ.get("XWASP_DATA") or FOLDER.parents[1] / "shared" / "data")
    data, passed = data.expanduser().resolve(), True
    for path in choose(args.names):
        passed &= run(path, data, save=args.save, download=args.download)
        sys.stdout.flush()
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
