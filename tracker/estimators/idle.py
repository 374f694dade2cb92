"""When a named target that has fallen silent is dropped.

Each has a patience: the silence that ends it. If the config sets `idle`, that is all. Otherwise a
target earns `PACES` of its own intervals, and one whose pace is not yet plain has the benefit of
the doubt. Any that has been silent for `idle` gives way when there is no room for a new one.
"""

import math

from tracker.jit import shared

PACES = 4.0
DOUBT = 3600.0
"""Seconds: the patience with a target that has only just been heard twice…"""
FADING = 60.0
"""…and what each second of steady hearing takes off it."""


@shared
def first_patience(idle: float, fixed: bool) -> float:
    return idle if fixed else math.inf


@shared
def next_patience(patience: float, interval: float, idle: float) -> float:
    """After a target has been heard again. Only for a config that leaves `idle` unset."""
    earned = DOUBT if patience == math.inf else patience - FADING * min(interval, 1.0)
    return max(idle, PACES * interval, earned)


@shared
def sweep_is_due(before: float, t: float, idle: float) -> bool:
    """Idle targets are cleared away at fixed times. In between, they are noticed when named."""
    return t // idle != before // idle
