"""The decorators that compile kernels, and their cache on disk.

Numba's cache notices an edit to a kernel's own file, but not to a callee elsewhere. So one of our
kernels may call only what is in its own package or in this one, and its cache folder is named after
the source of both. The folder is the user's own, since cache files are pickles; where it cannot be
written, kernels are compiled on each start.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.codegen import get_host_cpu_features

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # Fused multiply-add only: the other fast-math flags would hide NaN or undo careful rounding.
    "fastmath": {"contract"},
    # A call that is left to the linker reaches one copy of the callee when it is newly compiled and
    # another when it comes from the cache. The two round differently, so replay would not be exact.
    "forceinline": True,
    "no_cfunc_wrapper": True,
}
_config: Any = numba.config
WIDE_VECTORS = "+avx512f" in (
    get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
)
"""Whether kernels are compiled for 32 registers of 512 bits. Numba's cache tells the two apart."""


@cache
def cache_folder(package: Path) -> Path | None:
    """The folder for a package's compiled kernels, or None if there is nowhere to write one."""
    here = Path(__file__).parent
    callees = {here, package} if package.is_relative_to(here.parent) else {here}
    files = sorted(path for folder in callees for path in folder.glob("*.py"))
    sources = b"".join(path.read_bytes() for path in files)
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home) / "streamtracker")
        folder = root / hashlib.sha256(sources).hexdigest()[:16]
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(function, **(OPTIONS | options))
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    if folder and hasattr(compiled, "enable_caching"):
        users_own, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            _config.CACHE_DIR = users_own
    return compiled  # type: ignore[return-value]


def kernel(function: Function) -> Function:
    """Compile a function of arrays and numbers on first use, and keep the result on disk."""
    return _compile(function, nogil=True)


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, nogil=True, fastmath={"contract", "reassoc", "nsz"})


def inline(function: Function) -> Function:
    """A helper that only kernels call, and so needs no cache of its own."""
    return numba.njit(function, **OPTIONS)  # type: ignore[return-value]


class Pinned:
    """A kernel whose arguments always have the types of the first call, and so are not checked.

    That check can take longer than a small kernel does. Any other types would be misread.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._compiled
        if hasattr(self.call, "compile"):  # not under NUMBA_DISABLE_JIT
            self.call = self.call.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)
