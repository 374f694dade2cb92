"""What the Kalman filters for one target and for many have in common."""

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import Context, Estimator, State
from tracker.estimators.kalman import algebra
from tracker.estimators.kalman.gaussians import NO_SIZE, Expectation, size_reading
from tracker.estimators.kalman.modes import new_belief
from tracker.estimators.kalman.pairs import Pairs
from tracker.estimators.kalman.settings import Kalman
from tracker.models.sensors.base import Measurement
from tracker.models.sensors.binding import Binding


class KalmanFilter(Estimator):
    pairs: Pairs

    def __init__(self, settings: Kalman, context: Context, bindings: dict[str, Binding]) -> None:
        self.settings, self.context, self.bindings = settings, context, bindings
        self.belief = new_belief(settings)
        self._sizes = {name: size_reading(b, settings.names) for name, b in bindings.items()}
        self._fit = {name: np.zeros((len(b.sensor.measured), 2)) for name, b in bindings.items()}

    def size_in(self, measurement: Measurement) -> tuple[int, float]:
        """The row of `size` in a measurement and its noise, if the state can use it."""
        return NO_SIZE if "size" in measurement.absent else self._sizes[measurement.sensor]

    def innovations(self) -> dict[str, dict[str, tuple[float, float]]]:
        return {
            name: {
                column: (total, count)
                for column, (total, count) in zip(
                    self.bindings[name].sensor.measured, fit.tolist(), strict=True
                )
            }
            for name, fit in self._fit.items()
        }

    def snapshot(self) -> State:
        return {
            "t": self.t,
            "log_likelihood": self.log_likelihood,
            "belief": self.belief.snapshot(),
            "fit": {name: fit.copy() for name, fit in self._fit.items()},
        }

    def restore(self, state: State) -> None:
        self.t, self.log_likelihood = state["t"], state["log_likelihood"]
        self.belief.restore(state["belief"])
        for name, fit in self._fit.items():
            fit[:] = state["fit"][name]

    def _tally(self, sensor: str, e: Expectation, existence: Floats) -> None:
        count, best, fit = self.belief.count, self.pairs.best, self._fit[sensor]
        algebra.tally(count, e.values, e.channels, e.expected, e.spread, best, existence, fit)
