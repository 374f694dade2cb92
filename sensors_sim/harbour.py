"""Ships in a harbour, a radar that sees them and the shore, and the AIS that some of them send."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sensors_sim.base import (
    Interval,
    NonNegative,
    Period,
    Positive,
    Probability,
    Random,
    Simulator,
    Table,
    Tick,
    time_of,
    times,
)
from tracker.messages import Message

FIRST_MMSI = 999_000_000
"""No country has numbers from here on."""
SHORE = (0.8, 0.83), (0.5, 1.1)
"""Its ranges, as shares of the radius, and its bearings."""
TURN, HALT = 0.004, 0.03
"""The drift of a ship's course over one second, in radians; and the share of its speed that it
gains or loses in one."""
STOP = 120.0
"""The mean seconds for which a ship lies still."""


class Noise(Table):
    range: NonNegative = 8.0
    bearing: NonNegative = 0.005
    ais: NonNegative = 3.0


class Harbour(Simulator):
    """Ships cross the circle that a radar at the origin sees, and some stop on the way."""

    radar: str = "radar"
    """The radar's name."""
    ais: str = "ais"
    """The AIS receiver's name."""
    period: Period = 2.5
    """Seconds between the radar's sweeps."""
    ais_period: Period = 10.0
    """Seconds between a ship's reports, to the nearest sweep. They come between sweeps."""
    count: Annotated[int, Field(ge=0, le=10_000)] = 8
    """The ships in view. One that leaves is replaced."""
    radius: Positive = 3000.0
    """How far the radar sees, in metres."""
    speed: Interval = (3.0, 8.0)
    """The slowest and fastest ship, in metres a second."""
    fitted: Probability = 0.7
    """The share of the ships that send AIS."""
    silences: NonNegative = 0.001
    """The chance in a second that a ship's AIS falls silent for good."""
    stops: NonNegative = 0.001
    """The chance in a second that a ship stops for a while."""
    noise: Noise = Noise()
    """The standard deviations of the radar's `range` and `bearing`, and of each axis of `ais`."""
    detection_probability: Probability = 0.9
    """The chance that a sweep detects a ship."""
    clutter: Annotated[NonNegative, Field(le=100_000)] = 2.0
    """The mean number of false returns in a sweep, even in range and in bearing."""
    shore: Annotated[NonNegative, Field(le=100_000)] = 6.0
    """The mean number of further ones from a stretch of shore."""

    def columns(self) -> tuple[str, ...]:
        return "target", "range", "bearing", "x", "y"

    def truth_columns(self) -> tuple[str, ...]:
        return "id", "x", "y", "vx", "vy"

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        fleet, every = Fleet(self, motion), max(round(self.ais_period / self.period), 1)
        for step, t in enumerate(times(self.period)):
            place, velocity = fleet.place, fleet.velocity
            cells = fleet.id, place.real, place.imag, velocity.real, velocity.imag
            truth = dict(zip(self.truth_columns(), (c.tolist() for c in cells), strict=True))
            yield Tick(self.radar, {"t": t} | self._sweep(place, noise), truth)
            for i in np.flatnonzero(fleet.sends & ((fleet.id + step) % every == 0)):
                later, name = (
                    place[i] + velocity[i] * self.period / 2,
                    str(FIRST_MMSI + fleet.id[i]),
                )
                x, y = noise.normal((later.real, later.imag), self.noise.ais).tolist()
                when = time_of(step + 0.5, self.period)
                yield Tick(self.ais, {"t": when, "target": name, "x": [x], "y": [y]})
            fleet.sail(self.period)

    def _sweep(self, place: Any, random: Random) -> Message:
        """Places are complex."""
        seen = place[random.random(len(place)) < self.detection_probability]
        false, ashore = random.poisson(self.clutter), random.poisson(self.shore)
        ranges = [random.normal(abs(seen), self.noise.range)]
        bearings = [random.normal(np.angle(seen), self.noise.bearing)]
        for count, (near, far), sector in ((false, (0, 1), (-math.pi, math.pi)), (ashore, *SHORE)):
            ranges.append(self.radius * random.uniform(near, far, count))
            bearings.append(random.uniform(*sector, count))
        rows = random.permutation([np.concatenate(ranges), np.concatenate(bearings)], axis=1)
        return {"range": rows[0].tolist(), "bearing": rows[1].tolist()}


class Fleet:
    def __init__(self, settings: Harbour, random: Random) -> None:
        self._settings, self._random, self._entered = settings, random, 0
        self.id = np.zeros(settings.count, int)
        self.place, self._course = np.zeros((2, settings.count), complex)
        self.sends, self._stopped = np.zeros((2, settings.count), bool)
        self._throttle = np.ones(settings.count)
        for i in range(settings.count):  # the first are already on their way
            self._enter(i, random.uniform(0.2, 0.7))

    @property
    def velocity(self) -> Any:
        return self._throttle * self._course

    def sail(self, dt: float) -> None:
        settings, random, count = self._settings, self._random, len(self.id)
        self.sends &= random.random(count) >= settings.silences * dt
        self._stopped ^= random.random(count) < dt * np.where(
            self._stopped, 1 / STOP, settings.stops
        )
        self._throttle = np.clip(self._throttle + HALT * dt * (1 - 2 * self._stopped), 0, 1)
        self._course = self._course * np.exp(1j * random.normal(0, TURN * math.sqrt(dt), count))
        self.place = self.place + dt * self.velocity
        for i in np.flatnonzero(abs(self.place) > settings.radius).tolist():
            self._enter(i, 0.99)

    def _enter(self, i: int, out: float) -> None:
        """So far out from the radar, and bound inwards."""
        settings, random = self._settings, self._random
        side = np.exp(1j * random.uniform(-math.pi, math.pi))
        self.place[i] = out * settings.radius * side
        self._course[i] = (
            -side * np.exp(1j * random.uniform(-0.8, 0.8)) * random.uniform(*settings.speed)
        )
        self._entered += 1
        self.id[i], self.sends[i] = self._entered, random.random() < settings.fitted
