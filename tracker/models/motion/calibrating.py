"""A motion with sensors' errors as further states. See `tracker.models.calibration`.

The errors of odometry act here. With its reading u, the control is (u − bias) / scale, and the
Jacobian with respect to the control is a central difference of the motion's own step.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from tracker.arrays import Matrices, Records
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.jit.lanes import aligned
from tracker.messages import CONTROLS
from tracker.models.calibration import SCALE, Calibration
from tracker.models.motion.base import Motion
from tracker.models.motion.compiled import CompiledMotion, Transition
from tracker.numerics.functions import wrap

ERROR = np.dtype([("configured", float), ("variance", float), ("memory", float)])
CONTROL = np.dtype(
    [("bias", np.int64), ("scale", np.int64), ("fixed_bias", float), ("fixed_scale", float)]
)
"""The rows of a control's learned bias and scale, or −1; and those that reading has undone."""
NUDGE = 1e-4


class Calibrating(Motion):
    """Only the Kalman filter takes it. The inner motion's states come first."""

    inner: Any
    errors: Any
    controls: Any

    @classmethod
    def of(cls, inner: Motion, errors: Sequence[Calibration], steering: Mapping[str, Any]) -> Self:
        """`steering` holds the sensors that steer, by name."""
        controls = np.array([(-1, -1, 0.0, 1.0)] * len(CONTROLS), CONTROL)
        for row, error in enumerate(errors, len(inner.names)):
            if (sensor := steering.get(error.sensor)) and error.column in CONTROLS:
                control = controls[CONTROLS.index(error.column)]
                control["scale" if error.kind == SCALE else "bias"] = row
                control["fixed_bias"] = sensor.bias.get(error.column, 0.0)
                control["fixed_scale"] = sensor.scale.get(error.column, 1.0)
        shared = {"model": inner.model, "noise": inner.noise, "initial": inner.initial}
        return cls.model_construct(None, inner=inner, errors=errors, controls=controls, **shared)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.inner.names, *(error.name for error in self.errors))

    @cached_property
    def state_space(self) -> StateSpace:
        return StateSpace(self.names, self.inner.state_space.angles)

    def key(self, state: str, table: dict[str, float]) -> str:
        return self.inner.key(state, table)

    def compiled(self) -> CompiledMotion:
        errors = [(e.configured, e.error.spread**2, e.memory) for e in self.errors]
        motion = _Compiled(linearise=_linearise, inner=self.inner.compiled())
        motion.errors, motion.controls = np.array(errors, ERROR), self.controls
        motion.states, motion.transition = Gaussians(), Transition()
        motion.rows = len(self.inner.names)
        return motion


class _Compiled(CompiledMotion):
    inner: CompiledMotion
    rows: int
    errors: Annotated[Records, ERROR, 1]
    controls: Annotated[Records, CONTROL, 1]
    states: Gaussians
    transition: Transition
    slopes: Matrices
    """By control: the derivative of the inner motion's step."""

    def reserve(self, capacity: int) -> None:
        self.inner.reserve(capacity)
        self.states.mean = aligned((self.rows, capacity))
        self.slopes = np.zeros((len(CONTROLS), self.rows, capacity))
        self.transition.reserve(self.rows, capacity)


@subroutine
def _step(motion: _Compiled, states: Gaussians, control: int, nudge: float) -> None:
    """The inner motion's step from `states`, with one control nudged."""
    inner, step = motion.states, motion.transition
    for i in range(inner.count):
        step.control[control, i] += nudge
        for a in range(motion.rows):
            inner.mean[a, i] = states.mean[a, i]
    motion.inner.linearise(inner, step)


@routine
def _linearise(motion: _Compiled, states: Gaussians, out: Transition) -> None:
    x, f, q, n = states.mean, out.jacobian, out.noise, motion.rows
    inner, step, slopes = motion.states, motion.transition, motion.slopes
    inner.count = count = states.count
    for i in range(count):
        step.dt[i], step.control[2, i] = out.dt[i], out.control[2, i]
        for c, control in enumerate(motion.controls):
            read = out.control[c, i] * control["fixed_scale"] + control["fixed_bias"]
            bias = x[control["bias"], i] if control["bias"] >= 0 else control["fixed_bias"]
            scale = x[control["scale"], i] if control["scale"] >= 0 else control["fixed_scale"]
            step.control[c, i] = (read - bias) / scale
    for c, control in enumerate(motion.controls):
        if control["bias"] >= 0 or control["scale"] >= 0:
            _step(motion, states, c, NUDGE)
            for a in range(n):
                for i in range(count):
                    slopes[c, a, i] = inner.mean[a, i]
            _step(motion, states, c, -2 * NUDGE)
            for i in range(count):
                step.control[c, i] += NUDGE
                for a in range(n):  # only an angle's step can differ by a turn
                    slopes[c, a, i] = wrap(slopes[c, a, i] - inner.mean[a, i]) / (2 * NUDGE)
    _step(motion, states, 0, 0.0)
    for i in range(count):
        for a in range(n):
            x[a, i] = inner.mean[a, i]
            for b in range(n):
                f[a, b, i], q[a, b, i] = step.jacobian[a, b, i], step.noise[a, b, i]
            for c, control in enumerate(motion.controls):
                scale = x[control["scale"], i] if control["scale"] >= 0 else control["fixed_scale"]
                if control["bias"] >= 0:
                    f[a, control["bias"], i] = -slopes[c, a, i] / scale
                if control["scale"] >= 0:
                    f[a, control["scale"], i] = -slopes[c, a, i] * step.control[c, i] / scale
        for k, error in enumerate(motion.errors):
            kept = math.exp(-abs(out.dt[i]) / error["memory"])
            x[n + k, i] = error["configured"] + kept * (x[n + k, i] - error["configured"])
            f[n + k, n + k, i], q[n + k, n + k, i] = kept, error["variance"] * (1 - kept * kept)
