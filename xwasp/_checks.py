"""Argument checks that name the argument, what was found and the fix."""

import importlib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from types import ModuleType
from typing import Any


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse a value that is not one of `choices`, and list them."""
    choices = list(choices)
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name}={value!r} is unknown; use one of {listed(choices)}.")


def check_integer(name: str, value: Any, minimum: int = 1, *, optional: bool = False) -> None:
    """Refuse anything but a whole number of at least `minimum`."""
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        alternative = " or None" if optional else ""
        raise ValueError(
            f"{name}={value!r} is not valid; use a whole number of at least {minimum}{alternative}."
        )


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> None:
    """Refuse anything but a finite number from `low` to `high`; `strict` excludes the ends."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if (low < number < high) if strict else (low <= number <= high):
            return
    span = f"between {low:g} and {high:g}" if math.isfinite(high) else f"from {low:g} up"
    raise ValueError(f"{name}={value!r} is not valid; use a number {span}.")


def check_month(name: str, value: Any, *, optional: bool = False) -> None:
    """Refuse anything but the number of a calendar month."""
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or value not in range(1, 13):
        raise ValueError(f"{name}={value!r} is not a month; use 1 to 12.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but True or False."""
    check_choice(name, value, (True, False))


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with xwasp's {extra!r} extra: "
            f'run pip install ".[{extra}]" in the xwasp folder.'
        ) from error


def listed(values: Iterable[Any]) -> str:
    """Quote values for a message."""
    return ", ".join(repr(value) for value in values) or "none"
