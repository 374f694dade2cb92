"""Kicks at a goal, and a sensor in the boot that is unsure which part of it met the ball."""

import math
from collections.abc import Iterator

import numpy as np

from sensors_sim.base import NonNegative, Period, Random, Simulator, Tick, row, times

AREAS = {
    "1": (6.4937, 1.6403, 0.5852, 0.2991),
    "2": (3.6229, 6.7131, 0.4883, 0.3116),
    "3": (0.1790, 0.1422, 0.4347, 0.8120),
    "4": (6.5535, 1.5737, 1.8657, 0.7385),
    "5": (3.1949, 3.9846, 1.7620, 0.4180),
    "6": (1.4352, 4.7952, 2.0183, 0.4953),
}
"""By contact area, where the ball lands: the mean and variance of y, then of z."""


class Kicks(Simulator):
    """Each kick has one true contact area. The weights are honest probabilities of which."""

    sensor: str = "contact"
    """The sensor's name."""
    period: Period = 1.0
    """Seconds between kicks."""
    sharpness: NonNegative = 2.5
    """How far the true area's signal stands above the others', in standard deviations."""

    def columns(self) -> tuple[str, ...]:
        return ("class", "weight")

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", "class", "y", "z")

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        names = list(AREAS)
        for t in times(self.period):
            area = motion.integers(len(names))
            mean_y, variance_y, mean_z, variance_z = AREAS[names[area]]
            y = motion.normal(mean_y, math.sqrt(variance_y))
            z = motion.normal(mean_z, math.sqrt(variance_z))
            signal = noise.normal(self.sharpness * (np.arange(len(names)) == area))
            odds = np.exp(self.sharpness * (signal - signal.max()))
            message = {"t": t, "class": list(names), "weight": (odds / odds.sum()).tolist()}
            yield Tick(self.sensor, message, row(id=1, y=y, z=z) | {"class": [names[area]]})
