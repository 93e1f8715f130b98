"""Every model and operation on two cells. Run as a script, it saves the results in a folder."""

import pickle
import sys
import traceback
import warnings
from pathlib import Path

from tests.contract.test_rules import RUNS


def on_two_cells(run):
    """For a model, one of the two has a constant response, which invites a division by zero."""
    first, second = run.case.cell_dims
    few = {first: [1], second: [0, 2]}
    if run.name.startswith(("wasp", "select")):  # Selection is quadratic in the record's length.
        few["time"] = slice(48)
    elif run.use is None:  # An operation may need its whole grid.
        return run(*run.case.make())
    x, y, *observed = run.on_cells(lambda data: data.isel(few, missing_dims="ignore"))
    if "time" in few:
        x = x.isel(time=few["time"])
    if run.use:
        y = y.copy()
        y[{second: 1}] = 1.0
    return run(x, y, *observed)


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    for name, run in RUNS.items():
        try:
            result = on_two_cells(run)
        except Exception:
            result = traceback.format_exc()
        Path(sys.argv[1], name).write_bytes(pickle.dumps(result))
