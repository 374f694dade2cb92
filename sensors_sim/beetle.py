"""A dung beetle that heads for its goal, and at some moment starts to search. Lengths are in cm."""

import math
from collections.abc import Iterator

from sensors_sim.base import (
    NonNegative,
    Period,
    Probability,
    Random,
    Simulator,
    Table,
    Tick,
    row,
    times,
    wrap,
)

FRICTION = 0.999
SEARCH_AGITATION = 10
"""What searching adds to the turning noise, as a multiple of it."""


class Drift(Table):
    position: NonNegative = 0.1
    speed: NonNegative = 0.3
    heading: NonNegative = 0.5


class Beetle(Simulator):
    """A beetle under a camera. Its motion is defined per frame, not per second."""

    sensor: str = "camera"
    """The camera's name."""
    period: Period = 0.4
    """Seconds between frames."""
    noise: NonNegative = 1.0
    """The standard deviation of a measured position, in cm."""
    drift: Drift = Drift()
    """The standard deviations by which `position`, `speed` and `heading` change in a frame."""
    switch_probability: Probability = 0.03
    """The chance in each frame that it starts to search, which it then does for good."""

    def columns(self) -> tuple[str, ...]:
        return ("x", "y")

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", "x", "y", "speed", "heading", "mode")

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        x, y, speed, heading, mode = 0.0, 0.0, 0.5, motion.uniform(-math.pi, math.pi), 0
        drift = self.drift
        for t in times(self.period):
            seen = row(x=noise.normal(x, self.noise), y=noise.normal(y, self.noise))
            truth = row(id=1, x=x, y=y, speed=speed, heading=heading, mode=mode)
            yield Tick(self.sensor, {"t": t} | seen, truth)
            x = motion.normal(x + speed * math.cos(heading), drift.position)
            y = motion.normal(y + speed * math.sin(heading), drift.position)
            agitation = (1 + SEARCH_AGITATION * mode) / (1 + speed)
            heading = wrap(motion.normal(heading, drift.heading * agitation))
            speed = max(motion.normal(FRICTION * speed, drift.speed), 0.0)
            mode |= motion.random() < self.switch_probability
