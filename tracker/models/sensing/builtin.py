"""The base of a built-in sensor that predicts its readings. `docs/compiled.md` adds one.

A subclass gives its mathematics once, as the routines of `compiled`. Filters call those directly,
and the methods here let Python call them too.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tracker.arrays import Floats, Ints, Reals
from tracker.geometry.gaussians import Gaussians
from tracker.models.sensing.compiled import Births, CompiledSensor, Points, Prediction
from tracker.models.sensing.observer import Observer
from tracker.readings.measurement import Measurement, Place
from tracker.readings.scan import Scan


class BuiltInObserver(Observer):
    def compiled(self) -> CompiledSensor:
        """A new bundle with the model's constants, its `@equation`, and any other routines."""
        raise NotImplementedError

    @cached_property
    def _model(self) -> CompiledSensor:
        return self.completed(self.compiled(), np.arange(len(self.reads)), self.measured)

    @cached_property
    def _scan(self) -> Scan:
        return Scan.empty(len(self.columns))

    def _equipped(self, method: str, where: Ints, pose: Place) -> CompiledSensor:
        model = self._model
        model.equip((method,))
        if not np.array_equal(model.mapping, where):
            self.completed(model, np.array(where), self.measured)
        model.pose[: len(pose)], model.pose_size = pose, len(pose)
        return model

    def observe(self, state: Reals, count: int, where: Ints, pose: Place, expected: Reals) -> None:
        points = Points(count=count, state=np.ascontiguousarray(state, float))
        points.expected = np.array(expected, float, order="C")
        self._equipped("observe", where, pose).observe(points)
        expected[:] = points.expected

    def linearise(
        self, state: Floats, count: int, where: Ints, pose: Place, expected: Floats, slope: Floats
    ) -> None:
        states = Gaussians(count=count, mean=np.ascontiguousarray(state))
        states.covariance = np.zeros((len(state), len(state), count))
        out = Prediction(jacobian=np.zeros((*slope.shape[1:], count)))
        out.expected, out.left_out = np.zeros((2, len(expected), count))
        self._equipped("linearise", where, pose).linearise(states, out)
        expected[:, :count], slope[:count] = out.expected, out.jacobian.transpose(2, 0, 1)

    def locate(self, measurement: Measurement, place: Floats) -> None:
        n, count = len(self.reads), measurement.values.shape[1]
        states = Gaussians(count=count, mean=np.zeros((n, count)))
        states.covariance = np.repeat(np.eye(n)[..., None], count, axis=2)
        births = Births(end=count, detection=np.arange(count))
        model = self._equipped("locate", np.arange(n), ())
        model.size = 0  # no column but those of position
        model.locate(self._scan.fill(measurement, 0, self), states, births)
        lacking = 0, max(3 - n, 0)  # those axes are zero
        x = np.pad(states.mean, (lacking, (0, 0)))
        p = np.pad(states.covariance, (lacking, lacking, (0, 0)))
        found = [x[0], x[1], p[0, 0], p[0, 1], p[1, 1], x[2], p[0, 2], p[1, 2], p[2, 2]]
        place[:count] = np.transpose(found[: place.shape[1]])

    def looks(self, measurement: Measurement) -> Iterator[tuple[int, Place]]:
        if not (model := self._model).looks_by_row:
            return super().looks(measurement)
        model.equip(("look",))
        scan, found = self._scan.fill(measurement, 0, self), []
        for row in range(scan.rows):
            model.pose[:6], model.pose_size = scan.pose, len(self.place)
            if model.look(scan, row):
                found.append((row, tuple(model.pose[: model.pose_size].tolist())))
        return iter(found)
