"""A tagged fish, and synchronised hydrophones that time its pings."""

import math
from collections.abc import Iterator

from pydantic import Field

from sensors_sim.base import (
    NonNegative,
    Period,
    Positive,
    Probability,
    Random,
    Simulator,
    Tick,
    row,
    times,
)
from sensors_sim.bee import smooth_path

ARRAY = {
    "1": (-60.0, -50.0),
    "2": (5.0, -70.0),
    "3": (65.0, -45.0),
    "4": (70.0, 40.0),
    "5": (0.0, 65.0),
    "6": (-65.0, 45.0),
    "7": (10.0, 5.0),
}
"""The hydrophones of the shipped map, `maps/hydrophones.csv`."""


class Hydrophones(Simulator):
    """A tag wanders about the origin and pings. Delays count from each ping's first arrival."""

    sensor: str = "hydrophones"
    """The array's name."""
    anchors: dict[str, tuple[float, float]] = Field(default=ARRAY, min_length=1)
    """By hydrophone: x and y."""
    period: Period = 1.0
    """Seconds between pings."""
    spread: Positive = 25.0
    """The standard deviation of the tag's position along each axis, in metres."""
    speed: Positive = 1.5
    """Its root mean square speed, in metres a second."""
    sound_speed: Positive = 1480.0
    """In metres a second."""
    noise: NonNegative = 0.0005
    """The standard deviation of an arrival time, in seconds."""
    detection_probability: Probability = 0.85
    """The chance that a hydrophone hears a ping."""
    multipath: Probability = 0.03
    """The chance that what it hears is an echo, which has come 5 to 50 m further."""

    def columns(self) -> tuple[str, ...]:
        return ("anchor", "delay")

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", "x", "y", "vx", "vy")

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        path = smooth_path(self.spread, self.speed, motion)
        for t in times(self.period):
            x, y, vx, vy = path(t)
            heard = {}
            for name, place in self.anchors.items():
                detour = noise.uniform(5, 50) * (noise.random() < self.multipath)
                travel = (math.dist((x, y), place) + detour) / self.sound_speed
                if noise.random() < self.detection_probability:
                    heard[name] = noise.normal(travel, self.noise)
            first = min(heard.values(), default=0.0)
            message = {"t": t, "anchor": [*heard], "delay": [at - first for at in heard.values()]}
            yield Tick(self.sensor, message, row(id=1, x=x, y=y, vx=vx, vy=vy))
