"""The Gaussian beliefs of all tracks, and what a sensor is expected to read from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.estimators.base import State
from tracker.estimators.kalman import algebra
from tracker.estimators.kalman.pairs import Pairs
from tracker.models.motion.base import GROUPS, Control, Motion
from tracker.models.sensors.base import Measurement, Place
from tracker.models.sensors.binding import Binding


def grown(array: NDArray[Any], length: int, axis: int = 0) -> NDArray[Any]:
    """A copy of an array, padded with zeros to a new length."""
    shape = list(array.shape)
    shape[axis] = length - shape[axis]
    return np.concatenate([array, np.zeros(shape, array.dtype)], axis).astype(array.dtype)


class Expectation:
    """What one sensor should read from each track, for the measurement in hand."""

    __slots__ = ("binding", "channels", "expected", "gain", "slope", "spread", "values", "whiten")

    def __init__(self, binding: Binding, states: int, capacity: int) -> None:
        m = len(binding.sensor.measured)
        self.binding = binding
        self.values = np.zeros((m, 0))
        self.channels = np.zeros(0)
        self.expected = np.zeros((m, capacity))
        self.slope = np.zeros((capacity, m, len(binding.where)))
        self.gain = np.zeros((capacity, m, states))
        self.whiten = np.zeros((capacity, m, m))
        self.spread = np.zeros((capacity, m))

    @property
    def arguments(self) -> tuple[object, ...]:
        """For `sweep.fuse`."""
        sensor = self.binding.where, self.binding.tails
        return *sensor, self.expected, self.slope, self.gain, self.whiten, self.spread

    def rate(self, count: int, pairs: Pairs) -> None:
        """Write each pair's distance and log density."""
        algebra.densities(
            count,
            self.values,
            self.channels,
            self.binding.tails,
            self.expected,
            self.whiten,
            pairs.start,
            pairs.detection,
            pairs.distance,
            pairs.log_density,
        )


class Gaussians:
    """A mean and covariance for each of `count` tracks, in arrays that grow on demand."""

    def __init__(self, motion: Motion, start: dict[str, float]) -> None:
        self.motion, self.names = motion, motion.names
        self.angles = np.array([name in motion.angles for name in self.names])
        self._shared = motion.linear
        self._size = self.names.index("size") if "size" in self.names else -1
        self.prior = np.array(
            [
                [start.get(name, 0.0) for name in self.names],
                motion.by_state(motion.initial, 1.0) ** 2,
                [GROUPS.get(name, name) in motion.initial for name in self.names],
            ]
        )
        self.count = self.capacity = 0
        self.mean = np.zeros((len(self.names), 0))
        self.covariance = np.zeros((0, len(self.names), len(self.names)))
        self.probability = np.zeros((0, 0))
        """Of each mode, (modes, capacity). One motion has no modes."""
        self.reserve(1)

    def reserve(self, capacity: int) -> None:
        """Make room for this many tracks."""
        if capacity > self.capacity:
            self.capacity = capacity
            self.mean = grown(self.mean, capacity, axis=1)
            self.covariance = grown(self.covariance, capacity)
            self.probability = grown(self.probability, capacity, axis=1)
            self.slope = np.zeros_like(self.covariance)
            self.noise = np.zeros_like(self.covariance)
            self._expectations: dict[Binding, Expectation] = {}

    @property
    def arguments(self) -> tuple[object, ...]:
        """For `sweep.fuse`."""
        moving = self.slope, self.noise, self._shared
        return self.mean, self.covariance, *moving, self.angles, self.prior, self._size

    def predict(self, dt: float, control: Control) -> None:
        self.motion.linearise(self.mean, self.count, dt, control, self.slope, self.noise)
        algebra.propagate(self.covariance, self.count, self.slope, self.noise, self._shared)

    def predict_reversibly(self, dt: float, control: Control, blend: Floats) -> tuple[Floats, bool]:
        """Predict, and return what a smoother needs: F, and whether its first serves all tracks.

        Entry (track, j, i) of `blend` receives the probability that mode j came from mode i.
        """
        self.predict(dt, control)
        return self.slope, self._shared

    def expectation(self, binding: Binding) -> Expectation:
        """A sensor's buffers, which last until the next `reserve`."""
        e = self._expectations.get(binding)
        if e is None:
            e = self._expectations[binding] = Expectation(binding, len(self.names), self.capacity)
        return e

    def expect(self, binding: Binding, measurement: Measurement, pose: Place) -> Expectation:
        e = self.expectation(binding)
        e.values, e.channels = measurement.values, binding.channels(measurement)
        mean, count, where = self.mean, self.count, binding.where
        binding.sensor.linearise(mean, count, where, pose, e.expected, e.slope)
        algebra.innovate(
            mean,
            self.covariance,
            count,
            where,
            e.channels,
            e.slope,
            pose[0],
            pose[1],
            e.gain,
            e.whiten,
            e.spread,
        )
        return e

    def correct(self, e: Expectation, pairs: Pairs) -> None:
        algebra.correct(
            self.mean,
            self.covariance,
            self.count,
            self.angles,
            e.values,
            e.channels,
            e.binding.tails,
            e.expected,
            e.gain,
            e.whiten,
            pairs.start,
            pairs.detection,
            pairs.weight,
        )

    def renew(
        self, source: Ints, count: int, place: Floats, values: Floats, size: tuple[int, float]
    ) -> None:
        """Keep some tracks and start others: see `algebra.renew`. `size` is from `size_reading`."""
        algebra.renew(
            self.mean, self.covariance, source, count, self.prior, place, values, self._size, *size
        )
        self.count = count

    def duplicate(self, tracks: Ints) -> None:
        """Append a copy of each of these tracks, and of what is expected from it."""
        by_column: list[Floats] = [self.mean, self.probability]
        by_row: list[Floats] = [self.covariance]
        for e in self._expectations.values():
            by_column.append(e.expected)
            by_row += e.gain, e.whiten
        copies = slice(self.count, self.count + len(tracks))
        for array in by_column:
            array[:, copies] = array.take(tracks, 1)
        for array in by_row:
            array[copies] = array.take(tracks, 0)
        self.count += len(tracks)

    def snapshot(self) -> State:
        count = self.count
        return {"mean": self.mean[:, :count].copy(), "covariance": self.covariance[:count].copy()}

    def restore(self, state: State) -> None:
        self.count = count = len(state["covariance"])
        self.reserve(count)
        self.mean[:, :count], self.covariance[:count] = state["mean"], state["covariance"]


NO_SIZE = (-1, 0.0)


def size_reading(binding: Binding, names: Sequence[str]) -> tuple[int, float]:
    """The row of `size` in a sensor's values and its noise, if the sensor and state have it."""
    sensor = binding.sensor
    if "size" in names and "size" in sensor.measured:
        return sensor.measured.index("size"), sensor.noise["size"]
    return NO_SIZE
