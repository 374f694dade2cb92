"""What every motion model does: carry columns of states forward by any time step."""

from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tracker.arrays import Floats, Reals, grown
from tracker.errors import TrackerError
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import AXES, BOX, DIRECTION, StateSpace
from tracker.jit import kernel
from tracker.jit.lanes import padded
from tracker.models.derivatives import differentiate
from tracker.models.motion.compiled import CompiledMotion, Stride, Swarm, Transition
from tracker.models.motion.sphere import OnSphere
from tracker.numerics.roots import cholesky
from tracker.settings import Positive, Settings, check_keys

GROUPS = {
    order + axis: group
    for order, group in (("", "position"), ("v", "velocity"), ("a", "acceleration"))
    for axis in "xy"
}
"""States that share a key in `noise` and `initial`. Any other state's key is its own name."""
VERTICAL = {"z": "position", "vz": "velocity", "az": "acceleration"}

Control = tuple[float, ...]
"""The speed and turn rate that odometry last reported. A built-in motion may be given its speed to
the left as well."""
AT_REST: Control = (0.0, 0.0)
Drift = tuple[float, float]
"""The variance that stale odometry adds in a step: to each axis of position, and to each angle."""
NO_DRIFT: Drift = (0.0, 0.0)


class Motion(Settings):
    """The base of a motion model. A subclass sets `states` and writes `move`."""

    states: ClassVar[tuple[str, ...]] = ("x", "y")
    """The names of the states, of which the first two are `x` and `y`."""
    angles: ClassVar[tuple[str, ...]] = ()
    """The states that are angles."""
    linear: ClassVar[bool] = False
    """Whether all states share one Jacobian and noise, so `linearise` writes only the first."""
    switches: ClassVar[bool] = False
    """Whether the last state is a discrete mode. See `Switching`."""
    course: ClassVar[str | None] = None
    """An angle that particles start about the direction of the first step, if `initial` has it."""

    model: str
    """The kind of motion."""
    noise: dict[str, Positive] = Field(default={})
    """By state: the standard deviation of its random drift over one second. `position`, `velocity`
    and `acceleration` each cover both axes. A state that is left out has no noise of its own."""
    initial: dict[str, Positive] = Field(default={})
    """By state, as for `noise`: the standard deviation when a track starts. The default is the
    uncertainty of the first detection for what that measures, and 1 for the rest."""

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        groups = self.state_keys()
        check_keys(self.noise, groups | set(self.noise_keys()), "noise")
        check_keys(self.initial, groups, "initial")
        return self

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The states with these settings, in the order of a state's rows."""
        return self.states

    @cached_property
    def state_space(self) -> StateSpace:
        return StateSpace(self.names, self.angles)

    def check_has_plane(self, estimator: str) -> None:
        if self.names[:2] != ("x", "y") and self.built_in:
            cure = "for one axis or for angles alone, use estimator = 'kalman'"
            raise TrackerError(f"the motion of {estimator} needs x and y; {cure}")

    def state_keys(self) -> set[str]:
        """The keys of `initial`."""
        return {GROUPS.get(name, name) for name in self.names}

    def noise_keys(self) -> tuple[str, ...]:
        """Keys of `noise` that are not states."""
        return ()

    def by_state(self, table: dict[str, float], default: float) -> Floats:
        """`noise` or `initial` as an array with an entry per state."""
        return np.array([table.get(self.key(name, table), default) for name in self.names], float)

    def key(self, state: str, table: dict[str, float]) -> str:
        """The key of `noise` or `initial` that speaks for a state."""
        return GROUPS.get(state, state)

    def move(self, state: Reals, count: int, dt: float, control: Control) -> None:
        """Carry the first `count` columns of `state`, (states, capacity), on by `dt` seconds, in
        place and with no noise."""
        raise NotImplementedError

    def covariance(self, dt: float) -> Floats:
        """The covariance that noise adds over `dt` seconds, where it is the same for all states."""
        return np.diag(self.by_state(self.noise, 0.0) ** 2 * dt)

    def drift_covariance(self, drift: Drift) -> Floats:
        variances = drift[1] * self.state_space.wraps
        variances[self.state_space.position] = drift[0]
        return np.diag(variances)

    def scatter(self, state: Reals, dt: float, control: Control, normal: Reals) -> None:
        """As `move` for every column, with noise made from `normal`, which holds standard normal
        numbers in the shape of `state`."""
        self.move(state, state.shape[1], dt, control)
        add_noise(state, self.covariance(dt), normal)

    def linearise(
        self, state: Floats, count: int, dt: float, control: Control, slope: Floats, noise: Floats
    ) -> None:
        """As `move`, and write each state's Jacobian and noise covariance.

        `slope` and `noise` are (capacity, states, states) and start as zeros. This default takes
        central differences.
        """

        def moved(states: Floats) -> Floats:
            self.move(states, states.shape[1], dt, control)
            return states

        angles = np.array([name in self.angles for name in self.names])
        differentiate(moved, state, count, np.arange(len(state)), angles, state, slope)
        noise[:count] = self.covariance(abs(dt))

    def compiled(self) -> CompiledMotion:
        """A new bundle, through which routines use the model. This default calls Python."""
        return CompiledMotion(linearise=self._linearise_columns)

    def for_particles(self, looks_ahead: bool) -> CompiledMotion:
        """A new bundle that can scatter a swarm and, if it `looks_ahead`, move one."""
        return CompiledMotion(move=self._move_block, scatter=self._scatter_block)

    @property
    def built_in(self) -> bool:
        """False for a user's model, even one that is derived from a built-in."""
        return type(self).__module__.startswith("tracker.models.")

    def _move_block(self, _: CompiledMotion, swarm: Swarm, b: int, stride: Stride) -> None:
        state = swarm.placed(b)
        self.move(state, state.shape[1], stride.dt, (stride.speed, stride.turn_rate))
        swarm.state[b] = state - swarm.origin[:, None]

    def _scatter_block(self, _: CompiledMotion, swarm: Swarm, b: int, stride: Stride) -> None:
        state, normal = swarm.placed(b), swarm.spare[b].astype(float)
        self.scatter(state, stride.dt, (stride.speed, stride.turn_rate), normal)
        swarm.state[b] = state - swarm.origin[:, None]

    def _linearise_columns(self, _: CompiledMotion, states: Gaussians, out: Transition) -> None:
        count, n = states.count, len(self.names)
        steps = np.vstack([out.dt[:count], out.control[:2, :count]]).T.tolist()
        alike: dict[tuple[float, ...], list[int]] = {}
        for column, step in enumerate(steps):
            alike.setdefault(tuple(step), []).append(column)
        for (dt, speed, turn_rate), columns in alike.items():
            state = np.ascontiguousarray(states.mean[:, columns])
            jacobian, noise = np.zeros((2, len(columns), n, n))
            self.linearise(state, len(columns), dt, (speed, turn_rate), jacobian, noise)
            written = slice(1 if self.linear else None)
            states.mean[:, columns] = state
            out.jacobian[..., columns] = jacobian[written].transpose(1, 2, 0)
            out.noise[..., columns] = noise[written].transpose(1, 2, 0)


