"""Compilation for the simulator, which allocates nothing.

Counting references to its many arrays would take most of its time, so that is turned off.
"""

from typing import Any, cast

import numba

from pm_envs.core.compiled import F, _compile

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls; it is cached on disk and releases the GIL."""
    return _compile(function, nogil=True, **_OPTIONS)


def part(function: F) -> F:
    """Compile a function that only kernels call. Leaving out its Python wrapper saves most of the compiling."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
