"""exp and log as short polynomials, good to about 1e-13, so that loops over them vectorise."""

import math

import numpy as np

from xwasp._kernels.runtime.compile import inline_kernel

_LOG_2 = math.log(2.0)
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


@inline_kernel
def exp(x: float) -> float:
    """e to the x, with x held within ±708 so that the result is a normal number."""
    x = min(max(x, -708.0), 708.0)
    # e^x = 2^k e^r, with r small enough for Taylor's series.
    k = np.floor(x * (1 / _LOG_2) + 0.5)
    r = x - k * _LOG_2
    rr = r * r
    high = 1 / 40320 + r * (1 / 362880) + rr * (1 / 3628800 + r * (1 / 39916800))
    middle = 1 / 24 + r * (1 / 120) + rr * (1 / 720 + r * (1 / 5040) + rr * high)
    series = 1 + r + rr * (1 / 2 + r * (1 / 6) + rr * middle)
    exponent_bits = (np.int64(np.int32(k)) + 1023) << 52
    two_to_the_k = np.int64(exponent_bits).view(np.float64)
    return series * two_to_the_k


@inline_kernel
def log(x: float) -> float:
    """The natural logarithm of a positive, finite, normal number."""
    # x = 2^k m, and log m = 2 atanh s.
    bits = np.float64(x).view(np.int64)
    k = (bits - _BITS_OF_ROOT_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)  # Between √½ and √2.
    s = (m - 1) / (m + 1)
    z = s * s
    zz = z * z
    high = 2 / 9 + z * (2 / 11) + zz * (2 / 13 + z * (2 / 15) + zz * (2 / 17))
    series = 2 + z * (2 / 3) + zz * (2 / 5 + z * (2 / 7) + zz * high)
    return np.int32(k) * _LOG_2 + s * series
