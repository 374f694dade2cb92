"""The decorators that compile kernels, and the options that they share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.codegen import get_host_cpu_features
from numba.extending import register_jitable

from tracker.jit.cache import DiskCache
from tracker.jit.indexing import Pipeline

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
REORDERED = {"contract", "reassoc", "nsz"}
_config: Any = numba.config
COMPILING = not _config.DISABLE_JIT
"""False under `NUMBA_DISABLE_JIT`, where kernels run as Python, to be debugged."""
WIDE_VECTORS = "+avx512f" in (
    get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
)
"""Whether kernels are compiled for 32 registers of 512 bits. The cache tells the two apart."""


def compiled(function: Function, **options: Any) -> Function:
    """A dispatcher with these options beside `OPTIONS`, whose results are kept on disk."""
    dispatcher: Any = numba.njit(function, **(OPTIONS | options))
    if COMPILING:
        dispatcher._cache = DiskCache(dispatcher)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function of arrays and numbers on first use, and keep the result on disk."""
    return compiled(function, nogil=True, _nrt=True)


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return compiled(function, nogil=True, _nrt=True, fastmath=REORDERED)


def inline(function: Function) -> Function:
    """A helper that only kernels call, and so needs no cache of its own."""
    return numba.njit(function, **OPTIONS, _nrt=True, no_cpython_wrapper=True)  # type: ignore


def subroutine(function: Function) -> Function:
    """As `inline`, for a helper that makes and returns no array. It counts no references and
    indexes as routines do, and so suits them too."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": Pipeline}
    return numba.njit(function, **OPTIONS, **options)  # type: ignore


def shared(function: Function) -> Function:
    """A function that stays Python for Python, and that compiled code can call too."""
    return register_jitable(**OPTIONS)(function)
