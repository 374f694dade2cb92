"""Fish that enter a sonar's disc, turn, cross it and leave."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from sensors_sim.base import (
    Interval,
    NonNegative,
    Period,
    Positive,
    Probability,
    Random,
    Rows,
    Simulator,
    Table,
    Tick,
    times,
    wrap,
)
from tracker.messages import Message

SIZES = (0.15, 1.2)
CLUTTER_SIZES = (0.0, 1.5)
WANDER_MEMORY = 2.0
"""The seconds over which a fish forgets which way it was turning."""
ABSENCE = 1.0
"""The mean seconds from one fish leaving to the next entering."""
DIVE = 40.0
"""The seconds in which a fish dives and rises again."""


class Noise(Table):
    range: NonNegative = 0.213
    bearing: NonNegative = 0.0296
    elevation: NonNegative = 0.0296
    size: NonNegative = 0.0114


class Turns(Table):
    straight: Positive = 8.0
    """The mean seconds between turns."""
    rate: Positive = 1.2
    """Radians a second while turning."""
    angle: Interval = (1.2, 3.0)
    """The least and greatest angle of a turn."""


class Fish(Simulator):
    """Fish, and a sonar at the origin that sweeps the full circle."""

    sensor: str = "sonar"
    """The sonar's name."""
    period: Period = 0.1
    """Seconds between sweeps."""
    count: Annotated[int, Field(ge=0, le=1_000_000)] = 4
    """The most fish in view. One that leaves is soon replaced."""
    radius: Positive = 25.0
    """How far the sonar sees, in metres."""
    speed: Interval = (0.8, 1.8)
    """The slowest and fastest fish, in metres a second."""
    wander: NonNegative = 0.25
    """The standard deviation of a fish's gentle turning, in radians a second."""
    turns: Turns | None = None
    """Sharp turns between straight legs: `straight` (s), `rate` (rad/s) and `angle` (rad)."""
    depth: Positive | None = None
    """Fish rise and dive between the sonar and this far below it, and it reports `elevation`."""
    noise: Noise = Noise()
    """The standard deviations of `range`, `bearing`, `elevation` and `size`."""
    size: bool = True
    """Whether the sonar reports size."""
    detection_probability: Probability = 0.9
    """The chance that a sweep detects a fish."""
    clutter: NonNegative = 1.0
    """The mean number of false returns in a sweep, even in range and in each angle."""

    def columns(self) -> tuple[str, ...]:
        return ("range", "bearing", *("elevation",) * bool(self.depth), *("size",) * self.size)

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", "x", "y", "vx", "vy", "size", *("z", "vz") * bool(self.depth))

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        shoal = Shoal(self, motion)
        for t in times(self.period):
            truth = shoal.in_view()
            yield Tick(self.sensor, {"t": t} | self._sweep(truth, noise), truth)
            shoal.swim(self.period)

    def _sweep(self, fish: Rows, random: Random) -> Message:
        x, y = fish["x"], fish["y"]
        exact = {"range": np.hypot(x, y), "bearing": np.arctan2(y, x), "size": fish["size"]}
        view = [(0, self.radius), (-math.pi, math.pi), CLUTTER_SIZES]
        if self.depth:
            exact["elevation"] = np.arctan2(fish["z"], exact["range"])
            exact["range"] = np.hypot(exact["range"], fish["z"])
            view.append((-math.pi / 2, 0.0))
        readings = random.normal(
            np.array([*exact.values()]).T, [getattr(self.noise, c) for c in exact]
        )
        echoes = readings[random.random(len(x)) < self.detection_probability]
        low, high = zip(*view, strict=True)
        false = random.uniform(low, high, (random.poisson(self.clutter), len(view)))
        sweep = random.permutation(np.vstack([echoes, false]))
        sweep[:, 1] = wrap(sweep[:, 1])
        return {column: sweep[:, [*exact].index(column)].tolist() for column in self.columns()}


class Shoal:
    """A fixed number of places, each holding a fish or waiting for the next."""

    def __init__(self, settings: Fish, random: Random) -> None:
        self._settings, self._random = settings, random
        count = settings.count
        self._entered = 0
        self._id = np.zeros(count, int)
        self._present = np.zeros(count, bool)
        self._place = np.zeros(count, complex)
        self._heading, self._speed, self._size = np.zeros((3, count))
        self._wander, self._turn, self._leg_left = np.zeros((3, count))
        self._dive = random.uniform(0, math.tau, count) if settings.depth else np.zeros(count)
        self._enter(np.arange(count))
        self._place *= 0.95 * np.sqrt(random.random(count))  # the first fish are already inside

    def in_view(self) -> Rows:
        velocity = self._speed * np.exp(1j * self._heading)
        columns = {
            "id": self._id,
            "x": self._place.real,
            "y": self._place.imag,
            "vx": velocity.real,
            "vy": velocity.imag,
            "size": self._size,
        }
        if depth := self._settings.depth:
            columns["z"] = depth * (0.4 * np.sin(self._dive) - 0.5)
            columns["vz"] = depth * 0.4 * np.cos(self._dive) * math.tau / DIVE
        return {name: column[self._present].tolist() for name, column in columns.items()}

    def swim(self, dt: float) -> None:
        settings, random = self._settings, self._random
        kept = math.exp(-dt / WANDER_MEMORY)
        self._wander = random.normal(kept * self._wander, settings.wander * math.sqrt(1 - kept**2))
        if settings.turns:
            self._change_legs(settings.turns, dt)
        turn = (self._wander + self._turn) * dt
        self._place += self._speed * dt * np.exp(1j * (self._heading + turn / 2))
        self._heading += turn
        self._dive += math.tau * dt / DIVE
        arriving = ~self._present & (random.random(settings.count) < dt / ABSENCE)
        self._present &= np.abs(self._place) <= settings.radius
        if arriving.any():
            self._enter(np.flatnonzero(arriving))

    def _change_legs(self, turns: Turns, dt: float) -> None:
        self._leg_left -= dt
        for i in np.flatnonzero(self._leg_left <= 0):
            if self._turn[i]:
                self._turn[i] = 0.0
                self._leg_left[i] = turns.straight * self._random.uniform(0.5, 1.5)
            else:
                self._turn[i] = turns.rate * self._random.choice((-1, 1))
                self._leg_left[i] = self._random.uniform(*turns.angle) / turns.rate

    def _enter(self, places: np.ndarray) -> None:
        """New fish at the rim, heading inwards."""
        settings, random, count = self._settings, self._random, len(places)
        around = random.uniform(-math.pi, math.pi, count)
        self._id[places] = self._entered + 1 + np.arange(count)
        self._entered += count
        self._present[places] = True
        self._place[places] = 0.999 * settings.radius * np.exp(1j * around)
        self._heading[places] = around + math.pi + random.uniform(-0.8, 0.8, count)
        self._speed[places] = random.uniform(*settings.speed, count)
        self._size[places] = random.uniform(*SIZES, count)
        self._wander[places] = self._turn[places] = 0.0
        if settings.turns:
            self._leg_left[places] = settings.turns.straight * random.uniform(0.5, 1.5, count)
