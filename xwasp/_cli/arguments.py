"""The commands and their flags."""

import argparse
import json
import re
from typing import Any, NoReturn

import xwasp

_INPUT = "a NetCDF file, a zarr store or its URL, a CSV of stations, or a glob of yearly files"
_USUAL_PREDICTORS = "the input's other variables that have only a time dim"
_ISSUED = "the last month observed; nothing later is used (default: the record's last)"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


class _Merge(argparse.Action):
    """Each error advises one option, so a second flag must add to the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, getattr(namespace, self.dest) | values)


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


def _month(text: str) -> int:
    """A month such as 2026-08, counted from the year 0."""
    written = re.fullmatch(r"(\d{4})-(1[0-2]|0?[1-9])(-\d\d?)?", text)
    if not written:
        raise argparse.ArgumentTypeError(f"{text!r} is not a month; write it as 2026-08")
    return 12 * int(written[1]) + int(written[2]) - 1


def _add_input_flags(parser: argparse.ArgumentParser, predictors: str, outputs: str) -> None:
    add = parser.add_argument
    add("-r", "--response", metavar="NAME",
        help="the variable to forecast (default: the only one that could be meant)")  # fmt: skip
    add("-p", "--predictors", nargs="+", action="extend", metavar="NAME",
        help="variables of the input, or index files as FILE, FILE:COLUMN or NAME=FILE "
        f"(default: {predictors})")  # fmt: skip
    add("-o", "--output", default="xwasp-output", metavar="FOLDER",
        help=f"where {outputs} go (default: %(default)s)")  # fmt: skip


def _add_data_flags(parser: argparse.ArgumentParser, *, is_fitted: bool, units: bool) -> None:
    add = parser.add_argument_group("data").add_argument
    if is_fitted:
        add("--mask", metavar="NAME", help="forecast only the cells where this variable is not 0")
        add("--coordinates", metavar="FILE", help="a table of the stations' lat and lon")
    if units:
        add("--units", help="the response's units, such as mm or m3/s, if the file has none")
    add("--dim", metavar="NAME", help="the input's time dim, if it cannot be found")
    add("--stamps", choices=["start", "end"],
        help="where in its step each of the input's times stands, if unclear")  # fmt: skip
    add("--index-options", type=_json_object, action=_Merge, default={}, metavar="JSON",
        help="""options of xwasp.read_index, such as '{"dayfirst": true}'""")  # fmt: skip
    add("--table-options", type=_json_object, action=_Merge, default={}, metavar="JSON",
        help="options of xwasp.read_stations, for an input that is a table, such as "
        """'{"first_year": 1950}' for two-digit years or '{"date_system": 1900}' for serial """
        "dates")  # fmt: skip
    add("--storage-options", type=_json_object, metavar="JSON", help="fsspec options for URLs")

    add = parser.add_argument_group("cluster").add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="start this many local worker processes")
    add("--scheduler", metavar="ADDRESS", help="run on this dask scheduler")


def _add_forecast_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="+", help=_INPUT)
    _add_input_flags(parser, _USUAL_PREDICTORS, "forecast.zarr, skill.zarr and fit.zarr")
    add("-l", "--lead", nargs="+", action="extend", type=_whole_numbers, metavar="STEPS",
        help="one or more leads, in time steps (default: 0)")  # fmt: skip

    add = parser.add_argument_group("model").add_argument
    add("--select", choices=["none", "pic", "stepwise"], default="none", type=str.lower,
        help="how to choose among the predictors (default: use all)")  # fmt: skip
    add("--regressor", choices=["linear", "knn", "dlm"], default="linear", type=str.lower,
        help="(default: %(default)s)")  # fmt: skip
    add("--wavelet", default="haar", metavar="NAME", help="(default: %(default)s)")
    add("--levels", type=int, metavar="J", help="wavelet depth (default: from the record's length)")
    add("--no-blend", action="store_true", help="use the full depth alone, not the mean of all")
    add("--cv", type=int, default=4, metavar="K", help="held-out blocks (default: %(default)s)")
    _add_data_flags(parser, is_fitted=True, units=False)


def _add_outlook_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="+", help=f"{_INPUT}; monthly or daily")
    _add_input_flags(parser, _USUAL_PREDICTORS, "the outlook, its skill, its page and the fit")
    add("--no-predictors", action="store_true", help="use only the record's own past")
    add("-w", "--window", type=int, default=3, metavar="MONTHS",
        help="months in the target (default: %(default)s)")  # fmt: skip
    add("-l", "--lead", nargs="+", action="extend", type=_whole_numbers, metavar="MONTHS",
        help="months from the issue month to the target's last (default: the window)")  # fmt: skip
    add("--spi", action="store_true", help="forecast the SPI of the total, with drought classes")
    add("--issued", type=_month, metavar="YYYY-MM", help=_ISSUED)

    add = parser.add_argument_group("model").add_argument
    add("--base", nargs=2, type=int, metavar=("FIRST", "LAST"),
        help="the years that define normal, for terciles and the SPI (default: all)")  # fmt: skip
    add("--statistic", choices=["sum", "mean"], type=str.lower,
        help="how days and months combine (default: by the units, or else the name)")  # fmt: skip
    add("--signed", action="store_true", help="allow negative values in units of rain")
    add("--members", type=int, default=50, metavar="M",
        help="probabilities come in steps of 1/M (default: %(default)s)")  # fmt: skip
    add("--modes", type=int, default=3, metavar="K",
        help="principal components of a predictor field (default: %(default)s)")  # fmt: skip
    add("--hindcast-from", type=int, metavar="YEAR",
        help="the first year held out (default: the later half, up to 40 years)")  # fmt: skip
    add("--refit-every", type=int, default=10, metavar="YEARS",
        help="how often the hindcast refits (default: %(default)s)")  # fmt: skip
    _add_data_flags(parser, is_fitted=True, units=True)


def _add_predict_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a folder from xwasp outlook, or a saved fit of xwasp.Outlook")
    add("input", nargs="*", help="the updated record (default: the file that was fitted)")
    _add_input_flags(parser, "those that were fitted", "the outlook, its skill and its page")
    add("--issued", type=_month, metavar="YYYY-MM", help=_ISSUED)
    _add_data_flags(parser, is_fitted=False, units=True)


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``xwasp``."""
    parser = _Parser(prog="xwasp", description="Statistical climate forecasts on grids.")
    parser.add_argument("--version", action="version", version=f"xwasp {xwasp.__version__}")
    names = "{demo,forecast,outlook,predict,compile}"
    commands = parser.add_subparsers(dest="command", required=True, metavar=names)

    about = "Forecast drought on a synthetic grid, and print the held-out skill."
    demo = commands.add_parser("demo", help=about, description=about)
    demo.add_argument("-o", "--output", metavar="FOLDER", help="save the results and a figure here")

    about = "Forecast a variable of your own data, and print the held-out skill."
    forecast = commands.add_parser("forecast", help=about, description=about)
    _add_forecast_flags(forecast)

    about = "Issue probabilities for the months ahead, with their skill and a page to publish."
    outlook = commands.add_parser("outlook", help=about, description=about)
    _add_outlook_flags(outlook)

    about = "Issue the next outlook from a saved fit and the updated files, with no refit."
    predict = commands.add_parser("predict", help=about, description=about)
    _add_predict_flags(predict)

    for command in (demo, forecast, outlook, predict):
        add = command.add_argument
        add("--overwrite", action="store_true", help="replace the results of an earlier run")
        add("-q", "--quiet", action="store_true", help="show no progress")
        add("--traceback", action="store_true", help="show where an error came from")

    about = "Compile every kernel now, so that later runs need not; for an image, say."
    add = commands.add_parser("compile", help=about, description=about).add_argument
    add("-q", "--quiet", action="store_true", help="show no progress")
    add("--traceback", action="store_true", help="show where an error came from")
    return parser
