"""The multi-target tracker of extended targets, from Python: building it and growing it."""

import math
from collections.abc import Mapping

import numpy as np

from tracker.estimators.base import Context
from tracker.estimators.kalman import ekf, sent_noise
from tracker.estimators.kalman.belief import MEAN, VARIANCE, Belief
from tracker.estimators.kalman.settings import Extended, Kalman
from tracker.estimators.kalman.unnamed.attributes import new_attributes, row_of
from tracker.estimators.kalman.unnamed.extended import centroids, seeding, step
from tracker.estimators.kalman.unnamed.extended.clouds import (
    ADDED,
    EVIDENCE,
    EXTENT,
    GROUP,
    KEPT,
    LINKS,
    POINT,
    PROVEN,
    RETURNS,
    SQUARES,
    STRENGTH,
    WEIGHT,
    Clouds,
    ExtendedTracks,
    extent_columns,
)
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.estimators.kalman.unnamed.tracks import Attributes
from tracker.geometry.gaussians import Gaussians
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.compiled import Births
from tracker.models.sensing.observer import CLUTTER_SPAN, Observer
from tracker.numerics.neighbours import Tree
from tracker.readings.scan import Scan
from tracker.readings.sent_noise import SentNoise

BATCH = 64
"""The returns that are located at once."""


class ExtendedFilter(ExtendedTracks, MultiTargetFilter):
    """To all but the grouping of returns, its sensors give centroids that state their noise."""

    def __init__(self, settings: Kalman, context: Context, bindings: Mapping[str, Binding]) -> None:
        assert settings.extended
        self.extended, space = settings.extended, settings.state_space
        returns = settings.clouds(context.sensors)
        self._clouds = clouds = _new_clouds(self.extended, bindings, returns, len(space.axes))
        condensed = dict(bindings)
        for name, usual in returns.items():
            centres = _of_centroids(bindings[name].sensor, self.extended.weakest * usual)
            condensed[name] = Binding(name, centres, space.names)
        super().__init__(settings, context, condensed)
        belief, self.clouds = self.belief, clouds
        clouds.first_added = max(len(binding.sensor.columns) for binding in self.bindings.values())
        clouds.centroids = Scan.empty(clouds.first_added + ADDED)
        clouds.centres = Belief(space, belief.shape, belief.prior)
        ekf.equip(clouds.centres)
        sent_noise.equip(clouds.centres)
        clouds.located = Gaussians(
            mean=np.repeat(belief.prior[MEAN, :, None], BATCH, axis=1),
            covariance=np.repeat(np.diag(belief.prior[VARIANCE])[..., None], BATCH, axis=2),
        )
        for rank in np.flatnonzero(clouds.returns):
            self.detectors[rank].evidence_row = clouds.first_added + EVIDENCE
            for sensor in (clouds.sensors[rank], self.sensors[rank]):
                places = sensor.usable[: clouds.axes]
                unbounded = (places["width"] == math.inf) & ~places["angle"]
                places["span"][unbounded] += CLUTTER_SPAN * self.extended.spread
        self.rules.weakest, self.rules.strength = clouds.weakest, self.attributes.end + PROVEN
        self.assign(step=step.step, fits=step.fits, make_room=_make_room)
        self.assign(fuse_attributes=centroids.fuse)
        self.reserve_points(16, 16)

    def new_attributes(self, sensors: list[Observer]) -> Attributes:
        clouds, blank = self._clouds, np.zeros(KEPT)
        blank[EXTENT:RETURNS], blank[[STRENGTH, PROVEN, WEIGHT]] = clouds.usual, 1.0
        published = {name: k for k, name in enumerate(extent_columns(clouds.axes))}
        return new_attributes(
            sensors, self.belief.space.names, blank, published | {"returns": RETURNS}
        )

    def reserve_points(self, rows: int, groups: int) -> None:
        """Make room for sweeps of so many returns, which fall into so many groups."""
        clouds = self.clouds
        rows, groups = max(rows, len(clouds.points)), max(groups, len(clouds.records))
        most = max(rows, groups)
        clouds.points, clouds.shares = np.zeros((rows, POINT)), np.zeros((rows, LINKS))
        clouds.links, clouds.keys = np.zeros((rows, LINKS), int), np.zeros((rows, 3), int)
        clouds.linked = np.zeros(rows, int)
        clouds.slots, clouds.cells = np.zeros(2 * rows + 1, int), np.zeros((most, seeding.CELL))
        clouds.groups, clouds.records = np.zeros((groups, SQUARES + 6)), np.zeros(groups, GROUP)
        clouds.tree.reserve(clouds.axes, most, seeding.NEIGHBOURS)
        clouds.centres.reserve(groups)
        clouds.centroids.reserve(groups)


def _make_room(tracks: ExtendedFilter, scan: Scan, stepping: int) -> None:
    groups = step.most_groups(tracks, scan)
    tracks.reserve(tracks.belief.count + 2 * groups * stepping, groups)
    if scan.rows > len(tracks.clouds.points) or groups > len(tracks.clouds.records):
        tracks.reserve_points(scan.rows * 3 // 2, groups * 3 // 2)


def _new_clouds(
    extended: Extended, bindings: Mapping[str, Binding], returns: Mapping[str, float], axes: int
) -> Clouds:
    names = sorted(bindings)
    sensors = [bindings[name].sensor for name in names]
    level, upward = extended.spread**2, (extended.spread_z or extended.spread) ** 2
    return Clouds(
        sensors=tuple(bindings[name].compiled() for name in names),
        returns=np.array([returns.get(name, 0.0) for name in names]),
        clutter=np.array([max(sensor.clutter, 1e-6) for sensor in sensors]),
        rate_row=np.array([row_of(sensor, "range_rate") for sensor in sensors]),
        usual=np.array([level, 0.0, level, 0.0, 0.0, upward if axes > 2 else 1.0]),
        axes=axes,
        weakest=extended.weakest,
        memory=extended.memory,
        correlation=extended.correlation,
        births=Births(detection=np.zeros(BATCH, int)),
        points=np.zeros((0, POINT)),
        records=np.zeros(0, GROUP),
        tree=Tree(),
    )


def _of_centroids(sensor: Observer, fewest: float) -> Observer:
    """The same sensor, if it gave one detection for each group of at least so many returns."""
    fields = {"sent_noise": SentNoise(), "scale": {}, "echoes": 0.0}
    return sensor.model_copy(update=fields | {"clutter": sensor.clutter / max(fewest, 1.0)})
