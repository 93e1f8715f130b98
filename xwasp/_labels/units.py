"""Units of rain."""

import re

_MILLIMETRES = {"mm": 1.0, "kgm-2": 1.0, "kg/m2": 1.0, "cm": 10.0, "m": 1000.0}
_PER_DAY = {"s": 86400.0, "sec": 86400.0, "h": 24.0, "hr": 24.0, "hour": 24.0, "d": 1.0, "day": 1.0}


def to_millimetres(units: str, what: str, days: float = 1.0) -> float:
    """The factor from rain in these units to millimetres over a step of so many days."""
    text = re.sub(r"[\s*^.]", "", units.lower())
    for amount, factor in _MILLIMETRES.items():
        if text == amount:
            return factor
        for period, count in _PER_DAY.items():
            if text in (f"{amount}/{period}", f"{amount}{period}-1"):
                return factor * count * days
    raise ValueError(
        f"{what} has the units {units!r}, which are not known units of rain; use 'mm', 'mm/day', "
        f"'m' or 'kg m-2 s-1', as with {what}.assign_attrs(units='mm')."
    )
