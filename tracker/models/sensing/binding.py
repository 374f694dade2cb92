"""A sensor model tied to one state layout: which rows it reads and which columns count."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from tracker.arrays import Ints, Reals, Records
from tracker.errors import TrackerError
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.models.calibration import DELAY
from tracker.models.sensing import displaced
from tracker.models.sensing.augmented import augment
from tracker.models.sensing.compiled import (
    KALMAN,
    Births,
    CompiledSensor,
    Points,
    Prediction,
)
from tracker.models.sensing.conversion import Converted, convert
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.measurement import Measurement, Place
from tracker.readings.scan import Scan


class Binding:
    """How the sensor called `name` bears on a state whose rows are `names`."""

    def __init__(self, name: str, sensor: Observer, names: Sequence[str]) -> None:
        extra = {state for states in sensor.optional.values() for state in states}
        if lacking := [s for s in sensor.reads if s not in names and s not in extra]:
            raise lacks_state(name, lacking[0], names)
        self.name, self.sensor, self.space = name, sensor, StateSpace(tuple(names))
        self.mapping = self.space.rows(sensor.reads)
        self.tails = sensor.tails or 0.0
        self._usable = [c for c in sensor.measured if not sensor.lacks(c, names)]
        if not self._usable or (sensor.lever_arm and "heading" not in names):
            wanted = "heading" if self._usable else sensor.lacks(sensor.measured[0], names)
            raise lacks_state(name, str(wanted), names)
        errors = [error for error in sensor.calibrations(name) if error.name in names]
        self.errors = [error for error in errors if error.kind != DELAY]
        self._delay = next((names.index(e.name) for e in errors if e.kind == DELAY), -1)
        if self._delay >= 0 and "vx" not in names:
            raise lacks_state(name, "vx", names)
        arm, solid = sensor.lever_arm, "roll" in names
        self._flat_arm = None if solid else arm
        self._solid_arm = (arm.x, arm.y, arm.z) if arm and solid else None
        self._displaced = bool(self._solid_arm) or self._delay >= 0
        self.placeless = sensor.placeless
        """Whether its readings say nothing of where the target is."""
        self._components: dict[tuple[str, ...], Records] = {}

    def components(self, measurement: Measurement, row: int | None = None) -> Records:
        """A `COMPONENT` for each column that the measurement holds and the state can explain.

        Given a row, it has that detection's own noise, if it has any.
        """
        absent = measurement.absent
        if absent not in self._components:
            self._components[absent] = self.sensor.components(
                [c for c in self._usable if c not in absent]
            )
        components = self._components[absent]
        if row is not None and self.sensor.first_variance:
            components, noise = (
                components.copy(),
                self.sensor.covariance(measurement.values[:, row]),
            )
            components["noise"] = np.sqrt(noise.diagonal()[components["row"]])
            components["growth"] = 0.0
        if measurement.variance is not None:
            components, added = components.copy(), measurement.variance[components["row"]]
            components["noise"] = np.hypot(components["noise"], np.sqrt(added))
        return components

    def observe(self, state: Reals, pose: Place, expected: Reals) -> None:
        """As the sensor's, for every column and at the end of any lever arm."""
        if arm := self.sensor.lever_arm:
            state, heading = state.copy(), state[self.space.names.index("heading")]
            state[0] += arm.x * np.cos(heading) - arm.y * np.sin(heading)
            state[1] += arm.x * np.sin(heading) + arm.y * np.cos(heading)
        self.sensor.observe(state, state.shape[1], self.mapping, pose, expected)

    @property
    def reads(self) -> int:
        """The length of the `compiled` sensor's mapping."""
        augmented = bool(self.errors or self._flat_arm)
        return len(self.mapping) + displaced.READS * self._displaced + augmented + len(self.errors)

    def convert(self, measurement: Measurement, rows: Ints, into: Converted) -> None:
        """Start every state that these rows measure. The sensor has the role `INITIATE`."""
        components = np.array([self.components(measurement, row) for row in rows.tolist()])
        convert(self.sensor, self.space, components, measurement, rows, into)

    def plain(self, use: tuple[str, ...]) -> CompiledSensor:
        """A new bundle with the methods for this use, and with no lever arm or learned errors."""
        sensor = self.sensor
        model = sensor.completed(
            sensor.compiled() or self._called_back(), self.mapping, self._usable
        )
        model.height = max(self.space.rows("z")[0], 0) * sensor.spatial
        model.direct = self.space.rows(sensor.measured)
        placed = np.isin(model.direct, self.space.position[:2]) | (model.direct == model.height)
        model.direct[placed] = -1  # a position is in the sensor's frame
        model.locates = Role.INITIATE in sensor.roles
        model.equip(use)
        return model

    def compiled(self) -> CompiledSensor:
        """A new bundle, through which a Kalman filter uses the sensor."""
        model = self.plain(KALMAN)
        if self._displaced:
            model = displaced.displace(model, self.space, self._solid_arm, self._delay)
        if self.errors or self._flat_arm:
            return augment(model, self.sensor, self.errors, self.space, self._flat_arm)
        return model

    def _called_back(self) -> CompiledSensor:
        methods: dict[str, Any] = {"observe": self._observe}
        if type(self.sensor).looks is not Observer.looks:
            methods["look"] = self._look
        return CompiledSensor(linearise=self._linearise, locate=self._locate, **methods)

    def _pose(self, model: CompiledSensor) -> Place:
        return tuple(model.pose[: len(self.sensor.place)].tolist())

    def _observe(self, model: CompiledSensor, points: Points) -> None:
        expected = points.expected[: len(self.sensor.measured)]
        self.sensor.observe(points.state, points.count, self.mapping, self._pose(model), expected)

    def _linearise(self, bundle: CompiledSensor, states: Gaussians, out: Prediction) -> None:
        count, measured, reads = states.count, len(self.sensor.measured), len(self.mapping)
        jacobian = np.zeros((out.expected.shape[1], measured, reads))
        pose = self._pose(bundle)
        self.sensor.linearise(
            states.mean, count, self.mapping, pose, out.expected[:measured], jacobian
        )
        out.jacobian[:measured, :reads] = jacobian.transpose(1, 2, 0)

    def _locate(self, _: CompiledSensor, scan: Scan, states: Gaussians, births: Births) -> None:
        new = slice(births.first, births.end)
        into = Converted(states.mean[:, new], states.covariance[..., new])
        self.convert(scan.measurement(self.name, self.sensor), births.detection[new], into)

    def _look(self, bundle: CompiledSensor, scan: Scan, row: int) -> int:
        pose = dict(self.sensor.looks(scan.measurement(self.name, self.sensor))).get(row)
        bundle.pose[: len(pose or ())] = pose or ()
        return pose is not None


