"""Trajectories carried back through a time when the filter knew nothing, or was wrong.

They run the motion backwards, and take in each reading that fits them by the ensemble Kalman update

    x ← x + C·(S + R)⁻¹·(reading + noise − h(x))

where S is the covariance of h(x) over the trajectories, C its covariance with x, and R the noise's.
Weights would not do: a few hundred trajectories may be spread far wider than a reading.
Trajectories are columns of float64, placed in the world, and are changed in place.
"""

from typing import Any

import numpy as np

from tracker.arrays import Floats, Records
from tracker.estimators.particle.likelihood import GATE
from tracker.estimators.particle.matching import MatchLikelihood
from tracker.models.motion.base import Control, Drift, Motion, add_noise
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.matcher import IMPOSSIBLE
from tracker.models.sensing.noise import deviation
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Measurement, Place

SHARES = (1e-6, 1e-4, 1e-2, 0.989899)
"""A reading's precision is applied in these parts, so that a curved h is followed as they close."""
MATCH_SHARES = (0.05, 0.05, 0.1, 0.2, 0.3, 0.3)


def reverse(
    motion: Motion,
    states: Floats,
    dt: float,
    control: Control,
    drift: Drift,
    random: np.random.Generator,
) -> None:
    """Undo a step of `dt` seconds."""
    noise = motion.covariance(dt) + motion.drift_covariance(drift)
    add_noise(states, noise, random.standard_normal(states.shape))
    motion.move(states, states.shape[1], -dt, control)


def assimilate(
    motion: Motion,
    binding: Binding,
    measurement: Measurement,
    states: Floats,
    random: np.random.Generator,
) -> None:
    """Take in the rows of a measurement that are no outliers to these states."""
    count, angles = states.shape[1], motion.state_space.wraps
    for row, pose in binding.sensor.looks(measurement):
        reading, components = measurement.values[:, row], binding.components(measurement, row)
        sigma = deviation(components, binding.sensor.distance(reading))
        residual = _residual(binding, reading, components, pose, states)
        if not (residual.mean(1) ** 2 <= GATE**2 * (residual.var(1) + sigma**2)).all():
            continue
        for share in SHARES:
            offset = states - states[:, :1]
            offset[angles] = wrap(offset[angles])
            spread = residual.mean(1, keepdims=True) - residual
            innovation = spread @ spread.T / count + np.diag(sigma**2 / share)
            noise = random.standard_normal(residual.shape) * sigma[:, None] / share**0.5
            states += offset @ spread.T / count @ np.linalg.solve(innovation, residual + noise)
            residual = _residual(binding, reading, components, pose, states)


def climb(
    motion: Motion,
    match: MatchLikelihood,
    measurement: Measurement,
    states: Floats,
    random: np.random.Generator,
) -> None:
    """Take in a message that is matched whole: a part at a time, by resampling and parting."""
    count, angles = states.shape[1], motion.state_space.wraps
    gain = np.zeros(count)
    moved: Any = states.copy()
    for share in MATCH_SHARES if measurement.values.size else ():
        match.sensor.log_likelihood(moved, count, match.model.mapping, measurement, gain)
        np.fmax(gain, IMPOSSIBLE, out=gain)
        weight = np.exp(share * (gain - gain.max()))
        offset = moved - moved[:, :1]
        offset[angles] = wrap(offset[angles])
        moved = moved.take(random.choice(count, count, p=weight / weight.sum()), axis=1)
        add_noise(
            moved, np.cov(offset, aweights=weight + 0.01) / 4, random.standard_normal(moved.shape)
        )
    if gain.max() >= match.sensor.poor_fit(measurement):
        states[:] = moved


def _residual(
    binding: Binding, reading: Floats, components: Records, pose: Place, states: Floats
) -> Floats:
    """The reading less what each state predicts: (components, trajectories)."""
    expected = np.zeros((len(binding.sensor.measured), states.shape[1]))
    binding.observe(states, pose, expected)
    rows, angles = components["row"], components["angle"]
    residual = reading[rows, None] - expected[rows]
    residual[angles] = wrap(residual[angles])
    return residual
