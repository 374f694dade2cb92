"""A multirotor with an IMU, a barometer and fixes. It stands, takes off and flies loops."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sensors_sim.base import (
    Count,
    NonNegative,
    Period,
    Positive,
    Random,
    Simulator,
    Table,
    Tick,
    row,
    time_of,
)

GRAVITY = 9.80665
IMU = tuple(f"{part}_{axis}" for part in ("accel", "gyro") for axis in "xyz")
BLOCK = 1000
NUDGE = 1e-3
"""Seconds, for the central differences that give its velocity, acceleration and rate."""


class Errors(Table):
    accel: NonNegative = 0.02
    """Noise density, in m/s² per √Hz."""
    gyro: NonNegative = 0.001
    """Noise density, in rad/s per √Hz."""
    accel_bias: NonNegative = 0.1
    gyro_bias: NonNegative = 0.005
    fix: NonNegative = 0.5
    height: NonNegative = 0.2


class Drone(Simulator):
    """A drone with the sensors `imu`, `barometer` and `gnss`. Its fixes are in metres."""

    period: Period = 0.005
    """Seconds between the IMU's messages."""
    barometer_every: Count = 10
    """The barometer reports once for this many of them."""
    fix_every: Count = 40
    """And so does the satellite receiver."""
    outages: tuple[tuple[NonNegative, NonNegative], ...] = ()
    """The times from and until which there are no fixes."""
    parked: NonNegative = 3.0
    """Seconds before it takes off."""
    reach: Positive = 15.0
    """How far it flies from its start along each axis, in metres."""
    noise: Errors = Errors()
    """Standard deviations: the densities `accel` and `gyro`, their constant `accel_bias` and
    `gyro_bias`, and each `fix` and `height`."""

    def columns(self) -> tuple[str, ...]:
        return (*IMU, "x", "y", "z")

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", "x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "heading")

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        errors, phases = self.noise, motion.uniform(-math.pi, math.pi, 3)
        bias = noise.normal(0, np.repeat([errors.accel_bias, errors.gyro_bias], 3))
        spread = np.repeat([errors.accel, errors.gyro], 3) / math.sqrt(self.period)
        for first in itertools.count(0, BLOCK):
            states, readings = self._fly(np.arange(first, first + BLOCK) * self.period, phases)
            readings += noise.normal(bias, spread, readings.shape)
            pairs = zip(states.tolist(), readings.tolist(), strict=True)
            for step, (state, read) in enumerate(pairs, first):
                t = time_of(step, self.period)
                if step % self.fix_every == 0:
                    x, y = noise.normal(state[:2], errors.fix).tolist()
                    if not any(start <= t < end for start, end in self.outages):
                        yield Tick("gnss", {"t": t} | row(x=x, y=y))
                if step % self.barometer_every == 0:
                    yield Tick("barometer", {"t": t} | row(z=noise.normal(state[2], errors.height)))
                truth = row(**dict(zip(self.truth_columns(), (1, *state), strict=True)))
                yield Tick("imu", {"t": t} | row(**dict(zip(IMU, read, strict=True))), truth)

    def _fly(self, t: Any, phases: Any) -> tuple[Any, Any]:
        """A row for each time: of the truth, and of a perfect IMU."""
        from scipy.spatial.transform import Rotation

        def place(t: Any) -> Any:
            s = np.maximum(t - self.parked, 0.0)
            rise = -np.expm1(-((s / 6) ** 4))
            loops = np.sin(0.3 * s + phases[0]), np.sin(0.5 * s + phases[1]), np.sin(0.4 * s) / 8
            return self.reach * rise[:, None] * (np.stack(loops, axis=1) + np.array([0, 0, 0.6]))

        def force(t: Any) -> Any:
            change = place(t + NUDGE) - 2 * place(t) + place(t - NUDGE)
            return change / NUDGE**2 + np.array([0, 0, GRAVITY])

        def attitude(t: Any) -> Any:
            """Its rotors push along its own z."""
            heading = phases[2] + 1 - np.cos(0.2 * np.maximum(t - self.parked, 0.0))
            up = force(t) / np.linalg.norm(force(t), axis=1, keepdims=True)
            left = np.cross(up, np.stack([np.cos(heading), np.sin(heading), 0 * t], axis=1))
            left /= np.linalg.norm(left, axis=1, keepdims=True)
            return Rotation.from_matrix(np.stack([np.cross(left, up), left, up], axis=2))

        now, velocity = attitude(t), (place(t + NUDGE) - place(t - NUDGE)) / (2 * NUDGE)
        rate = (attitude(t - NUDGE).inv() * attitude(t + NUDGE)).as_rotvec() / (2 * NUDGE)
        states = np.hstack([place(t), velocity, now.as_euler("ZYX")[:, ::-1]])
        return states, np.hstack([now.inv().apply(force(t)), rate])
