"""Wavelet settings: their checks, their filters, and the bands they make."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
import pywt
import xarray as xr

from xwasp._checks import check_choice, check_integer
from xwasp._kernels.wasp.wavelets import BOUNDARIES, METHODS, PADS, Bank, Boundary, Method, Pad
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

Estimator = Literal["biased", "unbiased"]
ESTIMATORS = get_args(Estimator)

# R names a wavelet by its filter's length, and PyWavelets by half of that.
_R_DAUBECHIES = {f"d{length}": f"db{length // 2}" for length in range(2, 22, 2)}
_R_LEAST_ASYMMETRIC = {"la8": "sym4", "la16": "sym8", "la20": "sym10"}

_VALID_WAVELETS = (
    "haar, db1 … db38, sym2 … sym20, coif1 … coif17, or R's d2, d4 … d20 and la8, la16, la20"
)


@lru_cache
def _scaling_filter(name: str) -> Array:
    """g, of length L."""
    if name in _R_LEAST_ASYMMETRIC:
        # R has these the other way round in time, and `dec_lo` is `rec_lo` reversed.
        return np.array(pywt.Wavelet(_R_LEAST_ASYMMETRIC[name]).dec_lo)
    name = _R_DAUBECHIES.get(name, name)
    # The discrete Meyer filter is only roughly orthogonal, but PyWavelets counts it in.
    if name in pywt.wavelist(kind="discrete") and pywt.Wavelet(name).orthogonal:
        return np.array(pywt.Wavelet(name).rec_lo)
    raise ValueError(f"wavelet={name!r} is not an orthogonal wavelet; use {_VALID_WAVELETS}.")


@lru_cache
def _filter_pair(name: str) -> tuple[Array, Array]:
    """The MODWT's filters g / √2 and h / √2, where h[l] = (−1)^l g[L − 1 − l]."""
    low = _scaling_filter(name) / math.sqrt(2)
    high = low[::-1] * (-1.0) ** np.arange(low.size)
    return low, high


@dataclass(frozen=True)
class Decomposition:
    """How to split a series into bands."""

    method: Method
    wavelet: str
    levels: int | None
    boundary: Boundary | None
    pad: Pad

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        _scaling_filter(str(self.wavelet))  # Checks the name.
        check_integer("levels", self.levels, optional=True)
        check_choice("boundary", self.boundary, (None, *BOUNDARIES))
        check_choice("pad", self.pad, PADS)
        if self.boundary == "causal" and not self._can_be_causal:
            raise ValueError(
                f"method={self.method!r} has no causal boundary; use boundary='periodic' or "
                "'reflection', or method='modwt' or 'atrous'."
            )

    @property
    def _can_be_causal(self) -> bool:
        return self.method in ("modwt", "atrous")

    @property
    def _filter_length(self) -> int:
        return _scaling_filter(self.wavelet).size

    @property
    def edge(self) -> Boundary:
        """The boundary in force."""
        if self.boundary:
            return self.boundary
        return "causal" if self._can_be_causal else "periodic"

    @property
    def look_ahead(self) -> str | None:
        """How the bands read later values, if they do."""
        if self.edge == "causal":
            return None
        return f"the {self.edge} boundary reads later values"

    def depth(self, n: int) -> int:
        """The levels asked for, or the default for `n` training steps."""
        if self.levels:
            return int(self.levels)
        # J = ⌈log2(n / (L − 1))⌉ − 1, the deepest level whose filter still fits in the record.
        levels = math.ceil(math.log2(max(n, 1) / (self._filter_length - 1))) - 1
        return max(levels, 1)

    def check_record(self, n: int, what: str = "x") -> None:
        """Refuse more levels than a record of `n` steps has time scales."""
        levels = self.levels or 1
        needed = 2**levels
        if needed <= n:
            return
        fix = f"use levels={n.bit_length() - 1} or fewer" if n > 1 else "pass a longer record"
        raise ValueError(
            f"levels={levels} is too many for {what}'s {n} steps, since that needs {needed}; {fix}."
        )

    def reach(self, levels: int) -> int:
        """How many earlier steps the deepest band reads: L_J − 1 in Jiang et al. 2021, table 1."""
        return int((2**levels - 1) * (self._filter_length - 1))

    def bank(self, levels: int) -> Bank:
        """The settings as kernels take them."""
        low, high = _filter_pair(self.wavelet)
        is_extended = not self._can_be_causal or self.edge == "reflection"
        return Bank(
            low=low,
            high=high,
            levels=int(levels),
            method=METHODS.index(self.method),
            boundary=BOUNDARIES.index(self.edge),
            pad=PADS.index(self.pad) if is_extended else None,
        )


def band_names(levels: int) -> list[str]:
    """d1 … dJ, aJ."""
    return [f"d{level}" for level in range(1, levels + 1)] + [f"a{levels}"]


def band_coordinate(levels: int, time: Timeline) -> xr.DataArray:
    """The band dim, with each band's shortest and longest period in steps of `time`."""
    shortest = 2.0 ** np.arange(1, levels + 2)
    longest = np.append(2 * shortest[:-1], np.inf)
    # Plain numbers may be years or may only count the samples, so they get no unit of time.
    is_numbered = time.stamps.dtype.kind in "iuf" and time.clock.unit in ("year", "number")
    step = {"units": "1", "step": "one sample" if is_numbered else str(time.clock)}
    coords = {
        "band": ("band", band_names(levels), {"long_name": "wavelet band"}),
        "period_min": ("band", shortest, {"long_name": "shortest period, in time steps"} | step),
        "period_max": ("band", longest, {"long_name": "longest period, in time steps"} | step),
    }
    return xr.Coordinates(coords)["band"]
