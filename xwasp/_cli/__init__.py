"""The ``xwasp`` command.

| File | Job |
| --- | --- |
| `arguments.py`, `flag_names.py` | The commands and their flags; the library's advice in those |
| `demo.py`, `forecast.py`, `outlook.py`, `predict.py` | One command each |
| `compile.py`, `rehearsals.py` | ``compile``, and the small jobs that reach every kernel |
| `input_files.py`, `station_input.py` | Open the input: stores, globs and tables |
| `sources.py` | Finds the response and the predictors that the flags name |
| `cluster.py` | Starts workers |
| `common_steps.py`, `job.py` | For ``demo`` and ``forecast``: one time axis, and what both run |
| `monthly.py`, `outlook_inputs.py` | Bring an outlook's inputs to whole months |
| `hindcast.py`, `history.py`, `skill_scores.py` | Its held-out skill, beside its rivals' |
| `products.py`, `members.py` | Its probabilities and quantiles |
| `publication.py`, `cf_file.py`, `station_output.py` | Its report and its files |
| `run_folder.py` | Puts those in the place of the last run's, all or none |
| `saved_run.py`, `revisions.py` | What ``predict`` needs of a fit; where new files contradict it |
"""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from xwasp._cli.arguments import build_parser
from xwasp._cli.flag_names import with_flag_names


def _show_warning(message: Any, *_: Any, command: str, shown: set[str], **__: Any) -> None:
    """Each is shown once, though the fit, the hindcast and the issue may all give it."""
    text = with_flag_names(str(message), command)
    if text not in shown:
        shown.add(text)
        print(f"xwasp: warning: {text}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options = build_parser().parse_args(argv)
    if options.quiet:
        os.environ["XWASP_QUIET"] = "1"  # Nor will the workers say that kernels are compiling.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, command=options.command, shown=set())
            # Imported only now, so that --help need not wait for numba and dask.
            importlib.import_module(f"xwasp._cli.{options.command}").run(options)
    except KeyboardInterrupt:
        print("xwasp: interrupted.", file=sys.stderr)
        return 130
    except (ValueError, TypeError, OSError, ImportError) as error:
        if options.traceback:
            raise
        message = with_flag_names(" ".join(str(error).split()), options.command)
        print(f"xwasp: error: {message}", file=sys.stderr)
        return 1
    except RuntimeError as error:
        # The NetCDF library finds a damaged block only when it is read.
        if options.traceback or not str(error).startswith("NetCDF:"):
            raise
        fix = "An input may be damaged, so fetch it again; or the disk is full."
        print(f"xwasp: error: {error}. {fix}", file=sys.stderr)
        return 1
    return 0
