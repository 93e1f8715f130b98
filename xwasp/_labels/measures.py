"""What units measure, and how large they are. Only unusual ones need the units library."""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from xwasp._labels.unit_spellings import listed_name, read_spelling, split_multiple

# The power of each base quantity, by pint's name for it.
Dimension = frozenset[tuple[str, float]]

DEPTH: Dimension = frozenset({("[length]", 1)})
VOLUME: Dimension = frozenset({("[length]", 3)})
TEMPERATURE: Dimension = frozenset({("[temperature]", 1)})
NUMBER: Dimension = frozenset()
_MASS_PER_AREA: Dimension = frozenset({("[mass]", 1), ("[length]", -2)})


@dataclass(frozen=True)
class Measure:
    """So much of a dimension; for a rate, so much in each `period`."""

    dimension: Dimension
    size: float  # In millimetres, kilograms, seconds and kelvins. Water of 1 kg m-2 is 1 mm deep.
    zero: float | None = None  # Where a scale of temperature begins, in kelvins.
    period: str | None = None

    @property
    def is_water(self) -> bool:
        """Whether this is a depth or a volume, which add up over time, or a rate of one."""
        return self.dimension in (DEPTH, VOLUME)

    @property
    def whole_dimension(self) -> Dimension:
        """The dimension with the period's included."""
        powers = dict(self.dimension)
        if self.period is not None:
            powers["[time]"] = powers.get("[time]", 0) - 1
        return frozenset((name, power) for name, power in powers.items() if power)


# Those of most records, which so never wait for the library to load.
_USUAL = {
    "mm": Measure(DEPTH, 1.0),
    "cm": Measure(DEPTH, 10.0),
    "m": Measure(DEPTH, 1000.0),
    "inch": Measure(DEPTH, 25.4),
    "kg m-2": Measure(DEPTH, 1.0),
    "m3": Measure(VOLUME, 1e9),
    "K": Measure(TEMPERATURE, 1.0, zero=0.0),
    "degC": Measure(TEMPERATURE, 1.0, zero=273.15),
    "1": Measure(NUMBER, 1.0),
}
# Names with small powers. The library would work out any other arithmetic that a file held.
_PLAIN_UNITS = re.compile(r"(?:[ /()]*[^\W\d]++(?:-?\d)?\)?){1,12}")


@lru_cache(maxsize=256)
def measure_of(units: str) -> Measure | None:
    """What the units measure; None if they cannot be read."""
    spelling = read_spelling(units)
    multiple, unit = split_multiple(spelling.amount)
    name = listed_name(unit) or unit
    amount = _USUAL.get(name) or _looked_up(name)
    if amount is None or multiple == 0:
        return None
    size = amount.size * multiple / spelling.count
    if spelling.period is None:
        return replace(amount, size=size)
    return Measure(amount.dimension, size, period=spelling.period)  # K/day has no zero to shift.


def _looked_up(name: str) -> Measure | None:
    # Flows in "ml/d" are megalitres to their authors, and millilitres to the library.
    if not _PLAIN_UNITS.fullmatch(name) or name == "ml":
        return None
    registry = _registry()
    try:
        unit = registry.parse_units(name)
        zero, one = (float(registry.Quantity(n, unit).to_base_units().m) for n in (0.0, 1.0))
    except Exception:  # Its parser raises errors of many kinds, some of them Python's own.
        return None
    powers = dict(unit.dimensionality)
    dimension = frozenset(powers.items())
    if dimension == _MASS_PER_AREA:
        return Measure(DEPTH, one)
    if dimension == TEMPERATURE:
        is_difference = str(unit).startswith("delta_")
        return Measure(TEMPERATURE, one - zero, zero=None if is_difference else zero)
    if zero != 0:
        return None  # A logarithm, such as decibels.
    return Measure(dimension, one * 1000.0 ** powers.get("[length]", 0))


@cache
def _registry() -> Any:
    """cf-xarray's registry. Importing it makes it pint's default, which is the user's to choose."""
    import pint

    users_registry = pint.get_application_registry().get()
    try:
        from cf_xarray.units import units
    finally:
        pint.set_application_registry(users_registry)
    return units
