"""A message that is weighed whole, by a `Matcher`."""

from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Reals
from tracker.estimators.particle.likelihood import Innovation
from tracker.estimators.particle.particles import Particles
from tracker.geometry.state_space import StateSpace
from tracker.models.sensing.binding import lacks_state
from tracker.models.sensing.matcher import Matcher
from tracker.readings.measurement import Measurement

IMPOSSIBLE = -1e30


class Match:
    """How the matcher called `name` bears on a state whose rows are `names`."""

    def __init__(self, name: str, sensor: Matcher, names: Sequence[str]) -> None:
        for state in set(sensor.reads) - set(names):
            raise lacks_state(name, state, names)
        self.sensor, self.mapping = sensor, StateSpace(tuple(names)).rows(sensor.reads)
        self.searches = type(sensor).propose is not Matcher.propose

    def weigh(
        self, state: Reals, measurement: Measurement, origin: tuple[float, float], out: Reals
    ) -> None:
        self.sensor.weigh(state, self.mapping, measurement, origin, out)
        np.fmax(out, IMPOSSIBLE, out=out)

    def search(
        self, measurement: Measurement, columns: Floats, random: np.random.Generator
    ) -> bool:
        """Write states that may have given the measurement, if the sensor can tell."""
        found = self.sensor.propose(measurement, columns.shape[1], random)
        if found is not None:
            columns[self.mapping] = found
        return found is not None


class MatchLikelihood:
    """As `Likelihood`, with the whole message as one row that no gate refuses."""

    def __init__(self, match: Match, measurement: Measurement, particles: Particles) -> None:
        self.match, self.measurement, self._particles = match, measurement, particles
        self.looks = {0: measurement.pose} if measurement.values.shape[1] else {}

    def gate(self, state: Reals) -> list[Innovation]:
        self.weigh(state, [0])
        return [Innovation(0, [], [])]

    def weigh(self, state: Reals, rows: list[int]) -> None:
        space, origin = self._particles.space, self._particles.origin
        space.each_block(
            lambda b: self.match.weigh(state[b], self.measurement, origin, space.gain[b])
        )

    @property
    def fits(self) -> bool:
        """Whether any particle explained the message when it was last weighed."""
        return bool(
            self._particles.space.gain.max() >= self.match.sensor.poor_fit(self.measurement)
        )
