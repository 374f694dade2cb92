"""A sensor model tied to one state layout: which rows it reads and which columns count."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from tracker.arrays import Floats, Ints, Reals, Records
from tracker.errors import TrackerError
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.models.sensing.augmented import augment
from tracker.models.sensing.compiled import Births, CompiledSensor, Prediction
from tracker.models.sensing.conversion import Converted, convert
from tracker.models.sensing.noise import COMPONENT, add_log_likelihood
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.measurement import Measurement, Place
from tracker.readings.scan import Scan


class Observation(NamedTuple):
    """One row of a measurement, taken to be of the one target."""

    reading: Floats
    components: Records
    distance: float
    pose: Place
    unmix: Floats | None = None
    """If its errors are correlated: the matrix, (measured, measured), by which `reading` has been
    multiplied to make them independent. Its determinant is 1."""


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
        self.errors = [error for error in sensor.calibrations(name) if error.name in names]
        self.placeless = "x" not in sensor.reads
        """Whether its readings say nothing of where the target is."""
        self._components: dict[tuple[str, ...], Records] = {}

    def components(self, measurement: Measurement, row: int | None = None) -> Records:
        """A `COMPONENT` for each column that the measurement holds and the state can explain.

        Given a row, it has that detection's own noise, if it has any.
        """
        absent = measurement.absent
        if absent not in self._components:
            rows = [self._component(column) for column in self._usable if column not in absent]
            self._components[absent] = np.array(rows, COMPONENT)
        components = self._components[absent]
        if row is not None and self.sensor.first_variance:
            components, own = components.copy(), self.sensor.covariance(measurement.values[:, row])
            components["noise"] = np.sqrt(own.diagonal()[components["row"]])
            components["growth"] = 0.0
        if measurement.variance is not None:
            components, added = components.copy(), measurement.variance[components["row"]]
            components["noise"] = np.hypot(components["noise"], np.sqrt(added))
        return components

    def observation(
        self,
        measurement: Measurement,
        row: int,
        pose: Place,
        origin: tuple[float, float] = (0.0, 0.0),
    ) -> Observation:
        """One of the sensor's `looks`, for states whose positions count from `origin`."""
        reading = measurement.values[:, row].copy()
        distance = float(self.sensor.distance(reading))
        reading, pose = self.sensor.recentred(reading, pose, *origin)
        seen = Observation(reading, self.components(measurement, row), distance, pose)
        return (
            self._independent(seen, measurement.values[:, row])
            if self.sensor.first_variance
            else seen
        )

    def _independent(self, seen: Observation, read: Floats) -> Observation:
        """With R = L·D·Lᵀ and ones on the diagonal of L, L⁻¹·z has the independent variances D."""
        components, noise = seen.components, self.sensor.covariance(read)
        rows, unmix = components["row"], np.eye(len(noise))
        noise[rows, rows] = components["noise"] ** 2 * (1 + 1e-12)  # however thin, it has a root
        if np.count_nonzero(noise := noise[np.ix_(rows, rows)]) == len(rows):
            return seen
        root = np.linalg.cholesky(noise)
        components["noise"] = root.diagonal()
        unmix[np.ix_(rows, rows)] = np.linalg.inv(root / root.diagonal())
        seen.reading[: len(unmix)] = unmix @ seen.reading[: len(unmix)]
        return seen._replace(unmix=unmix)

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
        augmented = bool(self.errors or self.sensor.lever_arm)
        return len(self.mapping) + augmented + len(self.errors)

    def weigh(self, state: Reals, seen: Observation, expected: Reals, log_weight: Reals) -> None:
        """Add a reading's log-likelihood to each state's `log_weight`. `expected` is scratch."""
        self.observe(state, seen.pose, expected)
        if seen.unmix is not None:
            own = expected[: len(seen.unmix)]
            own[:] = seen.unmix @ np.nan_to_num(own)
        add_log_likelihood(
            expected, seen.reading, seen.components, seen.distance, self.tails, log_weight
        )

    def convert(self, measurement: Measurement, rows: Ints, into: Converted) -> None:
        """Start every state that these rows measure. The sensor has the role `INITIATE`."""
        components = np.array([self.components(measurement, row) for row in rows.tolist()])
        convert(self.sensor, self.space, components, measurement, rows, into)

    def compiled(self) -> CompiledSensor:
        """A new bundle, through which routines use the sensor."""
        sensor, usable = self.sensor, np.array([*map(self._component, self._usable)], COMPONENT)
        bundle = sensor.compiled() or CompiledSensor(
            linearise=self._linearise, locate=self._locate, in_python=True
        )
        bundle.mapping, bundle.usable, bundle.components = self.mapping, usable, usable.copy()
        bundle.size = len(usable)
        bundle.tails = self.tails
        bundle.pose = np.zeros(len(sensor.place))
        bundle.noise, bundle.first_variance = sensor.noise_table, sensor.first_variance
        bundle.height = max(self.space.rows("z")[0], 0) * sensor.spatial
        bundle.predicts, bundle.locates = True, Role.INITIATE in sensor.roles
        bundle.region = sensor.region
        bundle.curved = sensor.curved
        bundle.placeless = self.placeless
        bundle.direct = self.space.rows(sensor.measured)
        placed = (bundle.direct < 2) | (bundle.direct == bundle.height)
        bundle.direct[placed] = -1  # a position is in the sensor's frame
        if bundle.in_python and type(sensor).looks is not Observer.looks:
            bundle.assign(looks_by_row=True, look=self._look)
        if self.reads > len(self.mapping):
            return augment(bundle, sensor, self.errors, self.space)
        return bundle

    def _linearise(self, bundle: CompiledSensor, states: Gaussians, out: Prediction) -> None:
        count, measured, reads = states.count, len(self.sensor.measured), len(self.mapping)
        jacobian = np.zeros((out.expected.shape[1], measured, reads))
        pose: Any = tuple(bundle.pose.tolist())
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
        bundle.pose[:] = pose or 0.0
        return pose is not None

    def _component(self, column: str) -> tuple[object, ...]:
        sensor = self.sensor
        angle, noise = column in sensor.angles, sensor.noise[column]
        middle, width = sensor.extent(column)
        growth = sensor.noise_growth.get(column, 0.0)
        return (
            sensor.measured.index(column),
            angle,
            column in sensor.folded,
            noise,
            growth,
            middle,
            width,
            sensor.span(column),
        )


def lacks_state(sensor: str, state: str, names: Sequence[str]) -> TrackerError:
    cure = "; set the motion's dimensions = 3" * (state == "z")
    text = f"needs the state {state!r}, but the tracker's states are {', '.join(names)}{cure}"
    return TrackerError(f"the sensor {sensor!r} {text}")


def bind(sensors: Mapping[str, Sensor], names: Sequence[str], estimator: str) -> dict[str, Binding]:
    """A binding for each sensor that predicts its readings. Any other has to steer."""
    for name, sensor in sensors.items():
        if not sensor.roles & (Role.PREDICT | Role.STEER):
            raise TrackerError(
                f"{estimator} cannot use the {sensor.type} sensor {name!r}: "
                + "use estimator = 'particle', or " * (Role.MATCH in sensor.roles)
                + "list the others under `sensors`"
            )
    return {
        name: Binding(name, cast(Observer, sensor), names)
        for name, sensor in sensors.items()
        if Role.PREDICT in sensor.roles
    }
