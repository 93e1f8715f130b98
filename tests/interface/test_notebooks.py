"""What the notebooks store, and their runner. `make notebooks` runs the notebooks themselves."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[2] / "notebooks"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_figures_and_says_what_its_data_are(path):
    cells = nbformat.read(path, as_version=4).cells
    assert re.search("The data are (real|synthetic)", cells[0].source)
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.data.get("text/plain", "")
        assert not re.search(r"(/[\w.]+){2}|://", text)


def test_the_runner_saves_skips_and_fails(tmp_path):
    shutil.copy(FOLDER / "run.py", tmp_path)
    sources = {"broken": "1 / 0", "good": "import sys; print(sys.prefix)", "real": "1 / 0"}
    for name, source in sources.items():
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
        if name == "real":
            notebook.metadata["xwasp"] = {"data_folder": "wasp-r"}
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
    run = subprocess.run(
        [sys.executable, tmp_path / "run.py", "--save"],
        env=os.environ | {"XWASP_DATA": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1
    assert re.findall(r"\.ipynb: (\w+)", run.stdout) == ["FAILED", "saved", "skipped"]
    saved = nbformat.read(tmp_path / "good.ipynb", as_version=4)
    assert saved.cells[0].outputs[0].text.strip() == sys.prefix
