"""One issue as files and as a report, the same for ``outlook`` and ``predict``."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import xarray as xr

from xwasp._cli.cf_file import as_netcdf
from xwasp._cli.outlook_inputs import Inputs
from xwasp._cli.run_folder import RunFolder
from xwasp._cli.saved_run import SavedRun
from xwasp._cli.skill_scores import reliability_of, skill_of_issue, skill_table
from xwasp._cli.station_output import as_csv
from xwasp._io.stores.staging import compute_staged
from xwasp._labels.attributes import LOOK_AHEAD
from xwasp._models.base.issue import month_label
from xwasp._plot.outlook_page import Page, page_as_png
from xwasp._warnings import warn

_TEMPERATURE_UNITS = r"k|kelvin|(°|deg(rees?)?)?[ _]?(c|f|k|celsius|fahrenheit)"


@dataclass(frozen=True, eq=False)
class Publication:
    """An issue's products and skill by lead and cell, in memory."""

    run: SavedRun
    inputs: Inputs
    products: xr.Dataset
    skill: xr.Dataset | None

    @classmethod
    def of(cls, run: SavedRun, inputs: Inputs) -> "Publication":
        """Compute the issue. No more than a block's members are held at once."""
        products = compute_staged(run.issue(inputs))
        if products["median"].isnull().all():
            raise ValueError(
                f"No cell could be forecast from {month_label(inputs.issue)}: each needs ten years "
                "of values that vary, and those of the target's months that have passed. Check the "
                "input for gaps, or use an earlier --issued."
            )
        skill = None
        if run.scores is not None:
            scores = skill_of_issue(run.scores, inputs.issue)
            dims = products["median"].dims
            variables = {name: score.variable.transpose(*dims) for name, score in scores.items()}
            skill = xr.Dataset(variables, products.coords, products.attrs | scores.attrs)
            products = products.assign(crpss_season=skill["crpss_season"])
            products = products.assign(has_skill=skill["has_skill"])
        publication = cls(run, inputs, products, skill)
        publication._warn_of_lost_cells()
        return publication

    def _warn_of_lost_cells(self) -> None:
        lacks_forecast = self.products["median"].isnull().any("lead").variable
        has_record = self.run.record.notnull().any("time").variable
        if count := int((lacks_forecast & has_record).sum().values):
            warn(
                f"{count} of the {self._places} with a record have no outlook at some lead: they "
                "have under ten years of values, or lack a month of the target."
            )

    @property
    def _is_grid(self) -> bool:
        return self.products["median"].ndim > 2

    @property
    def _places(self) -> str:
        return "cells" if self._is_grid else "stations"

    @property
    def title(self) -> str:
        year, month = divmod(self.inputs.issue, 12)
        issued = f"{calendar.month_name[month + 1]} {year}"
        return f"Outlook: {self.products.attrs['target']}, from data up to {issued}"

    @property
    def _normal(self) -> str:
        """The period of the terciles."""
        first, last = self.run.record["time"].values[[0, -1]].astype("M8[M]")
        base = self.run.recipe.base
        if base is not None:
            start, end = (None if value is None else str(value)[:7] for value in base)
            months = self.run.record["time"].sel(time=slice(start, end)).values
            first, last = months[[0, -1]].astype("M8[M]")
        return f"{first} to {last}"

    def files(self, source: xr.Dataset) -> dict[str, bytes]:
        """The content of each file, by name. `source` is the input, which describes the grid."""
        tables = {"outlook": self.products, "skill": self.skill}
        attrs = {"title": self.title, "base_period": self._normal}
        files = {}
        for name, table in tables.items():
            if table is None:
                continue
            table = _without_unknown_units(table).assign_attrs(attrs)
            timing = {"issue": self.inputs.issue, "window": self.run.model.window}
            if self._is_grid:
                files[f"{name}.nc"] = as_netcdf(table, source, str(self.inputs.y.name), **timing)
            else:
                files[f"{name}.csv"] = as_csv(table, **timing)
        if self._reason_for_no_page is None:
            files["outlook.png"] = page_as_png(self._page())
        return files

    @property
    def _reason_for_no_page(self) -> str | None:
        if find_spec("matplotlib") is None:
            return "that needs matplotlib, which comes with xwasp's 'plot' extra"
        if sum(size > 1 for size in self.products["median"].shape[1:]) > 2:
            return "the cells have more than two dims"
        return None

    def _page(self) -> Page:
        ends = {"the record": self.inputs.issue} | {
            name: min(predictor.time.last, self.inputs.issue)
            for name, predictor in self.inputs.predictors.items()
        }
        used = ", ".join(f"{name} to {month_label(last)}" for name, last in ends.items())
        notes = [f"From {used}.", f"Normal is the middle third of {self._normal}."]
        reliability = None
        if self.run.scores is None:
            notes.append("The skill of this outlook has not been measured.")
        else:
            notes.append(f"Hindcast: {self.run.scores.attrs['hindcast']}.")
            reliability = reliability_of(self.run.scores)
        if LOOK_AHEAD in self.products.attrs:
            notes.append(f"It looks ahead: {self.products.attrs[LOOK_AHEAD]}.")

        def drawable(table: xr.Dataset) -> xr.Dataset:
            single = [dim for dim, size in table.sizes.items() if size == 1 and dim != "lead"]
            return table.squeeze(single[: max(len(table.dims) - 3, 0)], drop=True)

        units = str(self.run.state["record_units"]).lower()
        return Page(
            products=drawable(self.products),
            skill=None if self.skill is None else drawable(self.skill),
            reliability=reliability,
            title=self.title,
            notes=notes,
            is_temperature=bool(re.fullmatch(_TEMPERATURE_UNITS, units)),
        )

    def report(self, written: Sequence[str], folder: RunFolder) -> str:
        """What the command prints."""
        lines = [self.title, str(self.inputs)]
        model = self.run.model
        if not (model.spi or self.run.state["record_units"]) and model.window > 1:
            done, other = ("averaged", "sum") if self.run.target.averaged else ("summed", "mean")
            if model.statistic is None:
                lines.append(
                    f"{self.inputs.y.name} has no units, and its months are {done}; if that is "
                    f"wrong, pass --units or --statistic {other} to xwasp outlook."
                )
        if self.skill is not None:
            lines += ["", skill_table(self.skill, self._places)]
        else:
            lines.append(f"Seasons: {', '.join(np.atleast_1d(self.products['season'].values))}")
        lines.append(f"Wrote {', '.join(written)} in {folder}")
        if reason := self._reason_for_no_page:
            lines.append(f"No figure: {reason}.")
        return "\n".join(lines)


def _without_unknown_units(table: xr.Dataset) -> xr.Dataset:
    table = table.copy()
    for values in table.values():
        if values.attrs.get("units") == "":
            del values.attrs["units"]
    return table
