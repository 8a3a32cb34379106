"""Random numbers for loops that the compiler should turn into vector instructions.

A call to the C library's logarithm, or a cast of a 64-bit integer to a float, would prevent that. These
work on the bits of floats instead, which makes an exponential variate about five times as quick.
"""

import math

import numpy as np

from pm_envs.core.compiled import inlined, next_bits

_FRACTION = np.uint64(52)  # The bits of a float below its exponent.
_ONE, _ROOT_HALF, _WHOLE = np.array([1, math.sqrt(0.5), 2**52]).view(np.uint64)


@inlined
def _float(bits: np.uint64) -> np.float64:
    return np.uint64(bits).view(np.float64)


@inlined
def _whole(bits: np.uint64) -> np.float64:
    """A whole number below 2^52 as a float."""
    return _float(_WHOLE | bits) - 2.0**52


@inlined
def open_uniform(streams: np.ndarray, i: int) -> np.float64:
    """The next number in (0, 1) of stream `i`."""
    return _float(_ONE | next_bits(streams, i) >> np.uint64(12)) - (1 - 2.0**-53)


@inlined
def open_uniforms(streams: np.ndarray, i: int) -> tuple[np.float64, np.float64]:
    """Two such numbers for the price of one, with 32 bits each."""
    bits = next_bits(streams, i)
    high, low = _whole(bits >> np.uint64(32)), _whole(bits & np.uint64(2**32 - 1))
    return (high + 0.5) * 2.0**-32, (low + 0.5) * 2.0**-32


@inlined
def log(x: float) -> np.float64:
    """The logarithm of a positive normal float, to 11 digits.

    With x = 2^e m for m near 1, and s = (m - 1) / (m + 1), it is e log 2 + 2 (s + s^3 / 3 + s^5 / 5 + ...).
    """
    bits = np.float64(x).view(np.uint64)
    exponent = (bits + _ONE - _ROOT_HALF) >> _FRACTION
    m = _float(bits + _ONE - (exponent << _FRACTION))
    s = (m - 1.0) / (m + 1.0)
    z, w = s * s, (s * s) ** 2
    series = 2 + w * (2 / 5 + w * (2 / 9 + w * (2 / 13))) + z * (2 / 3 + w * (2 / 7 + w * (2 / 11)))
    return (_whole(exponent) - 1023) * math.log(2) + s * series
