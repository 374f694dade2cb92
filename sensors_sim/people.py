"""People who cross a hall, and a radar that gives a cloud of points for each."""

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
    times,
)
from tracker.messages import Message

BODY = 0.11, 0.18
"""The standard deviations of a person's returns, front to back and side to side."""
HEIGHTS = -0.8, 0.8
"""Of returns. The radar is at the height of a waist."""
LIMBS = 0.3
"""The share of the returns that swing, at up to a person's own speed."""
FLICKER = 10.0
"""The shape of the gamma distribution by which a person's rate varies from sweep to sweep."""
SHADOW = 0.25
"""A person is hidden by another who is this near to the line of sight."""
NEAREST = 1.0
"""From the radar to the hall."""
SPACE, PUSH, REACTION = 0.3, 25.0, 0.5
"""Of the social force (Helbing and Molnár, 1995): its range in m and its strength in m/s², and the
seconds in which a person regains their course."""
STEP = 0.05
ABSENCE = 1.0
"""The mean seconds from one person leaving to the next entering."""


class Noise(Table):
    range: NonNegative = 0.03
    angle: NonNegative = 0.015
    range_rate: NonNegative = 0.1


class People(Simulator):
    """Each walks from one side of a square hall to the other, and steps round the rest. The radar
    stands at the origin, outside it, and looks along x."""

    sensor: str = "radar"
    """The radar's name."""
    period: Period = 0.1
    """Seconds between sweeps."""
    count: Annotated[int, Field(ge=0, le=1000)] = 4
    """The most people in the hall. One who leaves is soon replaced."""
    side: Annotated[Positive, Field(ge=2)] = 8.0
    """Of the hall, in metres."""
    speed: Interval = (0.7, 1.5)
    """The slowest and fastest person, in metres a second."""
    returns: Annotated[NonNegative, Field(le=10_000)] = 30.0
    """The mean number of points from a person in a sweep."""
    shadowing: Probability = 0.7
    """The share of them that is lost behind another person."""
    noise: Noise = Noise()
    """The standard deviations of a point's `range`, of each `angle`, and of its `range_rate`."""
    clutter: Annotated[NonNegative, Field(le=100_000)] = 10.0
    """The mean number of false points in a sweep, spread evenly over the hall."""

    def columns(self) -> tuple[str, ...]:
        return "x", "y", "z", "range_rate"

    def truth_columns(self) -> tuple[str, ...]:
        return "id", "x", "y", "z", "vx", "vy"

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        crowd, steps = Crowd(self, motion), math.ceil(min(self.period / STEP, 1000))
        for t in times(self.period):
            place, velocity = crowd.place[crowd.present], crowd.velocity[crowd.present]
            cells = crowd.id[crowd.present], place.real, place.imag, np.zeros(len(place))
            truth = zip(self.truth_columns(), (*cells, velocity.real, velocity.imag), strict=True)
            message = {"t": t} | self._sweep(place, velocity, noise)
            yield Tick(self.sensor, message, {name: column.tolist() for name, column in truth})
            for _ in range(steps):
                crowd.walk(self.period / steps)

    def _sweep(self, place: Any, velocity: Any, random: Random) -> Message:
        """Places and velocities in the plane are complex."""
        seen = place[None] * np.exp(-1j * np.angle(place[:, None]))  # along each line of sight
        hidden = ((abs(seen.imag) < SHADOW) & (seen.real < abs(place[:, None]) - SHADOW)).any(
            axis=1
        )
        rates = random.gamma(FLICKER, self.returns / FLICKER, len(place))
        whose = np.repeat(
            np.arange(len(place)), random.poisson(rates * (1 - self.shadowing * hidden))
        )
        count, false = len(whose), random.poisson(self.clutter)
        ahead, left = random.normal(0.0, BODY, (count, 2)).T
        level = place[whose] + (ahead + 1j * left) * np.exp(1j * np.angle(velocity[whose]))
        swing = 1 + random.uniform(-1, 1, count) * (random.random(count) < LIMBS)
        height = random.uniform(*HEIGHTS, count + false)
        slant = np.hypot(abs(level), height[:count])
        rate = (swing * velocity[whose] * level.conj()).real / slant
        rate = np.append(random.normal(rate, self.noise.range_rate), random.uniform(-2, 2, false))
        level = np.append(level, self.anywhere(random.random(false), random.random(false)))
        distance = random.normal(np.hypot(abs(level), height), self.noise.range)
        bearing = random.normal(np.angle(level), self.noise.angle)
        elevation = random.normal(np.arctan2(height, abs(level)), self.noise.angle)
        level = distance * np.cos(elevation) * np.exp(1j * bearing)
        points = np.array([level.real, level.imag, distance * np.sin(elevation), rate])
        return dict(zip(self.columns(), random.permutation(points, axis=1).tolist(), strict=True))

    def anywhere(self, along: Any, across: Any) -> Any:
        """The place at these shares of the hall's sides."""
        return NEAREST + self.side * (along + 1j * (across - 0.5))


class Crowd:
    """A fixed number of places, each holding a person or waiting for the next."""

    def __init__(self, settings: People, random: Random) -> None:
        self._settings, self._random, self._entered = settings, random, 0
        self.id, self.present = np.zeros(settings.count, int), np.zeros(settings.count, bool)
        self.place, self.velocity, self._course = np.zeros((3, settings.count), complex)
        for i in range(settings.count):  # the first are already on their way
            self._enter(i, random.uniform(0, 0.7))

    def walk(self, dt: float) -> None:
        settings, here = self._settings, self.present
        apart = self.place[here, None] - self.place[here]
        push = (PUSH * np.exp(-abs(apart) / SPACE) * apart / (abs(apart) + 1e-9)).sum(axis=1)
        pull = (self._course - self.velocity)[here] / max(REACTION, dt)
        self.velocity[here] += dt * (pull + push)
        self.place[here] += dt * self.velocity[here]
        for i in np.flatnonzero(~here & (self._random.random(len(here)) < dt / ABSENCE)):
            self._enter(int(i), 0.001)
        offset = self.place - settings.anywhere(0.5, 0.5)
        self.present &= np.maximum(abs(offset.real), abs(offset.imag)) <= settings.side / 2

    def _enter(self, i: int, gone: float) -> None:
        """So far along the way from one side to the other, unless someone stands there."""
        settings, random = self._settings, self._random
        ends = random.permutation([0.0, 1.0]), random.uniform(0.15, 0.85, 2)
        first, last = settings.anywhere(*random.permutation(ends))
        self.place[i] = first + gone * (last - first)
        if not (abs(self.place[self.present] - self.place[i]) < 3 * SPACE).any():
            course = (last - first) / abs(last - first) * random.uniform(*settings.speed)
            self.velocity[i] = self._course[i] = course
            self._entered += 1
            self.id[i], self.present[i] = self._entered, True
