"""Gaussian beliefs, one to a column."""

from tracker.arrays import Matrices, Matrix
from tracker.jit.bundles import Bundle


class Gaussians(Bundle):
    """The first `count` columns are in use. The last axis of each array is `padded`."""

    count: int
    mean: Matrix
    """(states, capacity)"""
    covariance: Matrices
    """(states, states, capacity)"""
    held: Matrix
    """Of bodies in space: what a column keeps beside its Gaussian. See `geometry.body`."""