class BuiltInMotion(Motion):
    """A model whose mathematics stands once, in the routines of its `bundle`."""

    def bundle(self) -> CompiledMotion:
        """A new one, with the model's constants, its `@dynamics` and its other routines."""
        raise NotImplementedError

    def compiled(self) -> CompiledMotion:
        return self.bundle().equip("linearise")

    def for_particles(self, looks_ahead: bool) -> CompiledMotion:
        if not self.built_in:
            return super().for_particles(looks_ahead)
        if (model := self.bundle()).additive:
            return model.equip("move", "spread")
        return model.equip("scatter", *["move"] * looks_ahead)

    def move(self, state: Reals, count: int, dt: float, control: Control) -> None:
        model = self.bundle()
        model.speed_left = sum(control[2:])
        model.methods["kernel"](model, state, count, dt, control[:2], None)

    def scatter(self, state: Reals, dt: float, control: Control, normal: Reals) -> None:
        if (model := self.bundle()).additive:
            super().scatter(state, dt, control, normal)
        else:
            model.speed_left = sum(control[2:])
            model.methods["kernel"](model, state, state.shape[1], dt, control[:2], normal)

    def linearise(
        self, state: Floats, count: int, dt: float, control: Control, slope: Floats, noise: Floats
    ) -> None:
        n, capacity = len(state), padded(count)
        states = Gaussians(count=count, mean=grown(state[:, :count], capacity, 1))
        out = Transition()
        out.reserve(n, capacity)
        out.dt[:], out.control[: len(control)] = dt, np.reshape(control, (-1, 1))
        (model := self.compiled()).reserve(capacity)
        model.linearise(states, out)
        state[:, :count] = states.mean[:, :count]
        slope[:count] = out.jacobian[..., :count].transpose(2, 0, 1)
        noise[:count] = out.noise[..., :count].transpose(2, 0, 1)


