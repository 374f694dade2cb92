"""Sensors that predict no reading, but can say how well a whole message fits each state."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from tracker.arrays import Floats, Ints, Reals
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.measurement import Measurement


class Matcher(Sensor):
    """The base of such a model. A subclass sets `required` and writes `log_likelihood`."""

    reads: ClassVar[tuple[str, ...]] = ("x", "y")
    """The states that the fit depends on."""

    @cached_property
    def roles(self) -> Role:
        return Role.MATCH

    def log_likelihood(
        self, state: Reals, count: int, where: Ints, measurement: Measurement, out: Reals
    ) -> None:
        """Write the log-likelihood of the message for each of the first `count` states into `out`.

        `state` is (states, capacity), and `where[k]` is its row that holds `reads[k]`. The readings
        are `measurement.values[column, j]`, and there is at least one.
        """
        raise NotImplementedError

    def poor_fit(self, measurement: Measurement) -> float:
        """The log-likelihood below which a state does not explain the message. While none does,
        the filter looks for the target anew. This default never doubts."""
        return -math.inf

    def propose(
        self, measurement: Measurement, count: int, random: np.random.Generator
    ) -> Floats | None:
        """States that may have given the message, (reads, count), for a filter that has no `start`
        or is lost. This default has none."""
        return None

    def weigh(
        self,
        state: Reals,
        where: Ints,
        measurement: Measurement,
        origin: tuple[float, float],
        out: Reals,
    ) -> None:
        """As `log_likelihood`, for states whose positions count from `origin`. That is zero for all
        but built-in models."""
        self.log_likelihood(state, len(out), where, measurement, out)
