"""All that touches Numba's insides. `docs/compiled.md` says how to use it."""

from tracker.jit.compiler import inline, kernel, reduction, shared, subroutine
from tracker.jit.routines import routine, summation

__all__ = ["inline", "kernel", "reduction", "routine", "shared", "subroutine", "summation"]
