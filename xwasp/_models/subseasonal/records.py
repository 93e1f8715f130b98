"""The lowest and highest training response, which bound the members."""

import numpy as np
from scipy.special import inv_boxcox1p, ndtri

from xwasp._kernels.subseasonal.joint import RESPONSE, V_MEAN, V_SD, Joint
from xwasp._kernels.subseasonal.yeo_johnson import LAMBDA, MEAN, SD
from xwasp._typing import Array, Block

# The parameters that hold them, and their long names.
RECORDS = {
    "response_min": "lowest training value of the response",
    "response_max": "highest training value of the response",
}


def training_records(y: Array, floor: float, models: int) -> Block:
    """The records of y (problem, case), as parameters (problem, model)."""
    lowest = np.maximum(np.fmin.reduce(y, axis=1), floor)
    highest = np.maximum(np.fmax.reduce(y, axis=1), floor)
    return {
        "response_min": np.repeat(lowest[:, None], models, axis=1),
        "response_max": np.repeat(highest[:, None], models, axis=1),
    }


def read_records(params: Block, fit: Joint, floor: float) -> Array:
    """The records (problem, LOWEST | HIGHEST) in a fit, or estimates if it holds none."""
    if "response_max" not in params:
        return _estimated_records(fit, floor)
    # The models of a problem share the response, so the first one's will do.
    return np.column_stack([params[name].reshape(fit.status.shape)[:, 0] for name in RECORDS])


def _estimated_records(fit: Joint, floor: float) -> Array:
    """The records of a sample that follows the fitted distribution and has the training sd."""
    margin = fit.margins[:, 0, RESPONSE]
    mean = margin[:, MEAN, None]
    sd = margin[:, SD, None]
    lam = margin[:, LAMBDA, None]
    theta = np.median(fit.theta[:, 0], axis=1)  # (problem, θ)
    n = np.maximum(fit.counts.max(axis=1, keepdims=True), 2)

    # n evenly spaced quantiles (problem, rank), transformed back by equation 4.
    probabilities = (np.arange(n.max()) + 0.5) / n  # Beyond a problem's n, ndtri gives NaN.
    v = theta[:, V_MEAN, None] + theta[:, V_SD, None] * ndtri(probabilities)
    z = np.sign(v) * inv_boxcox1p(np.abs(v), np.where(v >= 0, lam, 2 - lam))
    z = np.maximum(z, (floor - mean) / sd)
    extremes = np.column_stack([z[:, 0], np.fmax.reduce(z, axis=1)])

    # The real sample had Σz² = n − 1. What these quantiles lack of that lay in outliers, which
    # the transform could not draw in. The record of the longer tail gets a quarter: if it was the
    # only outlier, that still puts it at over half its size, and so inside the bound.
    lacking = np.maximum(n - 1 - np.nansum(z**2, axis=1, keepdims=True), 0)
    is_longer = np.abs(extremes) == np.abs(extremes).max(axis=1, keepdims=True)
    extremes = np.sign(extremes) * np.sqrt(extremes**2 + is_longer * lacking / 4)

    # No value of a sample lies farther than this from its mean (Samuelson's inequality).
    farthest = (n - 1) / np.sqrt(n)
    return np.maximum(mean + sd * extremes.clip(-farthest, farthest), floor)
