"""How kernels are compiled, and all that touches numba's internals or llvmlite. The maths is elsewhere.

The default model uses `jit`, `inner` and `vectors`. The other three make the papers' models fast:

| File | What it buys | If a new numba breaks it |
|---|---|---|
| `jit` | Kernels that are cached safely, so that only the first run compiles | Use `numba.njit(nogil=True)` |
| `inner` | Helpers of kernels that compile sooner | Use `numba.njit` |
| `vectors` | Summaries several times as fast | Make each vector one number |
| `parallel` | `prange` on the run's threads, with no error lost | It uses numba's public interface alone |
| `simd` | Small Cholesky factors ten times as fast | Write `lanes` and `products` as plain loops over lanes |
| `lapack` | Factors in place, and triangular solves | Use `np.linalg.cholesky`, `solve` and `inv` |

Each fallback gives the same numbers but for rounding, which the tests marked `kernels` check.
"""
