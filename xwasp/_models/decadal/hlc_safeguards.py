"""What keeps the default HLC from running away: clipped bands, and the fits of shallower depths.

On a few dozen starts the slow bands hardly vary in training. Standardising them then magnifies any
later shift in an index, such as warming, and the regressions extrapolate it.
"""

import numpy as np

from xwasp._kernels.decadal.clipping import BandScales, band_ranges, clipped_transform
from xwasp._kernels.decadal.hlc import Combination
from xwasp._kernels.wasp.band_moments import BAND_MEAN, BAND_SD, MEAN, PIVOT, SD, SLOPE
from xwasp._kernels.wasp.variance_transform import Calibration
from xwasp._kernels.wasp.wavelets import decompose
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array, Block

RANGES = ("band_min", "band_max")
# Details are the same at every depth, so a shallower one needs only its own smooth.
SMOOTHS = {
    "band_mean": "smooth_mean",
    "band_sd": "smooth_sd",
    "band_min": "smooth_min",
    "band_max": "smooth_max",
}


def one_if_alike(values: Array) -> Array:
    """The first cell alone if all are equal, so that shared predictors stay shared."""
    # As bytes, since that is quick for small arrays and NaN then equals NaN.
    if values.tobytes() == values[0].tobytes() * len(values):
        return values[:1]
    return values


def _bands(
    transformer: Transformer, x: Array, calibration: Calibration, first: int = 0
) -> tuple[Array, Array]:
    """The bands (cell or 1, series, band, row) that frozen scaling standardises, and x's centre.

    Row 0 of x (cell or 1, series, row) is the calibration's row `first`.
    """
    moments = one_if_alike(calibration.moments)[..., None]
    rows = first + np.arange(x.shape[2])
    centre = moments[:, :, MEAN] + moments[:, :, SLOPE] * (rows - moments[:, :, PIVOT])
    anomalies = x - centre
    is_gap = np.isnan(anomalies)
    anomalies[is_gap] = 0.0  # A gap enters the filter as the mean.
    bank = transformer.bands.bank(calibration.covariance.shape[2] - 1)
    bands = decompose(anomalies.reshape(-1, rows.size), bank)
    return bands.reshape(*anomalies.shape[:2], -1, rows.size), np.where(is_gap, np.nan, centre)


def training_ranges(
    transformer: Transformer, x: Array, y: Array, calibration: Calibration | None
) -> Block:
    """Each band's range (cell, band, series) over the rows that have y (cell, row).

    Without a calibration the depth is 0, and x is its own single band.
    """
    bands = x[:, :, None] if calibration is None else _bands(transformer, x, calibration)[0]
    ranges = band_ranges(np.ascontiguousarray(bands), one_if_alike(~np.isnan(y)))
    return {
        name: values.repeat(len(y) // len(values), axis=0).swapaxes(1, 2)
        for name, values in zip(RANGES, ranges, strict=True)
    }


def transform_clipped(
    transformer: Transformer,
    x: Array,
    calibration: Calibration,
    *,
    ranges: Block,
    span: slice,
    first: int,
) -> Array:
    """`Transformer.apply` on the rows of `span`, with the bands held to `training_ranges`."""
    bands, centre = _bands(transformer, x, calibration, first)
    scales = BandScales(
        covariance=calibration.covariance,
        mean=calibration.band_moments[:, :, BAND_MEAN],
        sd=calibration.band_moments[:, :, BAND_SD],
        lowest=ranges["band_min"].swapaxes(1, 2),
        highest=ranges["band_max"].swapaxes(1, 2),
    )
    # Copies, so that the kernel compiles for one type of array.
    return clipped_transform(
        np.array(bands[..., span], order="C"),
        np.array(centre[..., span], order="C"),
        np.array(calibration.moments[:, :, SD], order="C"),
        BandScales(*(np.array(part, order="C") for part in scales)),
    )


def shallow_bands(depth: int) -> slice:
    """Where a depth's bands stand along ``shallow_band``: 1:d1, 1:a1, 2:d1, 2:d2, 2:a2 and so on.

    Depth 0 has none, but keeps the first place so that the dim is never empty.
    """
    first = depth * (depth + 1) // 2
    return slice(first, first + depth + 1)


def empty_shallow(params: Block) -> Block:
    """Room for the depths 0 to J − 1, beside these parameters (cell, lead, …) of depth J."""
    cells, leads, bands, *each_predictor = params["covariance"].shape
    depths = bands - 1
    shapes = {f"shallow_{name}": (depths, *params[name].shape[2:]) for name in Combination._fields}
    shapes["shallow_covariance"] = (shallow_bands(depths).start, *each_predictor)
    for name in SMOOTHS.keys() & params.keys():
        shapes[SMOOTHS[name]] = (depths, *each_predictor)
    return {name: np.full((cells, leads, *shape), np.nan) for name, shape in shapes.items()}


def keep_shallow(params: Block, depth: int, shallow: Block) -> None:
    """Write what a shallower depth has of its own into the arrays of `empty_shallow`."""
    for name in Combination._fields:
        shallow[f"shallow_{name}"][:, :, depth] = params[name]
    for name in SMOOTHS.keys() & params.keys():
        shallow[SMOOTHS[name]][:, :, depth] = params[name][:, :, -1]
    if depth:
        shallow["shallow_covariance"][:, :, shallow_bands(depth)] = params["covariance"]


def at_depth(params: Block, depth: int) -> Block:
    """The parameters (cell, lead, …) that a fit of this depth alone would have."""
    if depth == params["covariance"].shape[2] - 1:
        return params
    changed = {name: params[f"shallow_{name}"][:, :, depth] for name in Combination._fields}
    changed["covariance"] = params["shallow_covariance"][:, :, shallow_bands(depth)]
    for name in SMOOTHS.keys() & params.keys():
        details = params[name][:, :, :depth]
        smooth = params[SMOOTHS[name]][:, :, depth : depth + 1]
        changed[name] = np.concatenate([details, smooth], axis=2)
    return params | changed
