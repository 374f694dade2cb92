"""Real-time tracking over ZeroMQ.

The names in `__all__` are the supported Python API; every submodule is private. They load on first
use, so that a program that only publishes or subscribes never imports Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tracker.client import Lockstep, Publisher, Subscriber
    from tracker.config import load_config
    from tracker.engine import Engine
    from tracker.errors import Refusal, TrackerError
    from tracker.jit import kernel
    from tracker.models.motion.base import Motion
    from tracker.models.sensing.matcher import Matcher
    from tracker.models.sensing.observer import Observer
    from tracker.notebook import init, list_events, list_tracks, replay, score, smooth, tune

__all__ = [
    "Engine",
    "Lockstep",
    "Matcher",
    "Motion",
    "Observer",
    "Publisher",
    "Refusal",
    "Subscriber",
    "TrackerError",
    "init",
    "kernel",
    "list_events",
    "list_tracks",
    "load_config",
    "replay",
    "score",
    "smooth",
    "tune",
]

_HOMES = {
    "Engine": "engine",
    "Lockstep": "client",
    "Matcher": "models.sensing.matcher",
    "Motion": "models.motion.base",
    "Observer": "models.sensing.observer",
    "Publisher": "client",
    "Refusal": "errors",
    "Subscriber": "client",
    "TrackerError": "errors",
    "kernel": "jit",
    "load_config": "config",
    **dict.fromkeys(("init", "replay", "score", "smooth", "tune"), "notebook"),
    **dict.fromkeys(("list_events", "list_tracks"), "notebook"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tracker' has no attribute {name!r}")
    return getattr(import_module(f"tracker.{_HOMES[name]}"), name)
