"""Compilation, and the elementary functions that kernels share."""

from tracker.numerics.compiler import inline, kernel, reduction, subroutine
from tracker.numerics.routines import routine

__all__ = ["inline", "kernel", "reduction", "routine", "subroutine"]
