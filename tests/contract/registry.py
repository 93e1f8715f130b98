"""The cases of the contract suite.

A model or operation joins by being listed in `MODELS` or `OPERATIONS` of any `cases_*.py` here.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class ModelCase:
    """A model with small in-memory inputs. y has a `time` dim and at least 3 × 4 cells."""

    name: str
    model: Any
    make: Callable[[], tuple]  # Gives (x, y) or (x, y, observed).
    axis: str = "time"  # x's time or start dim.
    cell_dims: tuple[str, str] = ("lat", "lon")
    shared_grid: bool = False  # x and observed have a grid of their own, not y's cells.
    looks_ahead: bool = False
    repeats_response: bool = False  # Forecasts from past responses, held out or not.
    fits_any_cell: bool = False  # Constant and nearly empty cells still get a forecast.


@dataclass(frozen=True)
class OperationCase:
    """An operation `call(*make())`; all inputs with `cell_dims` are on the same cells."""

    name: str
    call: Callable[..., Any]
    make: Callable[[], tuple]
    axis: str = "time"
    cell_dims: tuple[str, str] = ("lat", "lon")
    causal: bool = False  # The result up to a time depends on no later value of the first input.


def _collect(name):
    files = sorted(Path(__file__).parent.glob("cases_*.py"))
    modules = [importlib.import_module(f"tests.contract.{file.stem}") for file in files]
    return [case for module in modules for case in getattr(module, name, [])]


def model_cases():
    return _collect("MODELS")


def operation_cases():
    return _collect("OPERATIONS")
