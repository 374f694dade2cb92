"""Sensors that predict no reading, but can say how well a whole message fits each state."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from tracker.arrays import Floats, Indices, Ints, Reals, Vector
from tracker.jit.bundles import Bundle
from tracker.models.sensing.compiled import Blocks
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan

IMPOSSIBLE = -1e30


class CompiledMatcher(Bundle):
    """A matcher as routines see it. A subclass adds the model's constants."""

    mapping: Indices
    """The row of each state that it reads."""
    origin: Vector
    """By state: what places it in the world. The caller fills it in."""
    poor_fit: float
    take: Callable[[Scan], None]
    """Get ready for a scan that has rows, and set `poor_fit`."""
    weigh_block: Callable[[Blocks, int], None]
    """Write one block's `log_weight`. Threads may each take a block."""

    def is_obscured(self, scan: Scan, state: Vector) -> bool:
        """Whether the scan in hand bears this state out, but for things that block the view."""
        return False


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

    def compiled(self, name: str, mapping: Ints, blocks: int) -> CompiledMatcher:
        """A new bundle, for states in so many blocks. This default calls the methods above."""
        return _CalledBack(self, name, mapping)


class _CalledBack(CompiledMatcher):
    def __init__(self, sensor: Matcher, name: str, mapping: Ints) -> None:
        self.sensor, self.name = sensor, name
        super().__init__(mapping=mapping, take=_CalledBack._take, weigh_block=_CalledBack._weigh)

    def _take(self, scan: Scan) -> None:
        self.measurement = scan.measurement(self.name, self.sensor)
        self.poor_fit = self.sensor.poor_fit(self.measurement)

    def _weigh(self, blocks: Blocks, b: int) -> None:
        state = blocks.state[b] + self.origin[:, None]
        found = np.zeros(state.shape[1])
        self.sensor.log_likelihood(state, len(found), self.mapping, self.measurement, found)
        blocks.log_weight[b] = np.fmax(found, IMPOSSIBLE)
