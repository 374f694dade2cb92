"""Dead reckoning in three dimensions: a body that keeps its attitude and its speeds.

White noise drives both. A turn e carries the velocity round with it, by e × v, so a reading of the
attitude steers the body, and a reading of its speeds drives it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Vector
from tracker.errors import TrackerError
from tracker.geometry.body import DERIVED, POSITION, STATES, VELOCITY, put, triple, unit
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine
from tracker.models.calibration import Calibration
from tracker.models.motion.base import BuiltInMotion
from tracker.models.motion.compiled import CompiledMotion, Transition
from tracker.models.sensing.sensor import Role, Sensor
from tracker.numerics.triples import cross, plus
from tracker.settings import Positive

_GROUPS = dict(zip(STATES, [*["position"] * 3, *["velocity"] * 3, "tilt", "tilt"], strict=False))
_GAUSS_POINTS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


class RigidBody(BuiltInMotion):
    """States `x`, `y`, `z`, `vx`, `vy`, `vz`, `roll`, `pitch` and `heading`, with no IMU. Sensors
    of the type `velocity` give it speeds and an attitude. It suits only the Kalman filter."""

    states = STATES
    angles = STATES[6:]
    derived: ClassVar[tuple[str, ...]] = DERIVED
    """The further columns of its estimates."""
    usual_noise: ClassVar[dict[str, float]] = {"velocity": 1.0, "tilt": 0.1, "heading": 0.3}
    usual_initial: ClassVar[dict[str, float]] = {"velocity": 30.0, "tilt": 0.2, "heading": 0.1}

    noise: dict[str, Positive] = Field(default={})
    """Standard deviations of the drift in one second: `position` (0), `velocity` (1), `tilt` (0.1)
    and `heading` (0.3). `z` and `vz` set the vertical apart."""
    initial: dict[str, Positive] = Field(default={})
    """Standard deviations at the start, by the keys of `noise`: `velocity` is 30 and `tilt` 0.2.
    `heading` is 0.1 if `start` gives one, and is otherwise found."""

    def state_keys(self) -> set[str]:
        return {"z", "vz", *(self.key(name, {}) for name in self.names)}

    def key(self, state: str, table: dict[str, float]) -> str:
        return state if state in table else _GROUPS.get(state, state)

    @property
    def power(self) -> Floats:
        """By state: the variance that it gains in a second."""
        return self.by_state(self.usual_noise | self.noise, 0.0) ** 2

    def check(self, sensors: Mapping[str, Sensor]) -> None:
        for name, sensor in sensors.items():
            if Role.STEER in sensor.roles:
                cure = "the motion 'strapdown'" if sensor.type == "imu" else "the type 'velocity'"
                raise TrackerError(f"'rigid_body' cannot be steered by {name!r}: use {cure}")

    def driven(self, sensors: Mapping[str, Sensor], errors: Sequence[Calibration]) -> "Moving":
        """Its bundle, among these sensors. Their errors are the rows that follow its states."""
        pairs = [(a, b) for b in range(len(STATES)) for a in range(b + 1)]
        shears = [(POSITION + a, VELOCITY + a) for a in range(3)]
        motion = Moving(linearise=_linearise, power=self.power, shears=np.array(shears))
        motion.noisy = np.array(pairs)
        return motion

    def bundle(self) -> CompiledMotion:
        raise TrackerError(f"{self.model!r} has to be the one `motion` of a Kalman tracker")

    def for_particles(self, looks_ahead: bool) -> CompiledMotion:
        return self.bundle()


class Moving(CompiledMotion):
    power: Vector
    inertial: bool
    """Whether an IMU drives it. If so…"""
    mount: Vector
    """…this is the IMU's heading, pitch and roll on the body."""


@routine
def _linearise(motion: Moving, states: Gaussians, out: Transition) -> None:
    x, f, q, power = states.mean, out.jacobian, out.noise, motion.power
    for i in range(states.count):
        dt, v = out.dt[i], triple(x, VELOCITY, i)
        put(x, POSITION, i, plus(triple(x, POSITION, i), v, dt))
        for a in range(len(power)):
            f[a, a, i] = 1.0
            for b in range(len(power)):
                q[a, b, i] = power[a] * abs(dt) if a == b and a < VELOCITY else 0.0
        for a in range(3):
            f[POSITION + a, VELOCITY + a, i] = dt
        for state in range(VELOCITY, len(power)):
            e = unit(state - VELOCITY - 3)
            dv = plus(unit(state - VELOCITY), cross(e, v), 1.0)
            for share in _GAUSS_POINTS:  # a kick this share of the step before its end
                kick = plus((0.0, 0.0, 0.0), dv, share * dt) + dv + e
                for a in range(len(power)):
                    for b in range(len(power)):
                        q[a, b, i] += power[state] * abs(dt) / 2 * kick[a] * kick[b]
