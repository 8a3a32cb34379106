"""Compilation for the simulator, which allocates nothing.

Counting references to its many arrays would take most of its time, so that is turned off.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
from numba.cpython.unsafe.numbers import trailing_zeros

from pm_envs.core.compiled import F, _compile

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
lowest_bit = cast("Callable[[int], int]", trailing_zeros)


def kernel(function: F) -> F:
    """Compile a function that Python calls; it is cached on disk and releases the GIL."""
    return _compile(function, nogil=True, **_OPTIONS)


def part(function: F) -> F:
    """Compile a function that only kernels call, without the Python wrapper that is slow to compile."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(function))
