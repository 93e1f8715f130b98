"""A fit in a store: its format's version, and the checks on reading it."""

import json
from typing import Any

import xarray as xr

from xwasp._checks import listed
from xwasp._io.stores.damage import damaged
from xwasp._io.stores.ledger import FIT_ATTRS, STATE, read_attrs
from xwasp._io.stores.location import Location, StorageOptions, Store
from xwasp._io.stores.open_save import content_of, is_one_file, open_location
from xwasp._io.stores.swap import readable
from xwasp._labels.attributes import SETTINGS, to_json
from xwasp._models.base.protocol import Model, Response
from xwasp._models.base.settings import decode

FORMAT_VERSION = 1
_VARIABLES = "xwasp_variables"


def as_stored(params: xr.Dataset) -> xr.Dataset:
    """The parameters with a list of their names, so that a lost one is noticed."""
    return params.assign_attrs({_VARIABLES: to_json(list(params.data_vars))})


def read_fit(store: Store, storage_options: StorageOptions) -> tuple[Model, xr.Dataset]:
    """The model and the lazy parameters of a saved fit."""
    source = readable(Location.of(store, storage_options))
    not_a_fit = ValueError(f"{source} is not a saved xwasp fit; pass a store from Fit.save().")
    if not is_one_file(source):  # A newer format may be laid out in ways that look like damage.
        _check_version(read_attrs(source), source)
        if content_of(source) == "foreign":  # Opening it would run whatever codecs it names.
            raise not_a_fit
    params = open_location(source)
    if not set(params.attrs) >= FIT_ATTRS:
        raise not_a_fit
    _check_version(params.attrs, source)
    try:
        settings = json.loads(params.attrs[SETTINGS])
        state = json.loads(params.attrs[STATE])
        names = json.loads(params.attrs.pop(_VARIABLES, "null")) or list(params.data_vars)
        Response(**state["response"])
    except (ValueError, TypeError, KeyError) as error:
        raise damaged(source, f"its attributes cannot be read ({error!r})") from error
    if lost := sorted({"status", *names} - set(params.data_vars)):
        raise damaged(source, f"it is missing {listed(lost)}")
    model = decode(settings)
    if not isinstance(model, Model):
        raise damaged(source, f"its {SETTINGS} do not describe a model")
    ordered = xr.Dataset({name: params.variables[name] for name in names}, params.coords)
    return model, ordered.assign_attrs(params.attrs).drop_encoding()


def _check_version(attrs: dict[Any, Any], store: Location) -> None:
    version = attrs.get("format_version", FORMAT_VERSION)
    if SETTINGS in attrs and version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{store} has format_version {version}, but this xwasp reads up to {FORMAT_VERSION}; "
            "upgrade xwasp."
        )
