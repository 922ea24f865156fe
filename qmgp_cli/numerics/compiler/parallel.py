"""`parallel_kernel`: a kernel whose `prange` loops run on as many threads as the caller may use.

A thread that raises, as when it cannot allocate, drops the rest of its turns, and numba tells nobody. So a kernel that
allocates counts its turns down, and returns how many are left:

    @parallel_kernel
    def sort_rows(rows):
        unfinished = len(rows)
        for turn in prange(len(rows)):
            rows[turn] = np.sort(rows[turn])
            unfinished -= 1
        return unfinished

The index of a `prange` is unsigned, and with a signed integer `divmod` would make floats of it: cast it first.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numba

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.threads import thread_count

_LEFT_SERIAL = ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion")
"""What else numba would spread over threads. A sum would then depend on their number."""


def parallel_kernel(function: Callable[..., int | None]) -> Callable[..., None]:
    """Compile a kernel for Python to call. No thread is started until it does.

    Other kernels cannot call it, as a cached serial kernel that calls a parallel one can crash when it is loaded.
    """
    compiled = kernel(function, parallel={"prange": True} | dict.fromkeys(_LEFT_SERIAL, False))

    @wraps(function)
    def on_threads(*arguments: Any) -> None:
        # Numba keeps a count for each calling thread, which the caller's own kernels use too.
        callers_count = numba.get_num_threads()
        differs = callers_count != thread_count()
        if differs:
            numba.set_num_threads(thread_count())
        try:
            unfinished = compiled(*arguments)
        except SystemError as error:  # how an error in the calling thread's own turns arrives
            raise error.__cause__ or error from None
        finally:
            if differs:
                numba.set_num_threads(callers_count)
        if unfinished:
            raise MemoryError("a thread could not allocate its scratch space, or failed a bounds check")

    return on_threads
