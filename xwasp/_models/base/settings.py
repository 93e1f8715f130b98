"""Settings objects, and their round trip through JSON."""

import importlib
import pkgutil
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from xwasp._checks import listed


@dataclass(frozen=True)
class Settings:
    """A frozen dataclass of JSON values, tuples and other settings. Subclasses register by name."""

    _registry: ClassVar[dict[str, type["Settings"]]] = {}

    def __init_subclass__(cls) -> None:
        Settings._registry[cls.__name__] = cls


def encode(value: Any) -> Any:
    """Settings as plain values, each object a dict with its "class"."""
    if isinstance(value, Settings):
        own = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
        return {"class": type(value).__name__} | own
    return [encode(item) for item in value] if isinstance(value, tuple | list) else value


def decode(value: Any) -> Any:
    """The inverse of `encode`. Only registered settings classes are ever built."""
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not (isinstance(value, dict) and "class" in value):
        return value
    name = value["class"]
    if name not in Settings._registry:
        _import_models()
    if name not in Settings._registry:
        raise ValueError(f"The model {name!r} is unknown to this version of xwasp; upgrade it.")
    kind = Settings._registry[name]
    options = {key: decode(item) for key, item in value.items() if key != "class"}
    unknown = set(options) - {field.name for field in fields(kind)}
    if unknown:
        raise ValueError(f"This version's {name} has no {listed(sorted(unknown))}; upgrade xwasp.")
    return kind(**options)


def _import_models() -> None:
    package = importlib.import_module("xwasp._models")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
