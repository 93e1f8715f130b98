"""The transform and the default model in plain NumPy, one series at a time."""

import numpy as np
import pywt
from scipy import stats


def modwt(x, wavelet, levels, boundary="causal", method="modwt"):
    """Bands (band, time), straight from the recursion."""
    if boundary == "reflection":
        return modwt(np.r_[x, x[::-1]], wavelet, levels, "periodic", method)[:, : len(x)]
    g = np.array(pywt.Wavelet(wavelet).rec_lo)
    h = g[::-1] * (-1.0) ** np.arange(len(g))
    bands, smooth = [], x
    for level in range(levels):
        rows = np.arange(len(x)) - 2**level * np.arange(len(g))[:, None]
        lagged = smooth[rows % len(x)] * ((rows >= 0) | (boundary == "periodic")) / np.sqrt(2)
        bands.append(h @ lagged if method == "modwt" else smooth - g @ lagged)
        smooth = g @ lagged
    return np.array([*bands, smooth])


def transform(x, y, levels, wavelet="haar", boundary="causal", method="modwt", trend=None):
    """x' over all of x under frozen scaling, and the covariances; y is NaN off the rows."""
    rows = ~np.isnan(x + y)
    centre = x[rows].mean() if trend is None else trend
    bands = modwt(np.nan_to_num(x - centre), wavelet, levels, boundary, method)
    own = bands[:, rows]
    bands = (bands - own.mean(1, keepdims=True)) / own.std(1, ddof=1, keepdims=True)
    c = bands[:, rows] @ (y[rows] - y[rows].mean()) / (rows.sum() - 1)
    anomaly = x[rows].std(ddof=1) * (c / np.linalg.norm(c)) @ bands
    test = stats.pearsonr((centre + anomaly)[rows], x[rows])
    sign = -1 if test.statistic < 0 and test.pvalue < 0.05 else 1
    return np.where(np.isnan(x), np.nan, centre + sign * anomaly), sign * c


def ridge_forecast(z, y, ridge):
    """Forecasts from z (predictor, time)."""
    rows = ~np.isnan(z.sum(0) + y)
    own = z[:, rows]
    z = (z - own.mean(1, keepdims=True)) / own.std(1, ddof=1, keepdims=True)
    moments = np.cov(z[:, rows], y[rows])
    slopes = np.linalg.solve(moments[:-1, :-1] + ridge * np.eye(len(z)), moments[:-1, -1])
    return y[rows].mean() + slopes @ z


def wasp(x, y, depths, ridge=0.5, **options):
    """The mean forecast over `depths` from x (predictor, time)."""
    y = np.where(np.isnan(x).any(0), np.nan, y)
    stages = [np.array([transform(s, y, depth, **options)[0] for s in x]) for depth in depths]
    return np.mean([ridge_forecast(z, y, ridge) for z in stages], axis=0)
