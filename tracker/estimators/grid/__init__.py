"""The grid filter and its smoother: a hidden Markov model whose states are the cells of a world."""

from tracker.estimators.grid.settings import GridSettings

__all__ = ["GridSettings"]
