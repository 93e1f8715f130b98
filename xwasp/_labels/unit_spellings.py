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
# What providers write, with the case ignored, and the same as the units library reads it. Many it
# would refuse; others, such as "mb", "F" and "Mm3", it would take for something else.
_AMOUNTS = {
    r"(?-i:Mm3)|mcm|hm3": "hm3",
    r"bcm|km3": "km3",
    r"mm|millimet(er|re)s?": "mm",
    r"cm|centimet(er|re)s?": "cm",
    r"m|met(er|re)s?": "m",
    r"in|ins|inch(es)?": "inch",
    r"ft|feet|foot": "foot",
    r"kg ?m-2|kg/m2|l ?m-2|l/m2": "kg m-2",
    r"m3|cubic ?(m|met(er|re)s?)": "m3",
    r"ft3|cubic ?f(ee|oo)?t": "foot3",
    r"(?-i:M)l|megalit(er|re)s?": "megaliter",
    r"gl|gigalit(er|re)s?": "gigaliter",
    r"l|lit(er|re)s?": "liter",
    r"af|ac(re)?[ _-]?f(ee|oo)?t": "acre_foot",
    r"[kt]af": "kiloacre_foot",
    r"maf": "megaacre_foot",
    r"(°|º|deg|degrees?)?[ _]?(k|kelvins?)": "K",
    r"(°|º|deg|degrees?)?[ _]?(c|celsius|centigrade)([ _]scale)?|℃": "degC",
    r"(°|º|deg|degrees?)?[ _]?(f|fahrenheit)([ _]scale)?|℉": "degF",
    r"hpa|mb|mbar|millibars?": "hPa",
    r"(?-i:Pa)": "Pa",
    r"w ?m-2|w/m2": "W m-2",
    r"%|percent": "percent",
    r"1|-|~|unitless|dimensionless": "1",
}
_MULTIPLE = re.compile(
    r"(?:10(?:\^|\*\*)(?P<power>-?\d\d?)|(?P<number>\d[\d,]*(\.\d+)?(e[+-]?\d\d?)?)"
    r"|(?P<word>thousand|million|billion)s?( of)?) ?(?=[a-z])",
    re.I,
)
_WORDS = {"thousand": 1e3, "million": 1e6, "billion": 1e9}
_OF_WATER = re.compile(r"[ _]?(of[ _])?(water([ _]equivalent)?|h2o)$", re.I)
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
    count = float(rate["count"] or 1)
    if count == 0:
        return Spelling(text)
    return Spelling(rate["before"] + (rate["after"] or ""), period, count)


def split_multiple(amount: str) -> tuple[float, str]:
    """The number in front of "0.1 mm" or "million m3", or else 1; and the unit itself."""
    amount = _OF_WATER.sub("", amount)
    multiple = _MULTIPLE.match(amount)
    if multiple is None:
        return 1.0, amount
    unit = amount[multiple.end() :]
    if multiple["power"]:
        return 10.0 ** int(multiple["power"]), unit
    if multiple["word"]:
        return _WORDS[multiple["word"].lower()], unit
    # Commas group thousands in "1,000 acre-ft", but one is the decimal mark in "0,1 mm".
    number = re.sub(r"^0,", "0.", multiple["number"]).replace(",", "")
    return float(number), unit


def listed_name(unit: str) -> str | None:
    """The units library's name for a unit that is on the list of providers' spellings."""
    for pattern, name in _AMOUNTS.items():
        if re.fullmatch(pattern, unit, re.I):
            return name
    return None


def _tidied(units: str) -> str:
    """Powers as plain digits, products as single spaces, and "per" as a stroke."""
    text = units.translate(_SUPERSCRIPTS)
    text = re.sub(r"(\*\*|\^)[({](-?\d+)[)}]", r"^\2", text)
    text = re.sub(r"(?<=[A-Za-z)]) ?(\*\*|\^) ?(?=-?\d)", "", text)
    text = re.sub(r"[ _]per[ _]", "/", text, flags=re.I)
    text = re.sub(r"(?<!\*)\*(?!\*)|\.(?!\d)", " ", text)
    text = re.sub(r"\s*/\s*", "/", text)
    return " ".join(text.split())


_HEADER = re.compile(r"(?P<name>.*?)[\s_]*(?:\[(?P<square>[^][]+)\]|\((?P<round>[^()]+)\))\s*")
# One letter in brackets is often a label, such as (A) or (M).
_ONE_LETTER_UNITS = ("m", "K", "C", "F", "%")
_STATES = ("IN", "MB")  # Indiana and Manitoba, more often than inches and millibars.
_VOLUMES = ("m3", "foot3", "acre_foot", "megaliter")


def split_header(header: str) -> tuple[str, str | None]:
    """A column's name and units, as ("Prec", "m/d") for "Prec [m/d]" or "Prec (m/d)".

    Brackets also hold remarks and places, as in "flow (observed)" or "rain (AU)". So only the
    listed spellings count, and any other header is all name.
    """
    parts = _HEADER.fullmatch(header)
    if parts is None:
        return header, None
    units = (parts["square"] or parts["round"]).strip()
    if len(units) == 1 or units in _STATES:
        is_units = units in _ONE_LETTER_UNITS
    else:
        multiple, unit = split_multiple(read_spelling(units).amount)
        # "(0.1 mm)" and "(1000 m3)" scale the values, but "(2 m)" and "(850 hPa)" are heights.
        is_scale = (multiple < 1 and listed_name(unit) != "m") or listed_name(unit) in _VOLUMES
        is_units = listed_name(unit) is not None and (multiple == 1 or is_scale)
    if not is_units:
        return header, None
    return parts["name"], units
