"""The main job: a forecast, its held-out skill and the fit, written and summarised."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xwasp._cli.run_folder import is_named_like_a_file, read_manifest
from xwasp._io.stores.location import Location, StorageOptions
from xwasp._io.stores.open_save import identify, open_store
from xwasp._io.stores.write import write
from xwasp._models.fit import Fit
from xwasp._models.references.climatology import Climatology
from xwasp._models.wasp.model import WASP
from xwasp._warnings import warn

METRICS = ("msss", "correlation", "rmse")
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
            skill=hindcast.wasp.skill(y, METRICS, reference),
            plain_skill=plain_hindcast.wasp.skill(y, METRICS, reference),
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
        folder = Location.of(self.path, self.storage_options)
        if folder.is_file():
            raise FileExistsError(f"{self.path} is a file; give --output a folder.")
        if read_manifest(folder):
            raise FileExistsError(
                f"{self.path} holds an outlook, so it is never replaced by this command; choose "
                "another --output."
            )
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
        if is_named_like_a_file(self.path):
            warn(
                f"--output {self.path} is named like a file, but it is a folder of three zarr "
                f"stores; open {self / 'forecast.zarr'}, or give the folder a plain name."
            )
        options = self.storage_options
        # It costs a fit, so it is asked beforehand only where there is something to lose.
        if identify(self / "fit.zarr", options) == "fit" and job.forecast.isnull().all():
            raise ValueError(
                "No cell could be forecast, so the earlier run is kept; check that the response "
                "varies, and shares enough times with the predictors."
            )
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


def _is_scored(scores: xr.Dataset, lead: int) -> xr.DataArray:
    """The cells that both of the job's models forecast."""
    if "lead" in scores.dims:
        scores = scores.sel(lead=lead)
    return scores["msss"].notnull() & scores[f"msss{_PLAIN}"].notnull()


def mean_scores(skill: xr.Dataset, scores: xr.Dataset, lead: int) -> dict[str, float]:
    """Any model's `skill` at one lead, as means over the cells for which the job has `scores`."""
    if "lead" in skill.dims:
        skill = skill.sel(lead=lead)
    means = skill.where(_is_scored(scores, lead).variable).mean()
    return {str(name): float(mean) for name, mean in means.items()}


def summary(
    scores: xr.Dataset, model: WASP, cv: int, persistence: dict[int, xr.Dataset] | None = None
) -> str:
    """A table of mean held-out skill by lead, beside the untransformed model's and any other."""
    leads = np.atleast_1d(model.lead).tolist()
    counts = [int(_is_scored(scores, lead).sum()) for lead in leads]
    if not any(counts):
        raise ValueError("No cell could be forecast; the fit's `status` says why.")
    cells = "1 cell" if max(counts) == 1 else f"{max(counts)} cells"
    lines = [
        f"Held-out skill in {cv} blocks, mean over {cells}; MSSS is against the training mean",
        f"{'lead':>4}  {'model':<14}{'MSSS':>8}{'correlation':>13}{'RMSE':>10}",
    ]
    for lead in leads:
        rows = [("WASP", scores, ""), ("untransformed", scores, _PLAIN)]
        if persistence and lead in persistence:
            rows.append(("persistence", persistence[lead], ""))
        for title, skill, suffix in rows:
            means = mean_scores(skill, scores, lead)
            msss, correlation, rmse = (means[f"{metric}{suffix}"] for metric in METRICS)
            lines.append(f"{lead:>4}  {title:<14}{msss:>8.3f}{correlation:>13.3f}{rmse:>#10.3g}")
    return "\n".join(lines)
