"""The commands and their flags."""

import argparse
import json
import re
from typing import Any, NoReturn

import xwasp

_INDEX_OPTIONS = "fill_value|dayfirst|decimal|encoding|table|season_stamp"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _json_object(text: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except ValueError:
        value = None
    if not isinstance(value, dict):
        raise argparse.ArgumentTypeError("""write a JSON object, such as '{"name": true}'""")
    return value


def _whole_numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",") if part]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def with_flag_names(message: str) -> str:
    """Word a library error's advice for the command line."""
    message = message.replace("overwrite=True", "--overwrite").replace("pass dim=", "pass --dim")
    message = re.sub(r"\blevels=(\d+)", r"--levels \1", message)
    if re.search(rf"\b({_INDEX_OPTIONS})=", message):
        message += " Give such options as JSON in --index-options."
    return message


def _add_forecast_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", help="a NetCDF file, or a zarr store or its URL")
    add("-r", "--response", required=True, metavar="NAME", help="the variable to forecast")
    add("-p", "--predictors", nargs="+", action="extend", metavar="NAME",
        help="variables of the input, or index files as FILE or FILE:COLUMN "
        "(default: the input's other variables that have only a time dim)")  # fmt: skip
    add("-l", "--lead", nargs="+", action="extend", type=_whole_numbers, metavar="STEPS",
        help="one or more leads, in time steps (default: 0)")  # fmt: skip
    add("-o", "--output", default="xwasp-output", metavar="FOLDER",
        help="where forecast.zarr, skill.zarr and fit.zarr go (default: %(default)s)")  # fmt: skip

    add = parser.add_argument_group("model").add_argument
    add("--select", choices=["none", "pic", "stepwise"], default="none", type=str.lower,
        help="how to choose among the predictors (default: use all)")  # fmt: skip
    add("--regressor", choices=["linear", "knn", "dlm"], default="linear", type=str.lower,
        help="(default: %(default)s)")  # fmt: skip
    add("--wavelet", default="haar", metavar="NAME", help="(default: %(default)s)")
    add("--levels", type=int, metavar="J", help="wavelet depth (default: from the record's length)")
    add("--no-blend", action="store_true", help="use the full depth alone, not the mean of all")
    add("--cv", type=int, default=4, metavar="K", help="held-out blocks (default: %(default)s)")

    add = parser.add_argument_group("data").add_argument
    add("--mask", metavar="NAME", help="forecast only the cells where this variable is not 0")
    add("--dim", metavar="NAME", help="the input's time dim, if it cannot be found")
    add("--index-options", type=_json_object, default={}, metavar="JSON",
        help="""options of xwasp.read_index, such as '{"dayfirst": true}'""")  # fmt: skip
    add("--storage-options", type=_json_object, metavar="JSON", help="fsspec options for URLs")

    add = parser.add_argument_group("cluster").add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="start this many local worker processes")
    add("--scheduler", metavar="ADDRESS", help="run on this dask scheduler")


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``xwasp``."""
    parser = _Parser(prog="xwasp", description="Wavelet-transformed climate forecasts on grids.")
    parser.add_argument("--version", action="version", version=f"xwasp {xwasp.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{demo,forecast}")

    about = "Forecast drought on a synthetic grid, and print the held-out skill."
    demo = commands.add_parser("demo", help=about, description=about)
    demo.add_argument("-o", "--output", metavar="FOLDER", help="save the results and a figure here")

    about = "Forecast a variable of your own data, and print the held-out skill."
    forecast = commands.add_parser("forecast", help=about, description=about)
    _add_forecast_flags(forecast)

    for command in (demo, forecast):
        add = command.add_argument
        add("--overwrite", action="store_true", help="replace the results of an earlier run")
        add("-q", "--quiet", action="store_true", help="show no progress")
        add("--traceback", action="store_true", help="show where an error came from")
    return parser
