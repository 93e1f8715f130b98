"""Settings objects, and their round trip through JSON.

A field that is added after a release says what an older fit means by leaving it out, if that is
not its default: ``field(default=new, metadata={"when_absent": old})``.
"""

import importlib
import pkgutil
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from xwasp._checks import listed


@dataclass(frozen=True)
class Settings:
    """A frozen dataclass of JSON values, tuples and other settings. Subclasses register by name."""

    _registry: ClassVar[dict[str, type["Settings"]]] = {}

    def __init_subclass__(cls) -> None:
        Settings._registry[saved_name(cls)] = cls


def saved_name(kind: type) -> str:
    """What a saved fit calls a class.

    Only xwasp's own classes go by their bare names, so that no other can take the place of one.
    """
    if _is_ours(kind):
        return kind.__name__
    return f"{kind.__module__}.{kind.__qualname__}"


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "xwasp"


def encode(value: Any) -> Any:
    """Settings as plain values, each object a dict with its "class"."""
    if isinstance(value, Settings):
        options = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
        return {"class": saved_name(type(value))} | options
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    return value


def check_savable(value: Any, name: str) -> None:
    """Refuse settings of an outside class that would not load as they were saved."""
    if isinstance(value, Settings):
        kind = type(value)
        builder = next(base for base in kind.__mro__ if "__init__" in vars(base))
        if "__dataclass_fields__" not in vars(builder):
            raise TypeError(
                f"{kind.__name__} has an __init__ of its own, so its settings cannot be saved; "
                "make them the fields of a @dataclass(frozen=True)."
            )
        for field in fields(value):
            setting = getattr(value, field.name)
            # xwasp's own classes check their settings, but may hold an outside class.
            if isinstance(setting, Settings) or not _is_ours(kind):
                check_savable(setting, f"{kind.__name__}'s {field.name}")
    elif isinstance(value, tuple | list):
        for item in value:
            check_savable(item, name)
    elif not isinstance(value, str | int | float | np.integer | np.floating | np.bool_ | None):
        raise TypeError(
            f"{name} holds a {type(value).__name__}, which a saved fit cannot; use numbers, "
            "text, None, or tuples of these."
        )


def decode(value: Any) -> Any:
    """The inverse of `encode`. Only registered settings classes are ever built."""
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not (isinstance(value, dict) and "class" in value):
        return value
    name = value["class"]
    kind = _class_named(name)
    options = {key: decode(item) for key, item in value.items() if key != "class"}
    unknown = set(options) - {field.name for field in fields(kind)}
    if unknown:
        raise ValueError(f"This version's {name} has no {listed(sorted(unknown))}; upgrade xwasp.")
    return kind(**(_when_absent(kind) | options))


def _when_absent(kind: type[Settings]) -> dict[str, Any]:
    """The values that give the behaviour from before each of these settings existed."""
    added = [field for field in fields(kind) if "when_absent" in field.metadata]
    return {field.name: field.metadata["when_absent"] for field in added}


def _class_named(name: str) -> type[Settings]:
    registry = Settings._registry
    if name not in registry:
        _import_models()
    if name in registry:
        return registry[name]
    if "." in name:
        # Importing whatever module a store names would let the store run code.
        raise ValueError(
            f"The fit uses {name!r}, which is not one of xwasp's classes; import or define that "
            "class before you load the fit."
        )
    # The first release saved other packages' classes under their bare names too.
    namesakes = [kind for kind in registry.values() if kind.__name__ == name]
    if len(namesakes) == 1:
        return namesakes[0]
    raise ValueError(f"The model {name!r} is unknown to this version of xwasp; upgrade it.")


def _import_models() -> None:
    package = importlib.import_module("xwasp._models")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
