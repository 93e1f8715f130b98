"""Fit a model, and the `Fit` that comes of it."""

import html
import json
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from xwasp._io.stores import Store, open_store, save_store
from xwasp._labels.attributes import LOOK_AHEAD, SETTINGS, to_json
from xwasp._labels.axes import Data, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import with_start_dim
from xwasp._labels.inputs import Names, resolve_inputs
from xwasp._labels.mapping import map_cells
from xwasp._models.protocol import Fitted, Model, Response
from xwasp._models.settings import decode, encode
from xwasp._models.transform import VarianceTransform
from xwasp._models.wasp import WASP

FORMAT_VERSION = 1
_STATE = "xwasp_state"


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, from ``x.wasp.fit(y, model)`` or `xwasp.load`.

    Attributes
    ----------
    model
        The settings it was fitted with.
    params : Dataset
        What was learnt in each cell, with the CF flag variable ``status`` and the count of
        calibration rows ``n_valid``. It is lazy if the input was.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> fit = ds.wasp.fit("spi12", xwasp.WASP(lead=3), predictors=["nino34", "dmi"])
    >>> fit.params.covariance.dims
    ('band', 'predictor', 'lat', 'lon')
    >>> str(fit.predict(ds).time.values[-1])[:7], str(ds.time.values[-1])[:7]
    ('2020-03', '2019-12')
    """

    model: Model
    params: xr.Dataset

    def predict(self, x: Data, observed: Data | None = None) -> xr.DataArray:
        """Forecast from new input.

        Parameters
        ----------
        x : DataArray or Dataset
            Predictors or a raw forecast, as in fitting. Other variables are passed over.
        observed : DataArray or Dataset, optional
            Observed counterparts of hindcast predictors, for the models that take them.

        Returns
        -------
        DataArray
            The forecast, named as the response and in its units.
        """
        fitted, x = self._prepare(x)
        return self.model._predict(fitted, x, observed)

    def transform(self, x: Data) -> Data:
        """Transform new predictors with a fitted `VarianceTransform`; the same kind comes back."""
        if not isinstance(self.model, VarianceTransform):
            raise TypeError(
                f"A fitted {type(self.model).__name__} has no transform(); use predict(), or fit "
                "a VarianceTransform()."
            )
        return self.model._transform(*self._prepare(x))

    def compute(self, **kwargs: Any) -> "Fit":
        """The same fit with its parameters in memory; keywords go to `dask.compute`."""
        return Fit(self.model, self.params.compute(**kwargs))

    def save(self, store: Store, overwrite: bool = False) -> None:
        """Write the fit as a plain Dataset: NetCDF if the name ends in ``.nc``, else zarr.

        Parameters
        ----------
        store : str or path
            Where to write.
        overwrite : bool
            Replace a fit that is already there. Nothing else is ever replaced.
        """
        if Path(store).exists():
            if not overwrite:
                raise FileExistsError(f"{store} exists; pass overwrite=True to replace it.")
            load(store)
        save_store(self.params, store)

    def _prepare(self, x: Data) -> tuple[Fitted, Data]:
        if not isinstance(x, xr.DataArray | xr.Dataset):
            raise TypeError(f"x is a {type(x).__name__}; pass a DataArray or a Dataset.")
        state = json.loads(self.params.attrs[_STATE])
        core = [dim for dim in self.params.dims if dim not in state["cells"]]
        cells = Cells.of(self.params.transpose(*state["cells"], ...)["status"], core)
        fitted = Fitted(self.params, cells, Response(**state["response"]), state["model"])
        return fitted, with_start_dim(with_time(x, state["dim"], required=False))

    def __repr__(self) -> str:
        return f"<xwasp.Fit>\nModel: {self.model!r}\nParams: {self._summary()!r}"

    def _repr_html_(self) -> str:
        model = html.escape(repr(self.model))
        return f"<div><b>xwasp.Fit</b> <code>{model}</code>{self._summary()._repr_html_()}</div>"

    def _summary(self) -> xr.Dataset:
        return self.params.drop_attrs(deep=False)


def checked_model(model: Any) -> Model:
    """The model asked for, by default `WASP()`."""
    if model is None:
        return WASP()
    if not isinstance(model, Model):
        raise TypeError(f"model={model!r} is not a model; pass an instance such as xwasp.WASP().")
    return model


def fit(
    x: Data,
    y: xr.DataArray | str,
    model: Model | None = None,
    observed: Data | None = None,
    *,
    predictors: Names = None,
    dim: str | None = None,
) -> Fit:
    """Fit a model in every cell.

    Parameters
    ----------
    y : DataArray or str
        What was observed, or the name of that variable in this Dataset.
    model : optional
        The model's settings; ``WASP()`` by default.
    observed : DataArray or Dataset, optional
        Observed counterparts of hindcast predictors, for the models that take them.
    predictors : str or list of str, optional
        The variables to use; by default all that run over time.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    Fit
        Lazy if any input is. Call ``.compute()`` or ``.save()`` before predicting more than once.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> fit = ds[["nino34", "pdo"]].wasp.fit(ds.spi12)
    >>> fit.params.status.attrs["flag_meanings"].split()[:3]
    ['ok', 'masked', 'too_short']
    """
    model = checked_model(model)
    x, response = resolve_inputs(x, y, predictors, dim)
    training = model._training(x, response, observed)
    params = map_cells(
        partial(training.solver.fit, fold=training.cases.everything()),
        training.inputs,
        training.params,
        training.cells,
        label="fit",
        skip_empty="y",
    )
    for name, kept in training.kept.items():
        own = [dim for dim in kept.dims if dim not in params.dims and dim in kept.coords]
        params = params.assign_coords({dim: kept[dim].variable for dim in own})
        params[name] = kept.variable
    state = {
        "cells": training.cells.dims,
        "dim": dim,
        "response": asdict(training.response),
        "model": training.state,
    }
    params.attrs = {
        "format_version": FORMAT_VERSION,
        SETTINGS: to_json(encode(model)),
        _STATE: to_json(state),
    }
    if look_ahead := model._look_ahead():
        params.attrs[LOOK_AHEAD] = look_ahead
    return Fit(model, params)


def load(store: Store) -> Fit:
    """Open a fit that `Fit.save` wrote, lazily.

    Parameters
    ----------
    store : str or path
        A zarr store or a NetCDF file.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import tempfile, xwasp
    >>> ds = xwasp.datasets.example()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ds.nino34.wasp.fit(ds.spi12, xwasp.WASP(lead=6)).save(f"{folder}/drought.zarr")
    ...     xwasp.load(f"{folder}/drought.zarr").model.lead
    6
    """
    params = open_store(store)
    if not {"format_version", SETTINGS, _STATE} <= set(params.attrs):
        raise ValueError(f"{store} is not a saved xwasp fit.")
    if params.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{store} has format_version {params.attrs['format_version']}, but this xwasp reads "
            f"up to {FORMAT_VERSION}; upgrade xwasp."
        )
    return Fit(decode(json.loads(params.attrs[SETTINGS])), params)