def lacks_state(sensor: str, state: str, names: Sequence[str]) -> TrackerError:
    cure = "; set the motion's dimensions = 3" * (state in ("z", "uz"))
    cure += "; set the motion's angular = true" * (state == "ux")
    cure += "; use a sensor of the type 'direction'" * ("ux" in names and state == "x")
    text = f"needs the state {state!r}, but the tracker's states are {', '.join(names)}{cure}"
    return TrackerError(f"the sensor {sensor!r} {text}")


def bind(sensors: Mapping[str, Sensor], names: Sequence[str], estimator: str) -> dict[str, Binding]:
    """A binding for each sensor that predicts its readings. Any other has to steer."""
    for name, sensor in sensors.items():
        if Role.INERTIAL in sensor.roles and "roll" not in names:
            raise TrackerError(
                f"the IMU {name!r} needs a Kalman filter with the motion 'strapdown'"
            )
        if not sensor.roles & (Role.PREDICT | Role.STEER):
            raise TrackerError(
                f"{estimator} cannot use the {sensor.type} sensor {name!r}: "
                + "use estimator = 'particle', or " * (Role.MATCH in sensor.roles)
                + "list the others under `sensors`"
            )
    return {
        name: Binding(name, cast(Observer, sensor).for_states(names, sensors), names)
        for name, sensor in sensors.items()
        if Role.PREDICT in sensor.roles
    }
