"""Score a forecast against what was observed."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xwasp._checks import check_choice
from xwasp._kernels.compile import Array
from xwasp._labels.attributes import LOOK_AHEAD, describe, units_of
from xwasp._labels.axes import Data
from xwasp._labels.mapping import Output, float_type, map_cells
from xwasp._labels.tiles import Block
from xwasp._verify.matching import Dims, match
from xwasp._verify.metrics import DEFAULT_METRICS, METRICS, Sample


def read_sample(block: Block) -> Sample:
    """A block from `Matched.inputs`, with its reduced dims flattened into cases."""
    cells, cases = max(map(len, block.values())), block["y"][0].size

    def flat(values: Array) -> Array:
        values = values.reshape(len(values), cases, -1)
        return values if len(values) == cells else np.repeat(values, cells, axis=0)

    reference = flat(block["reference"]) if "reference" in block else None
    weight = block["weight"].reshape(-1, cases)
    return Sample(flat(block["forecast"]), flat(block["y"])[:, :, 0], reference, weight)


def _score(block: Block, metrics: Sequence[str]) -> Block:
    sample = read_sample(block)
    return {name: METRICS[name].score(sample) for name in metrics}


def skill(
    forecast: Data,
    y: xr.DataArray | str,
    metrics: str | Sequence[str] | None = None,
    reference: xr.DataArray | float | None = None,
    dim: Dims = None,
) -> xr.Dataset:
    """Score this forecast against what was observed, on the cases that have both.

    Parameters
    ----------
    y : DataArray
        The observations, which are matched on valid time.
    metrics : str or list of str, optional
        By default the first five of these, all of the ensemble mean f:

        - ``correlation``: Pearson's.
        - ``rmse``, ``mae``, ``bias``: ``√mean((f − y)²)``, ``mean(|f − y|)``, ``mean(f − y)``.
        - ``msss``: ``1 − MSE / MSE of the reference``, on the cases that both forecast.
        - ``relative_bias``: the bias over the observed mean.
        - ``pdf_skill``: the area under the smaller of the two densities, from Gaussian kernels of
          bandwidth ``0.9 min(sd, IQR/1.34) n^(−1/5)``.
    reference : DataArray or float, optional
        The forecast to beat; by default the verifying observations' own mean. For the training
        mean, pass the cross-validated ``Climatology(by=None)``.
    dim : str or list of str, optional
        The dims to reduce; time or start by default. Means over a grid are weighted by area, so
        ``dim=["lat", "lon"]`` gives the spatial correlation.

    Returns
    -------
    Dataset
        One variable a metric. An undefined score, such as the correlation of a constant, is NaN.

    References
    ----------
    Murphy (1988), *Monthly Weather Review* 116, 2417-2424 (MSSS). Perkins, Pitman, Holbrook and
    McAneney (2007), *Journal of Climate* 20, 4356-4376 (PDF skill).

    Examples
    --------
    >>> import xwasp
    >>> y = xwasp.datasets.example().spi12
    >>> round(float((y + 0.5).wasp.skill(y, "rmse").rmse.max()), 6)
    0.5
    """
    names = [metrics] if isinstance(metrics, str) else list(metrics or DEFAULT_METRICS)
    for name in names:
        check_choice("metric", name, METRICS)
    matched = match(forecast, y, reference, dim)
    dims = matched.reduced(dim)
    used = {"dim": dims, "reference": "observations" if reference is None else "given"}
    look_ahead = matched.forecast.attrs.get(LOOK_AHEAD)
    outputs = {}
    for name in names:
        units = units_of(matched.observed) if METRICS[name].has_units else "1"
        attrs = describe(METRICS[name].long_name, units, used, look_ahead)
        outputs[name] = Output({}, attrs, float_type(matched.forecast))
    return map_cells(
        partial(_score, metrics=names),
        matched.inputs(dims),
        outputs,
        matched.cells(dims),
        label="skill",
        skip_empty="y",
    )
