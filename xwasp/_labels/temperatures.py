"""Convert temperatures, which take an offset unless they are differences, such as anomalies."""

import numpy as np
import xarray as xr

from xwasp._labels.attributes import units_of
from xwasp._labels.measures import Measure, measure_of
from xwasp._labels.variable_names import is_named_as_anomaly, is_named_as_range

# CF's attribute for saying which it is.
METADATA = "units_metadata"
ON_SCALE = "temperature: on_scale"
DIFFERENCE = "temperature: difference"

# In kelvins. No air or sea is colder than the first, and no record's usual anomaly is the second.
_COLDEST = 150.0
_LARGEST_ANOMALY = 20.0


def temperature_offset(
    data: xr.DataArray, source: Measure, target: Measure, like: xr.DataArray | None
) -> xr.Variable | None:
    """What to add to data once it is scaled to the target's degrees; None if that cannot be told.

    `like` is the record that it will be compared with, in the target's units.
    """
    if source.zero is None or target.zero is None:
        return xr.Variable((), 0.0)
    offset = xr.Variable((), (source.zero - target.zero) / target.size)
    if _is_kelvins(source) and target.size == 1:
        # Each value shows what it is, so lazy data need not be read. This also leaves alone degrees
        # Celsius that still carry the attribute "K".
        return offset.astype(np.result_type(data.dtype, np.float32)) * (data.variable > _COLDEST)

    evidence = [_by_labels(data)]
    if like is not None:
        evidence += [_by_values(like), _by_labels(like)]
    # Kelvins that are not seen here may be degrees Celsius whose attribute was never changed.
    if not _is_kelvins(target):
        evidence.insert(0, _by_values(data))
    is_on_scale = next((verdict for verdict in evidence if verdict is not None), None)
    if is_on_scale is None and target.size == source.size and _holds_small_kelvins(like):
        is_on_scale = False
    if is_on_scale is None:
        return None
    return offset * is_on_scale


def _is_kelvins(measure: Measure | None) -> bool:
    return measure is not None and measure.zero == 0 and measure.size == 1


def _by_labels(data: xr.DataArray) -> bool | None:
    """Whether the attributes say that these are on the scale, or that they are differences.

    A name such as "air_temperature" says nothing: it survives the subtraction of a mean.
    """
    metadata = str(data.attrs.get(METADATA, ""))
    if DIFFERENCE in metadata or is_named_as_anomaly(data) or is_named_as_range(data):
        return False
    if ON_SCALE in metadata:
        return True
    return None


def _by_values(data: xr.DataArray) -> bool | None:
    """True if the values are in memory, and too large for differences."""
    measure = measure_of(str(units_of(data)))
    usual = _usual_size(data)
    if measure is None or usual is None:
        return None
    if _is_kelvins(measure):
        return True if usual > _COLDEST else None
    if usual * measure.size > _LARGEST_ANOMALY and _by_labels(data) is not False:
        return True
    return None


def _holds_small_kelvins(data: xr.DataArray | None) -> bool:
    if data is None or not _is_kelvins(measure_of(str(units_of(data)))):
        return False
    usual = _usual_size(data)
    return usual is not None and usual < _COLDEST


def _usual_size(data: xr.DataArray) -> float | None:
    """The size of the median, which a few fill values do not move; None if the data are lazy."""
    if data.chunks is not None:
        return None
    values = data.values[np.isfinite(data.values)]
    if not values.size:
        return None
    return abs(float(np.median(values[:: 1 + values.size // 100_000])))
