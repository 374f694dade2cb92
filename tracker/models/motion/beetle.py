"""A dung beetle that walks to its goal, and at some moment starts to search.

For each message, with n a standard normal number:

    position += speed·(cos, sin)(heading) + n·noise.position
    heading  += n·noise.heading·(1 + searching·mode) / (1 + speed)
    speed     = max(persistence·speed + n·noise.speed, 0)
    mode      = 1 with probability switch_probability, and then for ever
"""

import math
from functools import cached_property
from statistics import NormalDist
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tracker.arrays import Floats, Reals, Vector
from tracker.jit import kernel
from tracker.models.motion.base import BuiltInMotion, Control, Switching
from tracker.models.motion.compiled import CompiledMotion, dynamics
from tracker.numerics.functions import TAU, cos, exp, f32, log, sin, wrap
from tracker.settings import NonNegative, Positive, Probability

NOISES = ("position", "speed", "heading")
IMPOSSIBLE = -1e30


class Beetle(Switching, BuiltInMotion):
    """States `x`, `y`, `speed`, `heading` and `mode`. Speed is the length of one step."""

    states = ("x", "y", "speed", "heading", "mode")
    angles = ("heading",)
    course = "heading"

    noise: dict[str, Positive] = Field(default={"position": 0.1, "speed": 0.3, "heading": 0.5})
    """The standard deviations of `position`, `speed` and `heading` in one step."""
    persistence: Probability = 0.999
    """The share of its speed that the beetle keeps in one step."""
    searching: NonNegative = 10.0
    """While searching, the noise of heading is 1 + this times as large."""
    switch_probability: Annotated[float, Field(gt=0, lt=1)] = 0.03
    """The chance in each step that the search begins."""

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        if set(self.noise) != set(NOISES):
            raise ValueError(f"noise should have exactly the keys {', '.join(NOISES)}")
        return self

    def bundle(self) -> CompiledMotion:
        return _Compiled(_step, constants=self._constants)

    def log_transition(self, before: Reals, after: Reals, out: Reals) -> None:
        _log_transition(before, after, self._constants, self.switch_probability, out)

    @cached_property
    def _constants(self) -> Floats:
        threshold = NormalDist().inv_cdf(self.switch_probability)
        return np.array([*map(self.noise.get, NOISES), self.persistence, self.searching, threshold])


class _Compiled(CompiledMotion):
    constants: Vector


@dynamics
def _step(
    motion: _Compiled, state: Reals, count: int, dt: float, control: Control, normal: Reals | None
) -> None:
    real, given = state.dtype.type, motion.constants
    position_noise, speed_noise, turn_noise = real(given[0]), real(given[1]), real(given[2])
    keep, searching, threshold = real(given[3]), real(given[4]), real(given[5])
    x, y, speed, heading, mode = state[0], state[1], state[2], state[3], state[4]
    zero, one = real(0), real(1)
    # Loops over few arrays each: with more, the compiler gives up proving that none overlap.
    for i in range(count):
        x[i] += max(speed[i], zero) * cos(heading[i])
        y[i] += max(speed[i], zero) * sin(heading[i])
    if normal is None:
        for i in range(count):
            speed[i] = keep * max(speed[i], zero)
    else:
        for i in range(count):
            x[i] += position_noise * normal[0, i]
            y[i] += position_noise * normal[1, i]
        for i in range(count):
            v = max(speed[i], zero)
            spread = turn_noise * (one + searching * mode[i]) / (one + v)
            heading[i] = wrap(heading[i] + spread * normal[3, i])
            speed[i] = max(keep * v + speed_noise * normal[2, i], zero)
        for i in range(count):
            mode[i] = one if normal[4, i] < threshold else mode[i]


@kernel
def _log_transition(
    before: Reals, after: Reals, constants: Floats, switch: float, out: Reals
) -> None:
    """Heading has a wrapped normal density, and speed a normal one with an atom at zero."""
    position_noise, speed_noise, turn_noise, keep, searching, _ = constants
    count = before.shape[1]
    ahead = np.empty((4, count), f32)
    base = np.empty((2, 2, count), f32)  # by the next step's mode, and by whether it has stopped
    for i in range(count):
        v, heading, mode = max(before[2, i], 0.0), before[3, i], before[4, i]
        # Beyond this spread, the direction is uniform to within 3%.
        spread = min(turn_noise * (1 + searching * mode) / (1 + v), 3.0)
        ahead[0, i] = before[0, i] + v * cos(heading)
        ahead[1, i] = before[1, i] + v * sin(heading)
        ahead[2, i], ahead[3, i] = keep * v, -0.5 / (spread * spread)
        stops = log(f32(max(0.5 * math.erfc(keep * v / (speed_noise * math.sqrt(2))), 1e-37)))
        for stopped in range(2):
            common = stopped * stops - log(f32(spread))
            base[0, stopped, i] = IMPOSSIBLE if mode else common + math.log(1 - switch)
            base[1, stopped, i] = common if mode else common + math.log(switch)
    for m in range(after.shape[1]):
        x, y, speed, turned = f32(after[0, m]), f32(after[1, m]), f32(after[2, m]), f32(after[3, m])
        near, brisk = f32(0.5 / position_noise**2), f32(0.5 / speed_noise**2 if speed > 0 else 0.0)
        start, row = base[int(after[4, m]), 0 if speed > 0 else 1], out[m]
        for i in range(count):
            dx, dy, dv = x - ahead[0, i], y - ahead[1, i], speed - ahead[2, i]
            angle, k = abs(wrap(turned - f32(before[3, i]))), ahead[3, i]
            laps = exp(k * f32(TAU) * (f32(TAU) - angle - angle))
            laps += exp(k * f32(TAU) * (f32(TAU) + angle + angle))
            turning = k * angle * angle + log(f32(1) + laps)
            row[i] = start[i] - near * (dx * dx + dy * dy) - brisk * dv * dv + turning
