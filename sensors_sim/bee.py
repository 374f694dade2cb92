"""A bee in flight, and fixed detectors that report only its direction."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from pydantic import Field

from sensors_sim.base import (
    NonNegative,
    Period,
    Positive,
    Random,
    Simulator,
    Tick,
    row,
    times,
    wrap,
)

WAVES = 6
"""The flight along each axis is the sum of this many sine waves."""
CORNERS = {
    "northeast": (15.0, 15.0),
    "northwest": (-15.0, 15.0),
    "southwest": (-15.0, -15.0),
    "southeast": (15.0, -15.0),
}


def smooth_path(spread: float, speed: float, motion: Random) -> Callable[[float], list[float]]:
    """A new path about the origin: x, y, vx and vy at any time."""
    amplitude = spread * math.sqrt(2 / WAVES)
    pace = motion.uniform(0.3, 1.7, (2, WAVES))
    pace *= speed / (amplitude * math.sqrt((pace**2).sum() / 2))
    phase = motion.uniform(0, math.tau, (2, WAVES))

    def state(t: float) -> list[float]:
        waves = (
            amplitude * np.sin(pace * t + phase),
            amplitude * pace * np.cos(pace * t + phase),
        )
        return np.sum(waves, axis=2).ravel().tolist()

    return state


class Bee(Simulator):
    """A smooth flight about the origin. The detectors take turns, so no two see the same moment."""

    detectors: dict[str, tuple[float, float]] = Field(default=CORNERS, min_length=1)
    """By sensor name: x and y. All face along +x."""
    period: Period = 0.1
    """Seconds from one detector's reading to the next detector's."""
    spread: Positive = 5.0
    """The standard deviation of the bee's position along each axis, in metres."""
    speed: Positive = 2.0
    """Its root mean square speed, in metres a second."""
    noise: NonNegative = 0.1
    """The standard deviation of a bearing, in radians."""

    def columns(self) -> tuple[str, ...]:
        return ("bearing",)

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", "x", "y", "vx", "vy")

    def flight(self, motion: Random) -> Callable[[float], list[float]]:
        """A new flight: x, y, vx and vy at any time."""
        return smooth_path(self.spread, self.speed, motion)

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        flight = self.flight(motion)
        turns = itertools.cycle(self.detectors.items())
        for t, (name, (at_x, at_y)) in zip(times(self.period), turns, strict=True):
            x, y, vx, vy = flight(t)
            bearing = wrap(noise.normal(math.atan2(y - at_y, x - at_x), self.noise))
            yield Tick(name, {"t": t, "bearing": [bearing]}, row(id=1, x=x, y=y, vx=vx, vy=vy))
