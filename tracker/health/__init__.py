"""Telling from an engine's counts that something is wrong, and which key would mend it."""

from tracker.health.trouble import Trouble
from tracker.health.watch import Watch

__all__ = ["Trouble", "Watch"]
