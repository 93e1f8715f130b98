"""What the name of a column, or the label of a row, says that it holds."""

import re
import unicodedata
from functools import lru_cache

from xwasp._io.index_files.tokens import date_role
from xwasp._labels.unit_spellings import split_header


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_STATIONS = _set(
    "station stations site sites gauge gage stn sta estacion estacao posto pegel stazione "
    "messstelle staid stid stationid siteid gaugeid stationname sitename location locality place"
)
_REGIONS = _set("basin catchment division subdivision region district state river reservoir dam")
_IDS = _set("id no nr num number code cd cod codigo numero identifier nummer wmo")
_NAMES = _set("name names nm nom nome nombre naam")
_FILLERS = _set("of de da la du the usgs bureau meteorology monitoring")
_FLAGS = _set(
    "flag flags qc qa quality qual qualifier qualifiers cd attributes status remark remarks "
    "comment comments note notes symbol source approval mflag qflag sflag grade qcode"
)
_ROW_NUMBERS = _IDS | _set("s sl sr serial n row index level objectid fid record x unnamed 0 1")
# The names of columns that may say more of when a row is, and the largest number that they hold.
_WITHIN_DATE = {"hour": 24, "hr": 24, "hh": 24, "minute": 59, "days": 366, "week": 53}
_WITHIN_DATE |= {"pentad": 73, "julian": 366, "julian day": 366, "jday": 366}
_COORDINATES = {
    "lat": _set("lat latitude latitud latitudine breite geobreite"),
    "lon": _set("lon long lng longitude longitud longitudine lange laenge geolaenge"),
    "elevation": _set("elev elevation alt altitude altitud hohe hoehe"),
    "area": _set("area"),
    "units": _set("unit units einheit unidad unidade unite"),
}
_QUALIFIERS = _set(
    "dec decimal deg degrees dd va n e north east m ft km km2 drainage catchment of measure "
    "daily monthly"
)
_VARIABLES = _set("variable element parameter param datatype")
# Columns whose values repeat for every date, as stations do.
_OTHER_AXES = _VARIABLES | _set("hour hours hr hh minute member lead depth level weekday")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """("station", "id") for StationID, station_id or "Station ID (USGS)"."""
    name = re.sub(r"[(\[].*", "", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    unaccented = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    return tuple(re.findall(r"[^\W_]+", unaccented.lower()))


def part_of_date(name: str) -> str | None:
    """As `date_role`, and also for names such as obs_date, year_nu and "Water year"."""
    if role := date_role(name):
        return role
    parts = words(name)
    if is_water_year(name):
        return "year"
    if {"date", "datum", "fecha"} & set(parts) or parts == ("data",):
        return "date"
    if len(parts) == 2 and (parts[1] == "nu" or parts[0] in ("calendar", "cal")):
        return date_role(parts[0]) or date_role(parts[1])
    return None


def is_water_year(name: str) -> bool:
    return bool(re.fullmatch(r"wy|wyear|(water|hydro\w*)(year|yr|jahr)", "".join(words(name))))


def ends_a_period(name: str) -> bool:
    return bool({"end", "to", "ende", "bis", "fin", "until"} & set(words(name)))


def station_rank(name: str) -> int | None:
    """How well a column of this name would label stations, from 0 (best); None if not at all."""
    parts = set(words(name)) - _FILLERS
    if not parts or parts - _STATIONS - _REGIONS - _IDS - _NAMES:
        return None
    if parts & _STATIONS:
        return 2 if is_station_name(name) else 0
    if parts <= _IDS:
        return 1
    return 3 if parts <= _NAMES else 4


def is_station_name(name: str) -> bool:
    parts = set(words(name)) - _FILLERS
    named = parts & (_NAMES | {"stationname", "sitename"})
    return bool(named) and parts <= _NAMES | _STATIONS


def coordinate(name: str) -> str | None:
    """ "lat", "lon", "elevation", "area", "units", "name" or "id", if the name is one of theirs."""
    if is_station_name(name):
        return "name"
    parts = set(words(name)) - _STATIONS
    if parts & _IDS and station_rank(name) in (0, 1):
        return "id"
    for role, names in _COORDINATES.items():
        if parts & names and parts <= names | _QUALIFIERS:
            return role
    return None


def is_flag(name: str) -> bool:
    """Whether a column says something about the values beside it."""
    parts = words(name)
    if parts[-1:] == ("code",):
        parts = parts[:-1]
    # "Green River at source" and "Cameo CD" are stations.
    strong = {"flag", "qc", "quality", "attributes", "qualifier", "qcode"}
    if parts == ("interpolation", "type"):  # In the exports of many water agencies.
        return True
    if len(parts) > 1 and "_" not in name:
        return parts[-1] in strong
    return bool(parts) and (parts[-1] in _FLAGS or parts[0] in strong)


def is_flag_of(name: str, other: str) -> bool:
    """Whether a name is another column's with a word such as "grade" or "code" added."""
    own = words(other)
    added = set(words(name)[len(own) :])
    return bool(own and added) and words(name)[: len(own)] == own and added <= _FLAGS | {"code"}


def may_number_rows(name: str) -> bool:
    """As "No.", "OBJECTID" and the names that pandas and R make up do."""
    return set(words(name)) <= _ROW_NUMBERS


def most_within_date(name: str) -> int | None:
    """The largest number under a name such as "hour" or "week"; None for any other name."""
    return _WITHIN_DATE.get(" ".join(words(name)))


def is_code(name: str) -> bool:
    return bool(set(words(name)[-1:]) & _IDS)


def is_other_axis(name: str) -> bool:
    return bool(_OTHER_AXES & set(words(name))) or part_of_date(name) is not None


def names_variables(name: str) -> bool:
    """Whether a column says which quantity each row holds."""
    return bool(_VARIABLES & set(words(name)))


def as_units(cell: str) -> str | None:
    """The units that a cell holds, with or without brackets, if that is all it holds."""
    return split_header(f"value ({cell.strip('()[]')})")[1]
