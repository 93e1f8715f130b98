"""The mark that tells a window's totals, or their SPI, from the monthly record."""

import json

import xarray as xr

from xwasp._labels.attributes import SETTINGS
from xwasp._warnings import warn

TARGET = "xwasp_target"


def target_mark(window: int, spi: bool) -> dict[str, str]:
    """The attribute that an outlook and its observed target share."""
    return {TARGET: f"{window}-month {'SPI' if spi else 'window'}"}


def _mark_of(data: xr.DataArray) -> str | None:
    """The mark, or the one that suits a result of `spi`."""
    if TARGET in data.attrs:
        return str(data.attrs[TARGET])
    if "standardised precipitation index" in str(data.attrs.get("long_name")):
        scale = json.loads(data.attrs.get(SETTINGS, "{}")).get("scale")
        if scale:
            return target_mark(scale, spi=True)[TARGET]
    return None


def check_same_target(forecast: xr.DataArray, y: xr.DataArray) -> None:
    """Refuse observations of another target than the forecast's, and warn if they may be."""
    wanted = forecast.attrs.get(TARGET)
    observed = _mark_of(y)
    if wanted is None or wanted == observed:
        return
    # An outlook for single months is one of the record itself, whatever that is.
    if wanted == target_mark(1, spi=False)[TARGET] and TARGET not in y.attrs:
        return
    if observed is not None:
        raise ValueError(
            f"The forecast is of a {wanted}, but y is a {observed}; pass the forecast's own "
            "model.target(record)."
        )
    warn(
        f"The forecast is of a {wanted}, but y may be the monthly record, which would give wrong "
        f"results. Pass model.target(record) or, if y is that target already, mark it with "
        f"y.assign_attrs({TARGET}={wanted!r})."
    )
