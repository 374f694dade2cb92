"""Routing and time order. The engine is a pure function of its messages."""

from tracker.engine.engine import Engine

__all__ = ["Engine"]
