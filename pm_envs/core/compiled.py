"""Numba compilation, and random numbers for compiled code.

Each copy of a system owns SplitMix64 streams, one uint64 each, seeded from the environment's generator.
A NumPy generator costs microseconds to pass into compiled code and cannot be split between copies, which
common random numbers and threads both need.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

F = TypeVar("F", bound=Callable[..., Any])
_BARE: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
lowest_bit = cast("Callable[[int], int]", trailing_zeros)


def _compile(function: F, **options: Any) -> F:
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(F, numba.njit(**options)(function))


def compiled(function: F) -> F:
    """Compile on first call, cache on disk, and release the GIL."""
    return _compile(function, nogil=True, error_model="numpy")


def in_place(function: F) -> F:
    """As `compiled`, for a function that allocates nothing: it skips the counting of references."""
    return _compile(function, nogil=True, **_BARE)


def part(function: F) -> F:
    """A long piece of `in_place` functions. Python cannot call it, which makes it quicker to compile."""
    options: dict[str, Any] = _BARE | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """As `compiled`, for a small function in a hot loop."""
    return _compile(function, error_model="numpy", inline="always")


def new_streams(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    return rng.bit_generator.random_raw(shape)


@inlined
def next_bits(streams: np.ndarray, i: int) -> np.uint64:
    z = streams[i] + np.uint64(0x9E3779B97F4A7C15)
    streams[i] = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(streams: np.ndarray, i: int) -> float:
    """The next number in [0, 1) of stream `i`."""
    return float(np.int64(next_bits(streams, i) >> np.uint64(11))) * 2.0**-53


@in_place
def exponential(streams: np.ndarray, i: int) -> float:
    """An exponential variate with mean 1."""
    return -math.log(1.0 - uniform(streams, i))


@in_place
def normal(streams: np.ndarray, i: int) -> float:
    return math.sqrt(2.0 * exponential(streams, i)) * math.cos(2.0 * math.pi * uniform(streams, i))


@in_place
def gamma(streams: np.ndarray, i: int, shape: float) -> float:
    """A gamma variate with scale 1, by Marsaglia and Tsang's method."""
    boost = 1.0
    if shape < 1.0:
        boost = (1.0 - uniform(streams, i)) ** (1.0 / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    while True:
        x = normal(streams, i)
        v = (1.0 + x / math.sqrt(9.0 * d)) ** 3
        if v > 0.0 and -exponential(streams, i) < 0.5 * x * x + d - d * v + d * math.log(v):
            return d * v * boost


@in_place
def categorical(streams: np.ndarray, i: int, probabilities: np.ndarray) -> int:
    """An index drawn from a short row of probabilities; never one whose probability is 0."""
    u = uniform(streams, i)
    chosen = 0
    for k in range(len(probabilities)):
        if probabilities[k] > 0.0:
            chosen = k
            u -= probabilities[k]
            if u < 0.0:
                break
    return chosen
