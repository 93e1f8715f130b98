"""The slowest models beside release b1ecf87, on the cases of `models.py` and `selection.py`.

Run with ``python -m benchmarks.speed.slow_models``. Each side runs on one thread in its own
process, and the two take turns.
"""

import xwasp
from benchmarks.baselines.release import BASELINE, WORKING_TREE, release, run_function
from benchmarks.harness import report, side_by_side, threads
from benchmarks.speed import models, selection

TURNS = 2


def seconds_a_cell() -> dict[str, float]:
    """The time of each case, with the `xwasp` that this process has imported."""
    stepwise = xwasp.WASP(select=xwasp.Stepwise())
    x, y, _ = models.with_cells(models.monthly(), 4)
    short_x, short_y = selection.problem(selection.ROWS, 20)
    long_x, long_y = selection.problem(10 * selection.ROWS, 1)
    forecast, rain, _ = models.with_cells(models.subseasonal(False), 8)
    fields, _, observed = models.with_cells(models.subseasonal(True), 8)

    with threads(1):
        bjp = forecast.wasp.fit(rain, xwasp.BJP())
        cbam = fields.wasp.fit(rain, xwasp.CBaM("pr"), observed)
        cases = {
            "stepwise": (y, lambda: x.wasp.cross_validate(y, stepwise, 4)),
            "short": (short_y, lambda: short_x.wasp.select(short_y)),
            "long": (long_y, lambda: long_x.wasp.select(long_y)),
            "BJP": (rain, lambda: bjp.predict(forecast)),
            "CBaM": (rain, lambda: cbam.predict(fields, observed)),
        }
        seconds = side_by_side({name: call for name, (_, call) in cases.items()}, repeats=3)
    return {name: seconds[name] / response.sizes["cell"] for name, (response, _) in cases.items()}


def main() -> None:
    trees = (release(), WORKING_TREE)
    turns = [[run_function(tree, seconds_a_cell) for tree in trees] for _ in range(TURNS)]
    before, now = (
        {name: min(run[name] for run in runs) for name in runs[0]}
        for runs in zip(*turns, strict=True)
    )

    def compare(title: str, name: str, at_least: float | None = None) -> None:
        report(f"{title}: ms a cell", 1e3 * now[name])
        report(f"  times faster than {BASELINE}", before[name] / now[name], at_least=at_least)

    compare("WASP(select=Stepwise()), four folds", "stepwise", at_least=4)
    compare(f"select, n = {selection.ROWS}", "short", at_least=1)
    compare("select at ten times n", "long")
    report("  cost as a multiple of that at n", now["long"] / now["short"], at_most=20)
    report(f"  the same multiple at {BASELINE}", before["long"] / before["short"])
    report(f"  cost as a multiple of {BASELINE}'s at n", now["long"] / before["short"])
    compare("BJP(), predict 540 starts and 6 leads", "BJP", at_least=4)
    compare('CBaM("pr"), the same', "CBaM")


if __name__ == "__main__":
    main()
