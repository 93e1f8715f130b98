"""Word the library's messages for the command line."""

import ast
import json
import re
import shlex
from collections.abc import Sequence

_INDEX_OPTIONS = ("fill_value", "dayfirst", "decimal", "encoding", "table", "season_stamp")
_PLAIN_VALUE = r"""True|False|-?(?:0|[1-9]\d*)(?:\.\d+)?(?![\w.]*\w)|'[^'\\]*'"""
# Patterns and their replacements, in the order in which they are tried.
_EVERY_COMMAND = {
    r"overwrite=True": "--overwrite",
    r"pass dim=": "pass --dim",
    r"Pass a Dataset that holds them": "Give a file that holds them",
    r"`[^`]*\.set_axes\(stamps=\"(start|end)\"\)`": r"--stamps \1",
    r"\blevels=(\d+)": r"--levels \1",
}
_OUTLOOKS = {
    r"set spi=False and window=1": "leave --spi out and pass --window 1",
    r"(?<=anomalies)\. Mask fill values with .*\.clip\(min=0\)`": "; declare any fill value",
    r"set signed=True": "pass --signed",
    r"\b(signed|spi)=True": r"--\1",
    r"\b(window|lead|modes)=(-?\d+),(?= lead=)": r"--\1 \2",
    r"\b(window|lead|modes)=(-?\d+)": r"--\1 \2",
    r"\bbase=\((\d+), (\d+)\)": r"--base \1 \2",
    r"or none: y\.wasp\.fit\(y, model\)": "or pass --no-predictors",
    r"pass the record up to it as observed=": "add it to the input",
    r"Arithmetic keeps the old attribute: .*units='mm'\)": "Give the true units with --units",
    r"mask them with \.where\(\.\.\.\)": "declare them as the file's fill value",
    r"correct its units attribute": "correct its units",
    r"\bx's '": "The predictor '",
    r"\bx \((?=\d)": "the predictors (",
    r"\by \((?=\d)": "the record (",
    r"\by's ": "the record's ",
    r"^(y|observed) (?=has|is|\()": "The record ",
}


def with_flag_names(message: str, command: str) -> str:
    """A message with flags in the place of the library's arguments."""
    wording = _EVERY_COMMAND
    if command in ("outlook", "predict"):
        wording = wording | _OUTLOOKS
    for pattern, replacement in wording.items():
        message = re.sub(pattern, replacement, message)
    if "--stamps" in message:
        message += " That flag is for the input, and not for a file of predictors."
    if "--table-options" in message:
        return message
    return with_json_flag(message, "--index-options", _INDEX_OPTIONS)


def with_json_flag(message: str, flag: str, options: Sequence[str]) -> str:
    """A reader's message, with each ``option=value`` as it is typed after this flag."""

    def as_typed(advice: re.Match[str]) -> str:
        return f"{flag} {shlex.quote(json.dumps({advice[1]: ast.literal_eval(advice[2])}))}"

    option = rf"\b({'|'.join(options)})="
    message = re.sub(f"{option}({_PLAIN_VALUE})", as_typed, message)
    if re.search(option, message):
        message += f" Give such options as JSON in {flag}."
    return message
