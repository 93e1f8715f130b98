"""Run code in a fresh process, against an earlier release or against this working tree.

The release is taken from git history, so a benchmark needs a clone that has it. Both sides import
today's `benchmarks`, so one function can measure both if it uses only names that both have.

>>> run_snippet(release(), "import xwasp; result = xwasp.__version__")  # doctest: +SKIP
>>> run_function(WORKING_TREE, seconds_to_select, 100)  # doctest: +SKIP
"""

import inspect
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

BASELINE = "b1ecf87"
WORKING_TREE = Path(__file__).resolve().parents[2]

# The tree comes first on the path, for its `xwasp`; it has no `benchmarks` to hide today's.
_PROGRAM = """
import json, sys
tree, working_tree, code, answer = sys.argv[1:]
sys.path[:1] = [tree, working_tree]
sys.argv[1:] = []
names = {"__name__": "snippet"}
exec(code, names)
with open(answer, "w") as file:
    json.dump(names.get("result"), file, default=lambda value: value.tolist())
"""


def release(commit: str = BASELINE) -> Path:
    """A folder with that commit's `xwasp`. It stays in `build/`, with the kernels it compiles."""
    folder = WORKING_TREE / "build" / "releases" / commit
    if folder.is_dir():
        return folder
    command = ["git", "archive", "--format=zip", commit, "xwasp"]
    archive = subprocess.run(command, cwd=WORKING_TREE, capture_output=True, check=False)
    if archive.returncode:
        raise RuntimeError(
            f"Commit {commit} is not in the git history of {WORKING_TREE}. Use a full clone, or "
            f"run `git fetch --unshallow`. Git said: {archive.stderr.decode().strip()}"
        )
    folder.parent.mkdir(parents=True, exist_ok=True)
    # Unpacked aside, so that an interrupted run leaves no half of a release.
    unpacked = Path(tempfile.mkdtemp(dir=folder.parent))
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(unpacked)
    try:
        unpacked.rename(folder)
    except OSError:  # Another benchmark got there first.
        shutil.rmtree(unpacked)
    return folder


def run_snippet(tree: Path, code: str, *, env: Mapping[str, str] | None = None) -> Any:
    """Run code with the `xwasp` of this tree, and return what it names `result`, through JSON."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "result.json"
        # Processes that the code starts, such as a cluster's workers, must find the same tree.
        path = os.pathsep.join([str(tree), str(WORKING_TREE)])
        subprocess.run(
            [sys.executable, "-c", _PROGRAM, tree, WORKING_TREE, code, answer],
            cwd=tree,
            env={**os.environ, "PYTHONPATH": path, **(env or {})},
            check=True,
        )
        return json.loads(answer.read_text())


def run_function(
    tree: Path,
    function: Callable[..., Any],
    *arguments: Any,
    env: Mapping[str, str] | None = None,
) -> Any:
    """Call a function of `benchmarks` with the `xwasp` of this tree. Values travel as JSON."""
    # Its `__module__` is "__main__" when its file is the one being run.
    source = Path(inspect.getfile(function)).resolve().relative_to(WORKING_TREE)
    module = ".".join(source.with_suffix("").parts)
    code = (
        f"import json, {module}\n"
        f"result = {module}.{function.__name__}(*json.loads({json.dumps(arguments)!r}))"
    )
    return run_snippet(tree, code, env=env)
