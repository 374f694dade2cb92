"""The converted measurement: all that one detection says of a state, with which a track starts."""

from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints, Records
from tracker.geometry.state_space import StateSpace
from tracker.models.sensing.noise import deviation
from tracker.models.sensing.observer import Observer
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Measurement

ITERATIONS = 20
UNMEASURED = 1e-9
"""A direction is not measured if its singular value is below this share of the largest."""
PLACE, SPREAD = np.array([0, 1, 5]), np.array([[2, 3, 6], [3, 4, 7], [6, 7, 8]])
"""The columns in which `locate` gives a position and its covariance."""


class Converted(NamedTuple):
    """A Gaussian over the whole state for each of some detections."""

    mean: Floats
    """(states, detections)"""
    covariance: Floats
    """(states, states, detections)"""


def convert(
    sensor: Observer,
    space: StateSpace,
    components: Records,
    measurement: Measurement,
    rows: Ints,
    into: Converted,
) -> None:
    """Write what these rows measure into `into`, which holds what is believed without them.

    `locate` gives the position. Any other state that the sensor reads is found by Gauss-Newton on
    z = h(x), and keeps its prior along the directions that the reading leaves open. `components`
    has a row for each of `rows`.
    """
    mean, covariance = into
    axes = space.position[: 2 + sensor.spatial]
    located = np.zeros((measurement.values.shape[1], 9 if sensor.spatial else 5))
    sensor.locate(measurement, located)
    located, position = located[rows].T, slice(len(axes))
    mean[axes], covariance[axes], covariance[:, axes] = located[PLACE[position]], 0.0, 0.0
    covariance[np.ix_(axes, axes)] = located[SPREAD[position, position]]
    mapping = space.rows(sensor.reads)
    read = mapping[mapping >= 0]
    if (placed := np.isin(read, axes)).all():
        return
    readings, count = measurement.values[:, rows], len(rows)
    distances = np.array([sensor.distance(reading) for reading in readings.T])
    sigma, components = deviation(components, distances[:, None]), components[0]
    state = np.array(mean, order="C")
    expected = np.zeros((len(sensor.measured), count))
    jacobian = np.zeros((count, len(expected), len(mapping)))
    for _ in range(ITERATIONS):
        sensor.linearise(state, count, mapping, measurement.pose, expected, jacobian)
        residual = (readings[components["row"]] - expected[components["row"]]).T
        residual = np.where(components["angle"], wrap(residual), residual) / sigma
        whitened = np.nan_to_num(
            jacobian[:, components["row"]][..., mapping >= 0] / sigma[..., None]
        )
        inverse = np.linalg.pinv(whitened, UNMEASURED)
        state[read] += np.einsum("isc,ic->si", inverse, np.nan_to_num(residual))
        if not np.abs(residual).max(initial=0) > 1e-6:
            break
    unmeasured = np.eye(len(read)) - inverse @ whitened
    prior = covariance[np.ix_(read, read)].transpose(2, 0, 1)
    found = inverse @ inverse.mT + unmeasured @ prior @ unmeasured.mT
    # Where the solution leaves the position alone, `locate` knows its covariance better.
    tiny = 1e-9 * np.sqrt(covariance[0, 0])[:, None, None]
    apart = (np.abs(found[:, placed][:, :, ~placed]) < tiny).all()
    kept = (
        ~placed if apart and np.allclose(state[axes], mean[axes], rtol=0, atol=1e-6) else read >= 0
    )
    mean[read[kept]] = state[read[kept]]
    covariance[np.ix_(read[kept], read[kept])] = found[:, kept][:, :, kept].transpose(1, 2, 0)
