"""A run's readings, gathered so that each sensor model is called once for each pose."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Records
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.noise import deviation
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Measurement, Place


@dataclass
class _Group:
    binding: Binding
    components: Records
    pose: Place
    span: slice
    places: Floats
    """(2, readings): where each puts the target or, if it cannot say, where it was taken."""
    values: Floats
    """(components, readings), as is `noise`."""
    noise: Floats


class Readings:
    """Each reading has an entry in `times`, and a residual for each column that it measures."""

    def __init__(
        self, bindings: Mapping[str, Binding], measurements: Iterable[Measurement]
    ) -> None:
        gathered: dict[tuple[str, tuple[str, ...], bytes, Place], array[float]] = defaultdict(
            lambda: array("d")
        )
        components, heard = {}, array("d")
        for m in measurements:
            heard.append(m.t)
            if (binding := bindings.get(m.sensor)) is None:
                continue
            sensor, located = binding.sensor, np.zeros((m.values.shape[1], 5))
            used = binding.components(m)
            if sensor.locates:
                sensor.locate(m, located)
            for row, pose in sensor.looks(m):
                reading = m.values[:, row]
                place = located[row, :2] if sensor.locates else pose[:2]
                entry = m.t, sensor.distance(reading), *place, *reading
                key = m.sensor, m.absent, m.added.tobytes(), pose
                gathered[key].extend(entry)
                components[key] = used
        self.heard = np.unique(heard)
        """The times of all the messages."""
        self._groups, times, owners, tails, start = [], [], [], [], 0
        for key, flat in gathered.items():
            binding, used, pose = bindings[key[0]], components[key], key[-1]
            table = np.reshape(flat, (-1, 4 + len(binding.sensor.columns))).T
            noise = deviation(used[:, None], table[1])
            if binding.sensor.first_variance:  # taken as independent along each column
                variances = [
                    binding.sensor.covariance(reading).diagonal() for reading in table[4:].T
                ]
                noise = np.sqrt(variances + np.frombuffer(key[2])[: len(variances[0])]).T[
                    used["row"]
                ]
            span = slice(start, start := start + table.shape[1])
            values = table[4 + used["row"]]
            self._groups.append(_Group(binding, used, pose, span, table[2:4], values, noise))
            times.append(table[0])
            owners.append(np.tile(np.arange(span.start, span.stop), len(used)))
            tails.append(np.full(noise.size, binding.tails))
        self.times = np.concatenate([[], *times])
        self.owners = np.concatenate([np.zeros(0, int), *owners])
        """The reading that each residual belongs to."""
        self.tails = np.concatenate([[], *tails])
        """For each residual; zero if Gaussian."""

    def guesses(self, reach: float) -> Floats:
        """A position, (2, readings), that fits each: for a bare bearing, `reach` along it."""
        guesses = np.empty((2, len(self.times)))
        for group in self._groups:
            guesses[:, group.span] = group.places
            if not group.binding.sensor.locates and group.components["angle"].any():
                direction = group.pose[2] + group.values[group.components["angle"]][0]
                guesses[:, group.span] += reach * np.array([np.cos(direction), np.sin(direction)])
        return guesses

    def residuals(self, path: Floats) -> tuple[Floats, Floats]:
        """Each residual in standard deviations, and the Jacobian of its prediction by x
        and y, given the position, (2, readings), at each of `times`.

        For an angle it is the distance between the two unit vectors, which is smooth all round.
        """
        residuals, jacobians = [], []
        for group in self._groups:
            sensor, where = group.binding.sensor, group.binding.mapping
            state = np.ascontiguousarray(path[:, group.span])
            count, columns = state.shape[1], len(sensor.measured)
            expected, jacobian = np.zeros((columns, count)), np.zeros((count, columns, len(where)))
            sensor.linearise(state, count, where, group.pose, expected, jacobian)
            axes = [sensor.reads.index("x"), sensor.reads.index("y")]
            for component, values, noise in zip(
                group.components, group.values, group.noise, strict=True
            ):
                error, gain = values - expected[component["row"]], 1 / noise
                if component["angle"]:
                    half = wrap(error) / 2
                    error, gain = 2 * np.sin(half), np.cos(half) / noise
                residuals.append(error / noise)
                jacobians.append(jacobian[:, component["row"], axes] * gain[:, None])
        return np.concatenate(residuals), np.concatenate(jacobians)
