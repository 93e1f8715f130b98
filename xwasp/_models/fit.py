"""Fit a model, and the `Fit` that comes of it."""

import html
import json
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from xwasp._checks import check_choice, check_flag
from xwasp._climate.observed_record import STAND_IN_LEAD, with_stand_in_lead, with_stand_in_leads
from xwasp._engine.map_cells import map_cells
from xwasp._io.stores.ledger import STATE
from xwasp._io.stores.location import StorageOptions, Store, changing
from xwasp._io.stores.open_save import (
    is_netcdf,
    save_fit,
)
from xwasp._labels.attributes import (
    LOOK_AHEAD,
    SETTINGS,
    inherited,
    to_json,
    with_look_ahead,
    with_units_as_written,
)
from xwasp._labels.axes import Data, decoded, with_role
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import with_start_dim
from xwasp._labels.inputs import Names, resolve_inputs
from xwasp._labels.pandas_inputs import Observations, Variables, as_new_input, as_observed
from xwasp._models.base.fitted_labels import read_as_fitted, reading_of_leads
from xwasp._models.base.protocol import Fitted, Model, Reference, Response, Training
from xwasp._models.base.settings import check_savable, encode
from xwasp._models.stored_fit import FORMAT_VERSION, as_stored, read_fit
from xwasp._models.variance_transform.model import VarianceTransform
from xwasp._models.wasp.model import WASP

