"""A learned sensor: a neural network from a window of past signals to quantities not measured."""

from tracker.estimators.virtual.learned.settings import LearnedSettings

__all__ = ["LearnedSettings"]
