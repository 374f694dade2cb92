"""Compilation, and the elementary functions that kernels share."""

from tracker.numerics.compiler import inline, kernel, reduction

__all__ = ["inline", "kernel", "reduction"]
