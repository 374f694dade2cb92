"""The grid filter and its smoother: a hidden Markov model whose states are the cells of a world.

A belief is a (rows, columns) array that sums to 1. It is never changed once made, so snapshots and
the smoother keep one without copying it.
"""

from tracker.estimators.grid.settings import GridSettings

__all__ = ["GridSettings"]
