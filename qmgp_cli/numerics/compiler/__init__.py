"""How kernels are compiled, and all that touches numba's internals or llvmlite. The maths is elsewhere.

Only the papers' models use `parallel` and `lapack`.

| File | What it buys | If a new numba breaks it |
|---|---|---|
| `jit` | Kernels that are cached safely, so that only the first run compiles | Use `numba.njit(nogil=True)` |
| `inner` | Helpers of kernels that compile sooner | Use `numba.njit` |
| `vectors`, `simd` | Kriging, Cholesky factors and summaries several times as fast | Write loops over the lanes |
| `parallel` | `prange` on the run's threads, with no error lost | It uses numba's public interface alone |
| `lapack` | Factors in place, and triangular solves | Use `np.linalg.cholesky`, `solve` and `inv` |

Each fallback gives the same numbers but for rounding, which the tests marked `kernels` check.
"""
