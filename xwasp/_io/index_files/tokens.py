"""What a cell can hold: a number, a mark for a missing one, a date, or a date column's name."""

import re
import unicodedata
from typing import NamedTuple

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
} | {"sept": 9}
_INITIALS = "djfmamjjasondj"
# Each by the month that the providers file it under: the middle of three, or the second of two.
SEASONS = {_INITIALS[month - 1 : month + 2]: month for month in range(1, 13)}
_SHORT = [name[:3] for name in _MONTH_NAMES.split()]
MONTH_PAIRS = {_INITIALS[month - 1 : month + 1]: month for month in range(1, 13)} | {
    _SHORT[month - 2] + _SHORT[month - 1]: month for month in range(1, 13)
}
_ROLES = {
    "year": "year years yr yy yyyy jahr annee ano anno jaar",
    "month": "month mon mn mo mm mth mnth monat mois mes mese maand",
    "season": "seas season",
    "day": "day dy dd tag jour dia giorno dag",
    "doy": "doy dayofyear yday",
    "date": "date dates time datetime timestamp datum fecha week pentad period "
    "yyyymm yyyymmdd yearmonth",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}

_UNSIGNED = r"(?:\d+(?:[.,' ]\d+)*\.?|[.,]\d+)(?:[ed][-+]?\d+)?"
NUMBER = re.compile(rf"[-+]?{_UNSIGNED}", re.IGNORECASE)
MISSING = re.compile(
    r"|[-+]?(?:nan|inf)|#?n/?a|#div/0!|null|none|missing|m|\?|\.{1,3}|-{1,4}|\u2014|\*+",
    re.IGNORECASE,
)

_YEAR = r"(?P<year>[12]\d{3})"
_WHOLE_YEAR = rf"{_YEAR}(?:[.,]0+)?"
_MONTH = r"(?P<month>0?[1-9]|1[0-2])"
_NAME = rf"(?P<month>{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?"
_SEASON = rf"(?P<month>{'|'.join(SEASONS)})"
_DAY = r"(?P<day>\d\d?)"
_GAP = r"[-/,\s]{0,2}"
_CLOCK = r"(?:[t\s](?P<clock>\d\d?:\d\d(?::\d\d)?)(?:\.\d+)?(?P<half>\s?[ap]m)?(?:z|[-+][\d:]+)?)?"
# Matched against the first cells of a row, each followed by a tab. The first to match wins.
_FORMS = [
    (kind, re.compile(pattern + r"\t", re.IGNORECASE))
    for kind, pattern in [
        ("dates", rf"{_YEAR}(?P<mark>[-/.]){_MONTH}(?P=mark){_DAY}{_CLOCK}"),
        ("dates", rf"{_YEAR}[-/]{_NAME}[-/]{_DAY}{_CLOCK}"),
        ("dates", rf"{_DAY}\.?{_GAP}{_NAME}{_GAP}{_YEAR}{_CLOCK}"),
        ("dates", rf"{_NAME}[-/\s]{_DAY},?[-/\s]{_YEAR}{_CLOCK}"),
        ("day or month first", rf"{_DAY}[-/.](?P<month>\d\d?)[-/.]{_YEAR}{_CLOCK}"),
        ("periods", rf"[12]\d{{3}}[01]\d{_YEAR}(?P<month>\d\d)"),
        ("YYYYMMDD", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:[.,]0+)?"),
        ("YYYYMM", rf"{_YEAR}(?P<month>\d\d)(?:[.,]0+)?"),
        ("months", rf"{_YEAR}[-/m:]{_MONTH}"),
        ("months", rf"{_MONTH}[-/.]{_YEAR}"),
        ("months", rf"{_NAME}{_GAP}{_YEAR}"),
        ("month names", rf"{_WHOLE_YEAR}{_GAP}{_NAME}"),
        ("seasons", rf"{_SEASON}{_GAP}{_WHOLE_YEAR}"),
        ("seasons", rf"{_WHOLE_YEAR}{_GAP}{_SEASON}"),
        ("years", rf"{_YEAR}(?:[.,](?P<fraction>\d*))?\**"),
        ("short years", rf"(?:\d\d?[-/.]\d\d?[-/.]|(?:\d\d?[-\s])?{_NAME}[-\s])\d\d{_CLOCK}"),
    ]
]


_EXPONENT = re.compile(r"[12]\.\d+e\+?0*[357]", re.IGNORECASE)  # As numpy.savetxt writes years.


class Stamp(NamedTuple):
    """The date with which a row begins, as far as the row alone shows it."""

    kind: str
    cells: int  # How many it takes up.
    year: float
    month: int
    day: int
    second: int


def read_stamp(cells: list[str]) -> Stamp | None:
    """The date in the first cells of a row, if there is one."""
    first = [cell[:40] for cell in cells[:4]]
    if first and _EXPONENT.fullmatch(first[0]):
        first[0] = repr(float(first[0]))
    text = "\t".join(first) + "\t"
    for kind, form in _FORMS:
        if match := form.match(text):
            parts = match.groupdict()
            name = (parts.get("month") or "1").lower()
            month = int(name) if name.isdigit() else MONTHS.get(name) or SEASONS[name]
            year = float(f"{parts.get('year', 0)}.{parts.get('fraction') or 0}")
            day = int(parts.get("day", 1))
            second = _second(parts.get("clock"), parts.get("half"))
            return Stamp(kind, match[0].count("\t"), year, month, day, second)
    return None


def _second(clock: str | None, half: str | None) -> int:
    if clock is None:
        return 0
    hour, minute, second = [*map(int, clock.split(":")), 0][:3]
    if half:
        hour = hour % 12 + (12 if "p" in half.lower() else 0)
    return hour * 3600 + minute * 60 + second


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, or stands for a missing one."""
    return bool(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell))


def letters(word: str) -> str:
    """A word in lower case, without accents, digits or punctuation."""
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", word).lower())


def date_role(name: str) -> str | None:
    """Which part of the date a column of this name holds: "year", "month", "date" and so on."""
    name = re.sub(r"[(\[].*", "", name)
    return None if re.search(r"\d", name) else _ROLE_OF.get(letters(name))