class FreeMotion(BuiltInMotion):
    """A motion that nothing steers, along a line, in the plane or in space."""

    turns: ClassVar[bool] = False
    """Whether it needs a plane to turn in."""

    dimensions: Literal[1, 2, 3] = 2
    """3 adds the height `z`, with the same derivatives as `x`. In `noise` and `initial`, the keys
    `z`, `vz` and `az` then set these apart from `position`, `velocity` and `acceleration`. 1 leaves
    `x` alone."""
    angular: bool = False
    """Track directions, in radians, and not places: a bearing, and with 3 `dimensions` an elevation
    too. The states `ux`, `uy` and `uz` of a unit vector replace `x`, `y` and `z`."""
    size: bool = False
    """Add the state `size`."""
    box: bool = False
    """Add the states `length`, `width`, `height` and `heading`, which a `box` sensor measures."""

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        if self.angular and self.dimensions == 1:
            raise ValueError("a bearing is a direction in the plane: leave out dimensions = 1")
        if (self.turns or self.box) and (self.angular or self.dimensions == 1):
            raise ValueError("a turn or a box needs x and y, so not `angular` or dimensions = 1")
        return self

    def compiled(self) -> CompiledMotion:
        flat = super().compiled()
        return OnSphere(flat, self.state_space) if self.angular else flat

    @cached_property
    def state_space(self) -> StateSpace:
        return StateSpace(self.names, (*self.angles, *("heading",) * self.box))

    @property
    def features(self) -> tuple[str, ...]:
        """The states that only drift."""
        return ("size",) * self.size + BOX * self.box

    def derivatives(self, count: int) -> tuple[str, ...]:
        """The axes, and then each further derivative of them all."""
        axes = (DIRECTION if self.angular else AXES)[: self.dimensions]
        return tuple(order + axis for order in ("", "v", "a")[:count] for axis in axes)

    def state_keys(self) -> set[str]:
        return {self.key(name, dict.fromkeys(VERTICAL, 0.0)) for name in self.names}

    def key(self, state: str, table: dict[str, float]) -> str:
        if self.angular and state.endswith(DIRECTION):
            return GROUPS[state[:-2] + "x"]
        return VERTICAL[state] if state in VERTICAL.keys() - table else super().key(state, table)


class Switching(Motion):
    """A model that takes one step for each message, whatever the time between them, and whose last
    state, `mode`, is 0 or 1. It suits only the particle filter."""

    switches = True

    def log_transition(self, before: Reals, after: Reals, out: Reals) -> None:
        """Write the log density of a step from column i of `before` to column m of `after` into
        `out[m, i]`. Terms that are the same for every i may be left out."""
        raise NotImplementedError


@kernel
def add_noise(state: Reals, covariance: Floats, normal: Reals) -> None:
    """Add noise of this covariance to each column, given standard normal numbers."""
    root = np.empty_like(covariance)
    cholesky(covariance, root)
    for a in range(len(root)):
        for b in range(a + 1):
            factor, value, draw = state.dtype.type(root[a, b]), state[a], normal[b]
            if factor != 0:
                for i in range(len(value)):
                    value[i] += factor * draw[i]
