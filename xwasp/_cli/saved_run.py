"""What ``xwasp outlook`` keeps for ``xwasp predict``: the fit, its skill, and how to read files."""

import json
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xwasp._cli.monthly import Statistic
from xwasp._cli.outlook_inputs import Inputs
from xwasp._cli.products import products_of
from xwasp._cli.sources import each_source, with_whole_path
from xwasp._io.stores.ledger import STATE
from xwasp._labels.attributes import to_json
from xwasp._models.fit import Fit
from xwasp._models.outlook.model import Outlook
from xwasp._models.outlook.months import RECORD_STEP
from xwasp._models.outlook.target import Target

_RECIPE = "xwasp_command"


@dataclass(frozen=True)
class Recipe:
    """The flags that must be the same next month. The fit carries them as an attribute."""

    fit_id: str | None = None  # Ties a folder's hindcast to its fit.
    base: Sequence[int] | None = None
    from_days: Statistic | None = None
    dim: str | None = None
    index_options: dict[str, Any] = field(default_factory=dict)
    table_options: dict[str, Any] = field(default_factory=dict)
    response: str | None = None
    units: str | None = None
    stamps: str | None = None

    @classmethod
    def of(
        cls, options: Namespace, fit_id: str, base: Any, from_days: Statistic | None
    ) -> "Recipe":
        return cls(
            fit_id=fit_id,
            base=base,
            from_days=from_days,
            dim=options.dim,
            index_options=options.index_options,
            table_options=options.table_options,
            response=options.response,
            units=options.units,
            stamps=options.stamps,
        )

    @classmethod
    def carried_by(cls, fit: Fit) -> "Recipe":
        """A fit that was made in Python has none, and gets the defaults."""
        assert isinstance(fit.model, Outlook)
        if _RECIPE not in fit.params.attrs:
            return cls(base=fit.model.base)
        saved = json.loads(fit.params.attrs[_RECIPE])
        return cls(**{item.name: saved[item.name] for item in fields(cls) if item.name in saved})

    def attach(self, fit: Fit) -> Fit:
        return Fit(fit.model, fit.params.assign_attrs({_RECIPE: to_json(asdict(self))}))


def remembered_sources(
    inputs: Sequence[str], predictors: Sequence[str], data: xr.Dataset
) -> dict[str, Any]:
    """Where next month's values will be, as far as that is safe to assume.

    A list of files would miss next year's, and a URL may hold a secret, so neither is kept.
    """
    is_kept = len(inputs) == 1 and "://" not in inputs[0]
    return {
        "input": str(Path(inputs[0]).expanduser().absolute()) if is_kept else None,
        "predictors": [with_whole_path(source, data) for source in each_source(predictors)],
    }


@dataclass(frozen=True, eq=False)
class SavedRun:
    """A fitted outlook, with the sums of its hindcast's scores if there are any."""

    fit: Fit
    recipe: Recipe
    scores: xr.Dataset | None

    @property
    def model(self) -> Outlook:
        assert isinstance(self.fit.model, Outlook)
        return self.fit.model

    @cached_property
    def state(self) -> dict[str, Any]:
        """What the model noted of its training data."""
        return json.loads(self.fit.params.attrs[STATE])["model"]

    @property
    def target(self) -> Target:
        return Target(**self.state["target"])

    @cached_property
    def record(self) -> xr.DataArray:
        """The monthly record that the fit learnt from."""
        first, last = self.state["record"]
        offset = self.state["months"]["first"]
        kept = self.fit.params["record_response"]
        record = kept.isel({RECORD_STEP: slice(first - offset, last - offset + 1)})
        months = (np.arange(first, last + 1) - 1970 * 12).astype("M8[M]").astype("M8[s]")
        record = record.rename({RECORD_STEP: "time"}).assign_coords(time=months)
        record.attrs = {"units": self.state["record_units"]} if self.state["record_units"] else {}
        return record.rename(self.state["record_name"])

    def issue(self, inputs: Inputs) -> xr.Dataset:
        """The products of the issue from these inputs; lazy if the fit is."""
        x = inputs.y if inputs.x is None else inputs.x
        forecast = self.fit.issue(x, observed=inputs.y)
        # The kept record has lost the attributes by which the model told what it was.
        target = self.target
        model = replace(
            self.model,
            statistic="mean" if target.averaged else "sum",
            signed=not target.is_rain,
        )
        return products_of(forecast, self.record, model, self.recipe.base)
