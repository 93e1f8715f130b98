"""The main job: a forecast, its held-out skill and the fit, written and summarised."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xwasp._io.stores.location import Location, StorageOptions
from xwasp._io.stores.open_save import identify, open_store
from xwasp._io.stores.write import write
from xwasp._models.fit import Fit
from xwasp._models.references.climatology import Climatology
from xwasp._models.wasp.model import WASP

_METRICS = ("msss", "correlation", "rmse")
_PLAIN = "_untransformed"
# What each output may be, if it is to be resumed or replaced.
_STORES = {
    "forecast.zarr": ("result", "unfinished"),
    "skill.zarr": ("result", "unfinished"),
    "fit.zarr": ("fit", "unfinished fit"),
}


@dataclass(frozen=True, eq=False)
class Job:
    """The job's results, lazy if its input was."""

    fit: Fit
    forecast: xr.DataArray
    hindcast: xr.DataArray
    skill: xr.Dataset
    plain_skill: xr.Dataset  # Of the same model without the transform.

    @classmethod
    def of(cls, x: xr.Dataset, y: xr.DataArray, model: WASP, cv: int) -> "Job":
        """Set the job up; a bad call fails here."""
        fit = x.wasp.fit(y, model)
        hindcast = x.wasp.cross_validate(y, model, cv)
        plain_hindcast = x.wasp.cross_validate(y, replace(model, transform=None), cv)
        reference = y.wasp.cross_validate(y, Climatology(by=None), cv)
        return cls(
            fit=fit,
            forecast=fit.predict(x),
            hindcast=hindcast,
            skill=hindcast.wasp.skill(y, _METRICS, reference),
            plain_skill=plain_hindcast.wasp.skill(y, _METRICS, reference),
        )

    @property
    def scores(self) -> xr.Dataset:
        """Both models' skill in one Dataset."""
        plain = {
            f"{name}{_PLAIN}": score.variable.copy(deep=False)
            for name, score in self.plain_skill.items()
        }
        for score in plain.values():
            score.attrs["long_name"] += " without the transform"
        return self.skill.assign(plain)


@dataclass(frozen=True)
class Folder:
    """Where a job's results go."""

    path: str
    overwrite: bool
    storage_options: StorageOptions = None

    def __truediv__(self, name: str) -> str:
        return f"{self.path.rstrip('/')}/{name}"

    def check(self) -> None:
        """Refuse, before any work, to touch what may not be replaced. The fit is written last."""
        if Location.of(self.path, self.storage_options).is_file():
            raise FileExistsError(f"{self.path} is a file; give --output a folder.")
        for name, replaceable in _STORES.items():
            content = identify(self / name, self.storage_options)
            if content not in ("nothing", *replaceable):
                raise FileExistsError(
                    f"{self / name} was not written by this command, so it is never replaced; "
                    "choose another --output."
                )
            if content == "fit" and not self.overwrite:
                raise FileExistsError(
                    f"{self.path} holds an earlier run; pass --overwrite or another --output."
                )

    def save(self, job: Job, progress: bool) -> xr.Dataset:
        """Write the results, resuming an interrupted run, and return the scores."""
        options = self.storage_options
        for name, result in (("forecast.zarr", job.forecast), ("skill.zarr", job.scores)):
            write(
                result,
                self / name,
                overwrite=self.overwrite,
                progress=progress,
                storage_options=options,
            )
        job.fit.save(self / "fit.zarr", self.overwrite, progress=progress, storage_options=options)
        return open_store(self / "skill.zarr", options).compute()

    @property
    def contents(self) -> str:
        """A line that says what was written."""
        where = self.path if "://" in self.path else Path(self.path)
        return f"Wrote {', '.join(_STORES)} in {where}"


def summary(scores: xr.Dataset, model: WASP, cv: int) -> str:
    """A table of mean held-out skill by lead, beside the untransformed model's."""
    leads = np.atleast_1d(model.lead).tolist()
    if "lead" not in scores.dims:
        scores = scores.expand_dims(lead=leads)
    scores = scores.where(scores["msss"].notnull() & scores[f"msss{_PLAIN}"].notnull())
    counts = [int(scores["msss"].sel(lead=lead).count()) for lead in leads]
    if not any(counts):
        raise ValueError("No cell could be forecast; the fit's `status` says why.")
    cells = "1 cell" if max(counts) == 1 else f"{max(counts)} cells"
    lines = [
        f"Held-out skill in {cv} blocks, mean over {cells}; MSSS is against the training mean",
        f"{'lead':>4}  {'model':<14}{'MSSS':>8}{'correlation':>13}{'RMSE':>10}",
    ]
    for lead in leads:
        means = scores.sel(lead=lead).mean()
        for title, suffix in (("WASP", ""), ("untransformed", _PLAIN)):
            msss = float(means[f"msss{suffix}"])
            correlation = float(means[f"correlation{suffix}"])
            rmse = float(means[f"rmse{suffix}"])
            lines.append(f"{lead:>4}  {title:<14}{msss:>8.3f}{correlation:>13.3f}{rmse:>#10.3g}")
    return "\n".join(lines)
