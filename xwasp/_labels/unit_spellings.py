"""Read the text of a units attribute: providers' spellings, and the period of a rate."""

import re
from dataclasses import dataclass

# The days in each period. Those of a month and a year depend on the calendar.
PERIOD_DAYS = {"s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "day": 1.0, "week": 7.0}

_PERIODS = {
    "s": r"s|secs?|seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "day": r"d|dy|days?",
    "week": r"wk|weeks?",
    "month": r"mo|mon|mth|months?",
    "year": r"a|y|yrs?|years?|annum",
}
_PERIOD = "|".join(f"(?P<{name}>{pattern})" for name, pattern in _PERIODS.items())
_COUNT = r"(?P<count>\d+(\.\d+)?)?[ -]?"
# Between them: "mm/day", "mm/(3 h)" and "kg/s/m2"; "mm day-1", "mmd-1" and "kg s-1 m-2".
_DIVIDED = re.compile(rf"(?P<before>.+?)/\(?{_COUNT}(?:{_PERIOD})\)?(?P<after>/.+)?", re.I)
_INVERTED = re.compile(
    rf"(?P<before>.+?)(?: \(?{_COUNT}|(?<=\d)|(?<=^mm)|(?<=^m)(?=[sd]))(?:{_PERIOD})\)?-1"
    r"(?P<after> .+)?",
    re.I,
)

# Flows whose names hide their period.
_FLOWS = {
    r"cfs|cusecs?": "ft3/s",
    r"kcfs": "1000 ft3/s",
    r"cumecs?|cms": "m3/s",
    r"mld": "ML/day",
}
_SUPERSCRIPTS = str.maketrans("⁻¹²³−·", "-123- ")


@dataclass(frozen=True)
class Spelling:
    """Units as an amount, which a rate has once in `count` periods."""

    amount: str
    period: str | None = None
    count: float = 1.0


def read_spelling(units: str) -> Spelling:
    """Split units into an amount and, for a rate, its period."""
    text = _tidied(units)
    for pattern, meaning in _FLOWS.items():
        if re.fullmatch(pattern, text, re.I):
            text = meaning

    rate = _DIVIDED.fullmatch(text) or _INVERTED.fullmatch(text)
    if rate is None:
        return Spelling(text)
    period = next(name for name in _PERIODS if rate[name])
    return Spelling(rate["before"] + (rate["after"] or ""), period, float(rate["count"] or 1))


def _tidied(units: str) -> str:
    """Powers as plain digits, products as single spaces, and "per" as a stroke."""
    text = units.translate(_SUPERSCRIPTS)
    text = re.sub(r"(\*\*|\^)[({](-?\d+)[)}]", r"^\2", text)
    text = re.sub(r"(?<=[A-Za-z)]) ?(\*\*|\^) ?(?=-?\d)", "", text)
    text = re.sub(r"[ _]per[ _]", "/", text, flags=re.I)
    text = re.sub(r"(?<!\*)\*(?!\*)|\.(?!\d)", " ", text)
    text = re.sub(r"\s*/\s*", "/", text)
    return " ".join(text.split())
