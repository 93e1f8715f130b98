"""Provoke a message, take the code out of it, and run that."""

import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xwasp

NAMES = {"np": np, "pd": pd, "xr": xr, "xwasp": xwasp}
_ARGUMENTS = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_CODE = re.compile(rf"`([^`]+)`|((?:[\w.]*\w{_ARGUMENTS})+)")


@dataclass(frozen=True)
class Code:
    """The code in a message that holds `word`, with `fill` in place of its dots.

    A bare method is called `on` the input of that name; by default, the one that it replaces.
    """

    word: str
    fill: str = "..."
    on: str | None = None

    def run(self, message, name, inputs):
        quoted = [marked or bare for marked, bare in _CODE.findall(message)]
        code = next(code for code in quoted if self.word in code).replace("...", self.fill)
        public = {name: getattr(xwasp, name) for name in xwasp.__all__ if name in code}
        if code.startswith("."):
            code = (self.on or name) + code
        return eval(code, NAMES | public | inputs)


@dataclass(eq=False)
class Case:
    """`call` with `given` must say `says`. With the changes in `follow`, it must give `right`.

    `follow` maps arguments to `Code` or to values. Its key "result" stands for the whole call.
    """

    says: str
    call: Callable[..., Any]
    given: dict[str, Any]
    follow: dict[str, Any]
    right: Any
    names: dict[str, Any] = field(default_factory=dict)  # Any others that the code reads.
    notice: str | None = None  # A warning that rightly remains.
    read: Callable[[Any], Any] = np.asarray  # Takes the numbers from the result.

    @cached_property
    def message(self):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                self.call(**self.given)
            except (ValueError, TypeError) as error:
                return str(error)
        return " ".join(str(warning.message) for warning in caught)

    def check(self):
        assert self.says in self.message
        parameters = inspect.signature(self.call).parameters
        inputs = {name: parameter.default for name, parameter in parameters.items()} | self.given
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            if self.notice:
                warnings.filterwarnings("ignore", f".*{self.notice}")
            for name, change in self.follow.items():
                if isinstance(change, Code):
                    change = change.run(self.message, name, inputs | self.names)
                inputs[name] = change
            result = inputs["result"] if "result" in inputs else self.call(**inputs)
            result = self.read(result)
        right = self.right() if callable(self.right) else self.right
        assert np.isfinite(right).any()
        np.testing.assert_allclose(result, right, rtol=1e-6, atol=1e-6)
