"""`inner`: a compiled function that only kernels call."""

from collections.abc import Callable
from typing import Any

import numba

from qmgp_cli.numerics.compiler.jit import OPTIONS


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """It is cached as a part of its callers. With no way in from Python it compiles sooner, and may return vectors."""
    return numba.njit(**OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
