"""A path as a sum of Gaussian bumps in time, fitted to all the readings at once."""

from tracker.estimators.basis.smoother import BasisSmoother

__all__ = ["BasisSmoother"]
