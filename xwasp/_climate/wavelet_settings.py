"""Wavelet settings: their checks, their filters, and the bands they make."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pywt
import xarray as xr

from xwasp._checks import check_choice, check_integer
from xwasp._kernels.wasp.wavelets import BOUNDARIES, METHODS, PADS, Bank
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

_VALID_WAVELETS = (
    "haar, db1 … db38, sym2 … sym20, coif1 … coif17, or R's d2, d4 … d20 and la8, la16, la20"
)


@lru_cache
def _scaling_filter(name: str) -> Array:
    if name in ("la8", "la16", "la20"):
        return np.array(pywt.Wavelet(f"sym{int(name[2:]) // 2}").dec_lo)
    if name in [f"d{length}" for length in range(2, 22, 2)]:
        name = f"db{int(name[1:]) // 2}"
    # The discrete Meyer filter is only roughly orthogonal, but PyWavelets counts it in.
    if name in pywt.wavelist(kind="discrete") and pywt.Wavelet(name).orthogonal:
        return np.array(pywt.Wavelet(name).rec_lo)
    raise ValueError(f"wavelet={name!r} is not an orthogonal wavelet; use {_VALID_WAVELETS}.")


@lru_cache
def _filter_pair(name: str) -> tuple[Array, Array]:
    low = _scaling_filter(name) / math.sqrt(2)
    return low, low[::-1] * (-1.0) ** np.arange(low.size)


@dataclass(frozen=True)
class Decomposition:
    """How to split a series into bands."""

    method: str
    wavelet: str
    levels: int | None
    boundary: str | None
    pad: str

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        _scaling_filter(str(self.wavelet))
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
    def edge(self) -> str:
        """The boundary in force."""
        return self.boundary or ("causal" if self._can_be_causal else "periodic")

    @property
    def look_ahead(self) -> str | None:
        """How the bands read later values, if they do."""
        return None if self.edge == "causal" else f"the {self.edge} boundary reads later values"

    def depth(self, n: int) -> int:
        """The levels asked for, or the default for `n` training steps."""
        taps = _scaling_filter(self.wavelet).size
        return int(self.levels or max(math.ceil(math.log2(max(n, 1) / (taps - 1))) - 1, 1))

    def check_record(self, n: int, what: str = "x") -> None:
        """Refuse more levels than a record of `n` steps has time scales."""
        if 2 ** (self.levels or 1) > n:
            fix = f"use levels={n.bit_length() - 1} or fewer" if n > 1 else "pass a longer record"
            raise ValueError(
                f"levels={self.levels or 1} is too many for {what}'s {n} steps, since that needs "
                f"{2 ** (self.levels or 1)}; {fix}."
            )

    def reach(self, levels: int) -> int:
        """How many earlier steps the deepest band reads."""
        return int((2**levels - 1) * (_scaling_filter(self.wavelet).size - 1))

    def bank(self, levels: int) -> Bank:
        """The settings as kernels take them."""
        codes = METHODS.index(self.method), BOUNDARIES.index(self.edge), PADS.index(self.pad)
        return Bank(*_filter_pair(self.wavelet), int(levels), *codes)


def band_names(levels: int) -> list[str]:
    """d1 … dJ, aJ."""
    return [f"d{level}" for level in range(1, levels + 1)] + [f"a{levels}"]


def band_coordinate(levels: int, time: Timeline) -> xr.DataArray:
    """The band dim, with each band's shortest and longest period in steps of `time`."""
    shortest = 2.0 ** np.arange(1, levels + 2)
    longest = np.append(2 * shortest[:-1], np.inf)
    counted = time.stamps.dtype.kind in "iuf" and time.clock.unit in ("year", "number")
    step = {"units": "1", "step": "one sample" if counted else str(time.clock)}
    coords = {
        "band": ("band", band_names(levels), {"long_name": "wavelet band"}),
        "period_min": ("band", shortest, {"long_name": "shortest period, in time steps"} | step),
        "period_max": ("band", longest, {"long_name": "longest period, in time steps"} | step),
    }
    return xr.Dataset(coords=coords)["band"]