# In the state of fits that read ERA5's monthly metres as metres a day.
_ERA5_RATES = "era5_rates"
# In the state: how the leads of the training were read. Older fits took labels as written.
_LEADS_READ = "leads_read"
_PAIRING = "pairing_look_ahead"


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

    See Also
    --------
    load : Open a saved fit.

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

    def predict(self, x: Variables, observed: Variables | None = None) -> xr.DataArray:
        """Forecast from new input.

        Parameters
        ----------
        x : DataArray, Dataset, DataFrame or Series
            Predictors or a raw forecast, as in fitting. Other variables are passed over.
        observed : DataArray, DataFrame, Series or Dataset, optional
            Observed counterparts of hindcast predictors, for the models that take them. For
            `Outlook`, `Persistence` and ``DLM()``, the response since the training record.

        Returns
        -------
        DataArray
            The forecast, named as the response and in its units.

        See Also
        --------
        issue : The forecast from one issue month.
        """
        fitted, x = self._prepare(x)
        observed = as_observed(observed, x, like=self.params["status"])
        observed = self._as_in_training(observed, "observed")
        if STAND_IN_LEAD in self.params.coords:
            x = with_stand_in_lead(x)
        forecast = self.model._predict(fitted, x, observed)
        forecast = forecast.drop_vars(STAND_IN_LEAD, errors="ignore")
        if isinstance(self.model, Reference):
            return forecast
        return _with_inputs_look_ahead(forecast, fitted, x, observed)

    def issue(
        self, x: Variables, observed: Variables | None = None, at: Any = None
    ) -> xr.DataArray:
        """Forecast from one issue month only, with a fitted `Outlook` or `WASP`.

        Parameters
        ----------
        x : DataArray, Dataset, DataFrame or Series
            The predictors, as in fitting. Values after the issue month change nothing.
        observed : DataArray, DataFrame, Series or Dataset, optional
            The response's record, for `Outlook` and `DLM`. The times since the fit's are enough.
        at : str or date, optional
            The issue month, which is the last one observed, such as ``"2026-08"``. By default it is
            the response's newest for `Outlook`, and the newest with every predictor for `WASP`.

        Returns
        -------
        DataArray
            The forecast, with the dims ``lead`` if there are several, ``member`` if it is an
            ensemble, and the cells. Its coordinates are ``issued``, and for each lead the valid
            ``time`` and a ``season`` such as "SON 2026".

        See Also
        --------
        predict : The forecasts from every time of x.

        Examples
        --------
        >>> import xwasp
        >>> ds = xwasp.datasets.example()
        >>> fit = ds.nino34.wasp.fit(ds.spi12, xwasp.WASP(lead=[1, 3]))
        >>> fit.issue(ds.nino34).season.values.tolist()
        ['Jan 2020', 'Mar 2020']
        """
        fitted, x = self._prepare(x)
        observed = as_observed(observed, x, like=self.params["status"])
        observed = self._as_in_training(observed, "observed")
        forecast = self.model._issue(fitted, x, observed, at)
        return _with_inputs_look_ahead(forecast, fitted, x, observed)

    def transform(self, x: Variables) -> Data:
        """Transform new predictors as a fitted `VarianceTransform` or `WASP` does.

        The same kind of object comes back. For a one-lead `WASP` with a selection, `KNN` or `DLM`,
        these are the series that its regressor sees at full depth.

        See Also
        --------
        predict : The forecast itself.
        """
        if not isinstance(self.model, VarianceTransform | WASP):
            raise TypeError(
                f"A fitted {type(self.model).__name__} has no transform(); use predict(), or fit "
                "a VarianceTransform()."
            )
        return self.model._transform(*self._prepare(x))

    def compute(self, **kwargs: Any) -> "Fit":
        """The same fit with its parameters in memory; keywords go to `dask.compute`."""
        return Fit(self.model, self.params.compute(**kwargs))

    def save(
        self,
        store: Store,
        overwrite: bool = False,
        *,
        progress: bool = False,
        storage_options: StorageOptions = None,
        zarr_format: int | None = None,
    ) -> None:
        """Write the fit as a plain Dataset: NetCDF if the name ends in ``.nc``, else zarr.

        A lazy fit is computed block by block, on dask's current scheduler.

        Parameters
        ----------
        store : str, path or fsspec mapper
            Where to write: a path, or a URL such as ``s3://bucket/drought.zarr``.
        overwrite : bool
            Replace a fit that is already there. Nothing else is ever replaced, and the old fit
            can still be loaded if this call fails or is killed.
        progress : bool
            Count the blocks of a zarr store on standard error.
        storage_options : dict, optional
            For fsspec, such as credentials and ``endpoint_url``.
        zarr_format : {2, 3}, optional
            By default 2, or the format of the fit that is replaced.

        See Also
        --------
        load : Open the fit again.

        Notes
        -----
        A save that is stopped starts again, and one whose input file changes meanwhile raises
        ValueError. A NetCDF file is written by one task at a time, and at a URL it passes whole
        through the client's memory.

        `overwrite` replaces a damaged fit too, and a loaded fit can be saved over its own store. It
        never replaces a fit's folder in which you have put other files, nor a truncated NetCDF
        file, which cannot be recognised. Of two saves to one name at once, the earlier stops with
        an OSError; of two NetCDF uploads, the last stays.
        """
        check_flag("overwrite", overwrite)
        check_flag("progress", progress)
        check_choice("zarr_format", zarr_format, (2, 3, None))
        check_savable(self.model, "model")
        data = as_stored(self.params)
        with changing(store, storage_options) as target:
            if zarr_format and is_netcdf(target):
                raise ValueError(f"{target} names a NetCDF file; leave zarr_format out.")
            save_fit(data, target, overwrite=overwrite, zarr_format=zarr_format, progress=progress)

    def _prepare(self, x: Variables) -> tuple[Fitted, Data]:
        state = json.loads(self.params.attrs[STATE])
        names = state["model"].get("predictors")
        x = as_new_input(x, self.params["status"], names, state["dim"])
        if not isinstance(x, xr.DataArray | xr.Dataset):
            raise TypeError(
                f"x is a {type(x).__name__}; pass a DataArray, a Dataset, a DataFrame or a Series."
            )
        core = [dim for dim in self.params.dims if dim not in state["cells"]]
        cells = Cells.of(self.params.transpose(*state["cells"], ...)["status"], core)
        fitted = Fitted(self.params, cells, Response(**state["response"]), state["model"])
        if state["dim"] is not None and state["dim"] in x.dims:
            x = with_role(x, "time", state["dim"])
        x = self._as_in_training(x)
        return fitted, with_start_dim(decoded(x))

    def _as_in_training(self, data: Any, what: str = "x") -> Any:
        """New input, with its units, leads and stamps read as those of the training were."""
        if not isinstance(data, xr.DataArray | xr.Dataset):
            return data
        state = json.loads(self.params.attrs[STATE])
        if not state.get(_ERA5_RATES):
            data = with_units_as_written(data)
        return read_as_fitted(data, state["model"], state.get(_LEADS_READ), what)

    def __repr__(self) -> str:
        return f"<xwasp.Fit>\nModel: {self.model!r}\nParams: {self._summary()!r}"

    def _repr_html_(self) -> str:
        model = html.escape(repr(self.model))
        return f"<div><b>xwasp.Fit</b> <code>{model}</code>{self._summary()._repr_html_()}</div>"

    def _summary(self) -> xr.Dataset:
        return self.params.drop_attrs(deep=False)


def _with_inputs_look_ahead(
    forecast: xr.DataArray, fitted: Fitted, x: Data, observed: Data | None
) -> xr.DataArray:
    """Add how the predictors look ahead, by themselves or by their pairing in training."""
    of_predictors = inherited(x, observed, names=fitted.state.get("predictors"))
    return with_look_ahead(forecast, *of_predictors, *fitted.state.get(_PAIRING, ()))


