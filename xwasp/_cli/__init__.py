"""The ``xwasp`` command.

arguments.py     The commands and their flags
forecast.py      ``xwasp forecast``, on the user's data
demo.py          ``xwasp demo``, on the synthetic example
sources.py       Finds the response and the predictors that the flags name
common_steps.py  Puts them on one time axis
job.py           What both commands run: a forecast, its held-out skill and the fit
"""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from xwasp._cli.arguments import build_parser, with_flag_names


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"xwasp: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # Imported only now, so that --help need not wait for numba and dask.
            importlib.import_module(f"xwasp._cli.{options.command}").run(options)
    except KeyboardInterrupt:
        print("xwasp: interrupted.", file=sys.stderr)
        return 130
    except (ValueError, TypeError, OSError, ImportError) as error:
        if options.traceback:
            raise
        print(f"xwasp: error: {with_flag_names(' '.join(str(error).split()))}", file=sys.stderr)
        return 1
    return 0
