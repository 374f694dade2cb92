"""People walking: 50 body signals, and the four ground forces that a network learns from them.

The signals are periodic in the stride and differ between subjects. They are not biomechanics.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sensors_sim.base import NonNegative, Period, Positive, Random, Simulator, Tick, row, time_of

INPUTS = tuple(f"in{i}" for i in range(50))
OUTPUTS = tuple(f"out{i}" for i in range(4))
HARMONICS = np.arange(1, 5)
STANCE = 0.62
"""The part of a stride for which a foot is on the ground."""
PAUSE = 1.0
"""Seconds of silence between subjects."""
ANATOMY_SEED = 50
"""All runs share one anatomy, so that a network trained on one seed works on another."""


class Gait(Simulator):
    """Subjects walk in turn. Forces are in body weights: vertical and fore-aft, left then right."""

    answers = ("subject", *OUTPUTS)

    sensor: str = "body"
    """The sensor's name."""
    period: Period = 0.02
    """Seconds between samples."""
    walk: Positive = 9.0
    """The seconds for which each subject walks."""
    variation: NonNegative = 0.1
    """The standard deviation of a subject's own gain and offset on each signal."""
    noise: NonNegative = 0.05
    """The standard deviation of the noise on a signal. The signals' own is about 1."""

    def columns(self) -> tuple[str, ...]:
        return INPUTS

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", *self.answers)

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        anatomy = np.random.default_rng(ANATOMY_SEED)
        amplitude = anatomy.normal(size=(len(INPUTS), len(HARMONICS))) / HARMONICS
        lag = anatomy.uniform(0, math.tau, amplitude.shape)
        samples = max(1, round(self.walk / self.period))
        for subject in itertools.count(1):
            gain, offset = motion.normal([[1], [0]], self.variation, (2, len(INPUTS)))
            cadence, stride, sway = motion.uniform(0.8, 1.1), motion.random(), motion.random()
            first = (subject - 1) * (samples + math.ceil(PAUSE / self.period))
            for sample in range(samples):
                vigour = 1 + 0.15 * math.sin(math.tau * (sway + sample * self.period / 7))
                stride += cadence * vigour * self.period
                waves = (amplitude * np.sin(math.tau * HARMONICS * stride + lag)).sum(axis=1)
                signals = noise.normal(gain * vigour * waves + offset, self.noise).tolist()
                forces = (*_foot(stride, vigour), *_foot(stride + 0.5, vigour))
                t = time_of(first + sample, self.period)
                message = {"t": t} | row(**dict(zip(INPUTS, signals, strict=True)))
                truth = row(id=subject, subject=subject, **dict(zip(OUTPUTS, forces, strict=True)))
                yield Tick(self.sensor, message, truth)


def _foot(stride: float, vigour: float) -> tuple[float, float]:
    """The vertical force, with its two humps, and the force that brakes and then pushes."""
    angle = math.pi * (stride % 1) / STANCE
    if angle >= math.pi:
        return 0.0, 0.0
    vertical = 1.15 * (math.sin(angle) + 0.3 * vigour * math.sin(3 * angle))
    return vertical, -0.2 * vigour * math.sin(2 * angle)