def checked_model(model: Any) -> Model:
    """The model asked for, by default `WASP()`."""
    if model is None:
        return WASP()
    if not isinstance(model, Model):
        raise TypeError(f"model={model!r} is not a model; pass an instance such as xwasp.WASP().")
    return model


def look_ahead_attrs(model: Model, training: Training, *others: str) -> dict[str, str]:
    """The attribute that says how learnt parameters look ahead; empty if they do not."""
    of_inputs = (*training.look_ahead, *training.cases.look_ahead)
    reasons = [reason for reason in (model._look_ahead(), *of_inputs, *others) if reason]
    if not reasons:
        return {}
    return {LOOK_AHEAD: "; ".join(reasons)}


def fit(
    x: Data,
    y: Observations | str,
    model: Model | None = None,
    observed: Variables | None = None,
    *,
    predictors: Names = None,
    dim: str | None = None,
) -> Fit:
    """Fit a model in every cell.

    Parameters
    ----------
    y : DataArray, DataFrame, Series or str
        What was observed, or the name of that variable in this Dataset.
    model : optional
        The model's settings; ``WASP()`` by default.
    observed : DataArray, DataFrame, Series or Dataset, optional
        Observed counterparts of hindcast predictors, for the models that take them.
    predictors : str or list of str, optional
        The variables to use; by default all that run over time.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    Fit
        Lazy if any input is. Call ``.compute()`` or ``.save()`` before predicting more than once.

    See Also
    --------
    cross_validate : Held-out forecasts, to judge the model by.
    xwasp.Fit : What the result can do.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> fit = ds[["nino34", "pdo"]].wasp.fit(ds.spi12)
    >>> fit.params.status.attrs["flag_meanings"].split()[:3]
    ['ok', 'masked', 'too_short']
    """
    model = checked_model(model)
    observed = as_observed(observed, x, like=x)
    x, response = resolve_inputs(x, model._response(y), predictors, dim)
    x, response = with_stand_in_leads(x, response)
    training = model._training(x, response, observed)
    everything = training.cases.everything()
    params = map_cells(
        partial(training.solver.fit, fold=everything),
        training.inputs_for([everything]),
        training.params,
        training.cells,
        label="fit",
        skip_empty="y",
    )
    for name, kept in training.kept.items():
        new_dims = [dim for dim in kept.dims if dim not in params.dims and dim in kept.coords]
        params = params.assign_coords({dim: kept[dim].variable for dim in new_dims})
        params[name] = kept.variable
    pairing = {_PAIRING: training.cases.look_ahead} if training.cases.look_ahead else {}
    state = {
        "cells": training.cells.dims,
        "dim": dim,
        "response": training.response.as_state(),
        "model": {**training.state, **pairing},
        _ERA5_RATES: True,
        _LEADS_READ: reading_of_leads(x),
    }
    params.attrs = {
        "format_version": FORMAT_VERSION,
        SETTINGS: to_json(encode(model)),
        STATE: to_json(state),
    }
    params.attrs |= look_ahead_attrs(model, training)
    return Fit(model, params)


def load(store: Store, *, storage_options: StorageOptions = None) -> Fit:
    """Open a fit that `Fit.save` wrote, lazily. No code from the store is run.

    Parameters
    ----------
    store : str, path or fsspec mapper
        A zarr store or a NetCDF file, at a path or a URL. Any web server will do.
    storage_options : dict, optional
        For fsspec, such as credentials and ``endpoint_url``.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError
        If the store is not a fit, is truncated or lacks chunks, or has a newer ``format_version``.

    See Also
    --------
    Fit.save : Write a fit.

    Notes
    -----
    A loaded fit reads its store when it computes, so call ``.compute()`` if it is to outlive that
    store. With zarr, a chunk that has gone or changed since loading raises an error; a NetCDF file
    is not watched.

    The checks read the store's listing, metadata and coordinates, but no parameters. Where a store
    cannot be listed, a lost chunk raises its error when it is read, as altered bytes always do. A
    codec other than plain compression, such as ``pickle``, is refused. To copy a fit with
    ``to_zarr``, pass ``write_empty_chunks=True``.

    Examples
    --------
    >>> import tempfile, xwasp
    >>> ds = xwasp.datasets.example()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ds.nino34.wasp.fit(ds.spi12, xwasp.WASP(lead=6)).save(f"{folder}/drought.zarr")
    ...     xwasp.load(f"{folder}/drought.zarr").model.lead
    6
    """
    return Fit(*read_fit(store, storage_options))
