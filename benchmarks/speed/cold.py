"""The first call: what compiling costs, in a fresh process with an empty cache.

Run with ``python -m benchmarks.speed.cold``, followed by any of:

``main``        Transform, cross-validation and skill on the example, beside the baseline release
``models``      The first fit, prediction and cross-validation of every model, on two cells
``compile``     ``xwasp compile``
a model's name  That model alone, such as ``Outlook``

``--kernels`` lists the functions that cost most, from numba's compile events. Times are
CPU seconds, on one thread.
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import event

import xwasp
from benchmarks.baselines.release import BASELINE, WORKING_TREE, release, run_function
from benchmarks.harness import report, threads
from benchmarks.speed import models


class CompileCosts(event.Listener):
    """The seconds spent compiling each function, without those of the functions that it calls."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self.copies: Counter[str] = Counter()
        self._open: list[str] = []
        self._since = 0.0

    def on_start(self, happening: event.Event) -> None:
        self._charge()
        function = happening.data["dispatcher"].py_func
        name = f"{function.__module__}.{function.__qualname__}".removeprefix("xwasp._kernels.")
        self._open.append(name)
        self.copies[name] += 1

    def on_end(self, happening: event.Event) -> None:
        self._charge()
        self._open.pop()

    def _charge(self) -> None:
        now = time.process_time()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now


def measure(steps: dict[str, Callable[[], object]]) -> dict[str, Any]:
    """Each step's seconds, and what was compiled on the way."""
    costs = CompileCosts()
    seconds = {}
    with threads(1), event.install_listener("numba:compile", costs):
        for name, step in steps.items():
            start = time.process_time()
            step()
            seconds[name] = time.process_time() - start
    return {"steps": seconds, "seconds": costs.seconds, "copies": costs.copies}


def main_job() -> dict[str, Any]:
    data = xwasp.datasets.example()
    x = data[["nino34", "pdo", "sam", "dmi"]]
    y = data.spi12
    hindcasts = []
    return measure(
        {
            "transform": lambda: x.wasp.transform(y),
            "cross_validate": lambda: hindcasts.append(x.wasp.cross_validate(y, cv=4)),
            "skill": lambda: hindcasts[0].wasp.skill(y),
        }
    )


def every_model() -> dict[str, tuple[Any, Any]]:
    """Those of `benchmarks.speed.models`, and `Outlook`."""
    return models.models() | {"Outlook()": (xwasp.Outlook(), monthly_rain)}


def monthly_rain() -> models.Inputs:
    x, y, _ = models.monthly()
    return x, (abs(y) * 50).assign_attrs(units="mm"), None


def model_job(name: str) -> dict[str, Any]:
    model, make = every_model()[name]
    inputs = models.with_cells(make(), 2)
    return measure(dict.fromkeys(["first", "second"], lambda: models.time_uses(model, inputs)))


def compile_job() -> dict[str, Any]:
    from xwasp._cli import main as command

    return measure(dict.fromkeys(["first", "second"], lambda: command(["compile", "--quiet"])))


def cold(tree: Path, job: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        env = {"NUMBA_CACHE_DIR": cache, "XWASP_QUIET": "1", "PYTHONWARNINGS": "ignore"}
        return run_function(tree, job, *arguments, env=env)


def list_kernels(result: dict[str, Any]) -> None:
    for name, seconds in Counter(result["seconds"]).most_common(15):
        print(f"  {seconds:6.2f} s  ×{result['copies'][name]}  {name}")


def compare_main_job(kernels: bool) -> None:
    totals = {}
    for title, tree in {BASELINE: release(), "now": WORKING_TREE}.items():
        result = cold(tree, main_job)
        totals[title] = sum(result["steps"].values())
        for step, seconds in result["steps"].items():
            report(f"{title}: first {step}, s", seconds)
        report(f"{title}: all three, s", totals[title])
        report(f"{title}: functions compiled", sum(result["copies"].values()))
        if kernels:
            list_kernels(result)
    report(f"All three, {BASELINE} / now", totals[BASELINE] / totals["now"], at_least=4)


def report_wait(title: str, result: dict[str, Any], kernels: bool) -> None:
    """Report how much longer the first run took than the second."""
    report(f"{title}, s of compiling", result["steps"]["first"] - result["steps"]["second"])
    if kernels:
        list_kernels(result)


def main() -> None:
    parser = argparse.ArgumentParser(description="What the first call costs.")
    parser.add_argument("parts", nargs="*", default=["main", "models", "compile"])
    parser.add_argument("--kernels", action="store_true")
    options = parser.parse_args()

    if "main" in options.parts:
        compare_main_job(options.kernels)
    for name in every_model():
        if "models" in options.parts or any(part in name for part in options.parts):
            report_wait(name, cold(WORKING_TREE, model_job, name), options.kernels)
    if "compile" in options.parts:
        report_wait("xwasp compile", cold(WORKING_TREE, compile_job), options.kernels)


if __name__ == "__main__":
    main()
