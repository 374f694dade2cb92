"""The extended Kalman filter, for one target or many, and its smoother."""

from tracker.estimators.kalman.factory import KalmanSettings

__all__ = ["KalmanSettings"]
