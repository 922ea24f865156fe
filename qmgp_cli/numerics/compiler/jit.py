"""`kernel`: a compiled function that releases the interpreter lock, and is cached on disk safely."""

import re
import stat
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from qmgp_cli.numerics import Field as Field

OPTIONS: dict[str, Any] = {
    # Sums may be reordered and fused, but NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    # A call would go to whichever copy of the callee was loaded first, and the copies round differently.
    "forceinline": True,
}
_PACKAGES = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (qmgp_cli[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Callable[..., Any], parallel: Any = False) -> Callable[..., Any]:
    """Compile a function when it is first called, or load it from the cache."""
    compiled: Any = numba.njit(**OPTIONS, parallel=parallel, nogil=True, no_cfunc_wrapper=True)(with_edition(function))
    try:
        compiled.enable_caching()
    except RuntimeError:  # a read-only install, and no writable home
        with suppress(RuntimeError, OSError):
            numba.config.CACHE_DIR = str(_private_temporary_folder())  # type: ignore[attr-defined]
            compiled.enable_caching()
    return compiled


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel has a cache on disk, and is not in it yet."""
    folder = compiled.stats.cache_path
    return bool(folder) and not any(Path(folder).glob(f"*.{compiled.py_func.__qualname__}-*.nbi"))


def with_edition(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, renamed after all that its machine code depends on. Numba names its cache files after it.

    Numba itself watches only the function's own file, so it would miss a change in a kernel that this one calls. And
    it lists all processors' code in one index, in which nodes that share a disk can race and load each other's.
    """
    function.__qualname__ += f"_{_edition(Path(function.__code__.co_filename)):08x}"
    return function


@cache
def _edition(path: Path) -> int:
    sources = sorted(_source(each) for each in _with_imports(path, set()))
    return zlib.crc32("\n".join([_target(), *sources]).encode())


def _target() -> str:
    """The processor that numba compiles for, and whether it checks bounds."""
    config: Any = numba.config
    name = config.CPU_NAME or binding.get_host_cpu_name()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return f"{name} {features} {config.CPU_FEATURES} {config.ENABLE_AVX} {config.BOUNDSCHECK}"


def _with_imports(path: Path, seen: set[Path]) -> Iterator[Path]:
    """The file, and every file of this package that it imports, directly or not."""
    if path in seen or not path.is_file():
        return
    seen.add(path)
    yield path
    for module, names in _IMPORT.findall(_source(path)):
        parent = _PACKAGES.joinpath(*module.split("."))
        for candidate in (parent, *(parent / name for name in re.findall(r"\w+", names))):
            yield from _with_imports(candidate.with_suffix(".py"), seen)


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _private_temporary_folder() -> Path:
    """Cached kernels are code, so the folder must be this user's alone."""
    with tempfile.NamedTemporaryFile() as own:
        owner = Path(own.name).stat().st_uid
    folder = Path(tempfile.gettempdir(), f"qmgp-kernels-{owner}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != owner or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
