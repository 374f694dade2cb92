"""A scan that is weighed whole, by a `Matcher`."""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.particle.likelihood import Likelihood, Residuals
from tracker.estimators.particle.particles import Particles, each_block
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine
from tracker.models.sensing.binding import lacks_state
from tracker.models.sensing.matcher import CompiledMatcher, Matcher
from tracker.numerics.functions import f32
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan


class MatchLikelihood(Likelihood):
    """A scan always weighs, and is an outlier if no particle fitted it when it last did."""

    model: CompiledMatcher

    def __init__(self, name: str, sensor: Matcher, space: StateSpace, blocks: int) -> None:
        for state in set(sensor.reads) - set(space.names):
            raise lacks_state(name, state, space.names)
        super().__init__(run=_run, first_row=_first_row, gate=_gate, weigh=_weigh)
        self.assign(weighs=True, matched=True, finds=type(sensor).propose is not Matcher.propose)
        self.assign(excuse=_excuse)
        self.sensor, self.model = sensor, sensor.compiled(name, space.rows(sensor.reads), blocks)
        self.model.origin = np.zeros(len(space))

    def search(
        self, measurement: Measurement, columns: Floats, random: np.random.Generator
    ) -> None:
        """Write states that may have given the measurement, if the sensor can tell."""
        if (found := self.sensor.propose(measurement, columns.shape[1], random)) is not None:
            columns[self.model.mapping] = found


def _excuse(match: MatchLikelihood, scan: Scan, particles: Particles) -> None:
    b, i = np.unravel_index(particles.weight.argmax(), particles.weight.shape)
    likeliest = particles.state[b, :, i] + particles.origin
    if match.model.is_obscured(scan, likeliest[match.model.mapping]):
        match.row, match.outliers, match.nearest = 0, 0, 0.0


@routine
def _run(match: MatchLikelihood, particles: Particles, b: int) -> None:
    match.model.weigh_block(particles.blocks, b)


@routine
def _first_row(match: MatchLikelihood, scan: Scan) -> int:
    return 0 if scan.rows else -1


@routine
def _weigh(match: MatchLikelihood, scan: Scan, particles: Particles) -> None:
    for s in range(len(particles.origin)):
        match.model.origin[s] = particles.origin[s]
    each_block(match, particles)
    gain, poor, fits = particles.gain, f32(match.model.poor_fit), False
    for b in range(len(gain)):
        for i in range(gain.shape[1]):
            fits |= gain[b, i] >= poor
    match.row, match.outliers, match.nearest = (0, 0, 0.0) if fits else (-1, 1, math.inf)


@routine
def _gate(
    match: MatchLikelihood, scan: Scan, particles: Particles, first: int, _: Residuals
) -> int:
    match.model.take(scan)
    _weigh(match, scan, particles)
    return 1
