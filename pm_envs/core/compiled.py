"""Decorators that compile a function with Numba, and random numbers for compiled code.

Use `compiled` unless a measurement shows that one of the other decorators is worth its limits.

Each copy of a system owns its random streams. A stream is one uint64, the state of a SplitMix64 generator,
seeded from the environment's NumPy generator. The functions here take an array of `streams` and the index `i`
of the one to advance. NumPy's generators are not used because one costs microseconds to pass into compiled
code, and cannot be split between copies, as common random numbers and threads both need.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, is_jitted

from pm_envs.core.cache import enable_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# `_nrt=False` stops Numba from counting references to arrays. The option is private and has no public equal,
# so pyproject.toml bounds Numba's version.
_NO_ALLOCATION: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}


def _compile(function: Function, *, cache: bool = True, **options: Any) -> Function:
    # With NumPy's error model, a division by zero gives inf or nan, and needs no test before each division.
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    if cache and is_jitted(dispatcher):  # NUMBA_DISABLE_JIT=1 leaves it a Python function, for debugging.
        enable_cache(dispatcher)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile a function at its first call, cache it on disk, and release the GIL while it runs."""
    return _compile(function, nogil=True)


def in_place(function: Function) -> Function:
    """Like `compiled`, for a function that creates no arrays. It is quicker, as it counts no references."""
    return _compile(function, nogil=True, **_NO_ALLOCATION)


def part(function: Function) -> Function:
    """Compile a long helper of `in_place` functions. Python must not call it, which saves compile time."""
    return _compile(function, cache=False, forceinline=True, no_cpython_wrapper=True, **_NO_ALLOCATION)


def inlined(function: Function) -> Function:
    """Like `compiled`, for a small function in a hot loop. Its body is copied into each compiled caller."""
    return _compile(function, inline="always")


@intrinsic
def _count_trailing_zeros(typing_context: Any, integer_type: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero_is_undefined = context.get_constant(numba.types.boolean, False)
        return builder.cttz(arguments[0], zero_is_undefined)

    return integer_type(integer_type), generate


lowest_bit = cast("Callable[[int], int]", _count_trailing_zeros)
"""The position of an integer's lowest set bit, in one instruction. Only compiled code can call it."""


def new_streams(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    """An array of this shape of independent random streams, seeded from `rng`."""
    return rng.bit_generator.random_raw(shape)


@inlined
def next_bits(streams: np.ndarray, i: int) -> np.uint64:
    """The next 64 random bits of stream `i`. The constants are those that define SplitMix64."""
    bits = streams[i] + np.uint64(0x9E3779B97F4A7C15)
    streams[i] = bits
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(streams: np.ndarray, i: int) -> float:
    """The next number in [0, 1) of stream `i`, made of the 53 bits that a float can hold."""
    return float(np.int64(next_bits(streams, i) >> np.uint64(11))) * 2.0**-53


@in_place
def exponential(streams: np.ndarray, i: int) -> float:
    """An exponential variate with mean 1, from stream `i`."""
    return -math.log(1.0 - uniform(streams, i))


@in_place
def normal(streams: np.ndarray, i: int) -> float:
    """A standard normal variate from stream `i`, by the Box-Muller transform."""
    radius = math.sqrt(2.0 * exponential(streams, i))
    angle = 2.0 * math.pi * uniform(streams, i)
    return radius * math.cos(angle)


@in_place
def gamma(streams: np.ndarray, i: int, shape: float) -> float:
    """A gamma variate with this shape and scale 1, from stream `i`, by Marsaglia and Tsang's method.

    With d = shape - 1/3 and a normal x, the proposal is d v, where v = (1 + x / sqrt(9 d))^3. It is accepted
    if log u < x^2 / 2 + d - d v + d log v for a uniform u. That needs a shape of at least 1. A smaller shape
    takes a variate of shape + 1 and multiplies it by u^(1 / shape).
    """
    factor = 1.0
    if shape < 1.0:
        factor = (1.0 - uniform(streams, i)) ** (1.0 / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    while True:
        x = normal(streams, i)
        v = (1.0 + x / math.sqrt(9.0 * d)) ** 3
        if v > 0.0 and -exponential(streams, i) < 0.5 * x * x + d - d * v + d * math.log(v):
            return d * v * factor


@in_place
def categorical(streams: np.ndarray, i: int, probabilities: np.ndarray) -> int:
    """An index drawn with these probabilities, from stream `i`. One whose probability is 0 is never drawn."""
    remaining = uniform(streams, i)
    chosen = 0
    for index in range(len(probabilities)):
        if probabilities[index] > 0.0:
            chosen = index
            remaining -= probabilities[index]
            if remaining < 0.0:
                break
    return chosen
