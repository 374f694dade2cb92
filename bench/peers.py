"""The peers' multi-target trackers, each written as its own documentation advises.

Both take the noise and motion of one of our configs (a `range_bearing` sensor at the origin or,
for Stone Soup, a `position` one, and constant velocity), and give the confirmed tracks after each
sweep as the columns t, id, x and y.
Neither is given the `size` column unless the config's motion has that state, as ours then does.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

GATE = 4.0
"""Standard deviations."""
HITS = 3
MISSES = 4
NEIGHBOURS = 3


class Rules(NamedTuple):
    """A track is confirmed at so many hits, and ends at so many misses."""

    gate: float = GATE
    hits: int = HITS
    misses: int = MISSES


USUAL = Rules()


def _parts(config):
    (sensor,), (tracker,) = config.sensors.values(), config.trackers.values()
    motion = tracker.motion
    return sensor.noise, motion.noise, motion.initial.get("velocity", 1.0), motion.size


def as_table(rows):
    return dict(zip(("t", "id", "x", "y"), np.array(rows, float).reshape(-1, 4).T, strict=True))


class StoneSoup:
    """An extended Kalman filter with global nearest neighbour, or with JPDA."""

    def __init__(self, config, jpda=False, tree=False, rules=USUAL):
        """`tree` lets a KD-tree pick each track's nearest detections, which pays for many."""
        from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
        from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
        from stonesoup.deleter.time import UpdateTimeStepsDeleter
        from stonesoup.hypothesiser.distance import DistanceHypothesiser
        from stonesoup.initiator.simple import MultiMeasurementInitiator
        from stonesoup.measures import Mahalanobis
        from stonesoup.models.measurement.linear import LinearGaussian
        from stonesoup.models.measurement.nonlinear import (
            CartesianToBearingRange,
            CombinedReversibleGaussianMeasurementModel,
        )
        from stonesoup.models.transition.linear import (
            CombinedLinearGaussianTransitionModel,
            ConstantVelocity,
            RandomWalk,
        )
        from stonesoup.predictor.kalman import KalmanPredictor
        from stonesoup.types.state import GaussianState
        from stonesoup.updater.kalman import ExtendedKalmanUpdater

        noise, drift, speed, self.sized = _parts(config)
        n = 4 + self.sized
        axes = [ConstantVelocity(drift["velocity"] ** 2)] * 2
        self.columns = ("x", "y") if "x" in noise else ("bearing", "range")
        kind = LinearGaussian if "x" in noise else CartesianToBearingRange
        variances = np.diag([noise[column] ** 2 for column in self.columns])
        self.model = kind(ndim_state=n, mapping=(0, 2), noise_covar=variances)
        if self.sized:

            class Size(LinearGaussian):
                def inverse_function(self, detection, **kwargs):
                    return self.matrix().T @ detection.state_vector

            axes.append(RandomWalk(drift.get("size", 0.0) ** 2))
            size = Size(n, (4,), np.array([[noise["size"] ** 2]]))
            self.model = CombinedReversibleGaussianMeasurementModel([self.model, size])
        self.predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel(axes))
        self.updater = ExtendedKalmanUpdater(self.model)
        nearest = DistanceHypothesiser(self.predictor, self.updater, Mahalanobis(), rules.gate)
        self.associator = GNNWith2DAssignment(nearest)
        if tree:

            class WithTree(DetectionKDTreeMixIn, GNNWith2DAssignment):
                pass

            self.associator = WithTree(
                nearest, self.predictor, self.updater, number_of_neighbours=NEIGHBOURS
            )
        self.deleter = UpdateTimeStepsDeleter(rules.misses)
        self.initiator = MultiMeasurementInitiator(
            GaussianState(np.zeros((n, 1)), np.diag([0, speed**2, 0, speed**2, 0][:n])),
            deleter=UpdateTimeStepsDeleter(2),
            data_associator=self.associator,
            updater=self.updater,
            measurement_model=self.model,
            min_points=rules.hits,
        )
        self.jpda = jpda
        if jpda:
            self.associator = self._jpda(config)

    def _jpda(self, config):
        from stonesoup.dataassociator.probability import JPDAwithEHM2
        from stonesoup.hypothesiser.probability import PDAHypothesiser

        (sensor,) = config.sensors.values()
        volume = np.prod([sensor.span(column) for column in sensor.measured])
        hypothesiser = PDAHypothesiser(
            self.predictor,
            self.updater,
            clutter_spatial_density=sensor.clutter / volume,
            prob_detect=sensor.detection_probability,
            prob_gate=0.99,
        )
        return JPDAwithEHM2(hypothesiser)

    def run(self, messages, given=None):
        """`given` is a list of (x, vx, y, vy): tracks to follow, in place of starting any."""
        from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
        from stonesoup.types.angle import Bearing
        from stonesoup.types.detection import Detection
        from stonesoup.types.state import GaussianState
        from stonesoup.types.track import Track

        epoch, times = datetime(2026, 1, 1), []

        def sweeps():
            for _, message in messages:
                times.append(message["t"])
                now = epoch + timedelta(seconds=message["t"])
                columns = [
                    map(Bearing if c == "bearing" else float, message[c]) for c in self.columns
                ]
                columns += [message["size"]] if self.sized else []
                readings = zip(*columns, strict=True)
                yield now, {Detection(list(z), now, self.model) for z in readings}

        class Given:
            def initiate(self, detections, now):
                started = {Track([GaussianState(s, 0.25 * np.eye(4), now)]) for s in waiting}
                waiting.clear()
                return started

        waiting = list(given or ())
        kind = MultiTargetMixtureTracker if self.jpda else MultiTargetTracker
        initiator = Given() if given else self.initiator
        ids, rows = {}, []
        tracker = kind(initiator, self.deleter, sweeps(), self.associator, self.updater)
        for _, tracks in tracker:
            for track in tracks:
                x, y = track.state_vector[0, 0], track.state_vector[2, 0]
                rows.append((times[-1], ids.setdefault(track.id, len(ids)), x, y))
        return as_table(rows)


class FilterPyLoop:
    """An extended Kalman filter per track, vectorised gating and SciPy's assignment."""

    def __init__(self, config, rules=USUAL):
        self.rules = rules
        noise, self.drift, self.speed, self.sized = _parts(config)
        self.columns = ["range", "bearing", "size"][: 2 + self.sized]
        self.noise = np.diag([noise[column] ** 2 for column in self.columns])

    def run(self, messages):
        from scipy.optimize import linear_sum_assignment

        tracks, rows, last, started = [], [], None, 0
        gate, hits, misses = self.rules
        for _, message in messages:
            t, readings = message["t"], np.array([message[c] for c in self.columns]).T
            move, drift = self._motion(t - (t if last is None else last))
            cost, last = np.empty((len(tracks), len(readings))), t
            for i, track in enumerate(tracks):
                track.F, track.Q = move, drift
                track.predict()
                slope = self._slope(track.x)
                spread = np.linalg.inv(slope @ track.P @ slope.T + self.noise)
                residual = _residual(readings, self._expect(track.x))
                cost[i] = ((residual @ spread) * residual).sum(axis=1)
                track.misses += 1
            free = set(range(len(readings)))
            for i, j in zip(*linear_sum_assignment(np.minimum(cost, gate**2)), strict=True):
                if cost[i, j] < gate**2:
                    tracks[i].update(readings[j], self._slope, self._expect, residual=_residual)
                    tracks[i].hits, tracks[i].misses = tracks[i].hits + 1, 0
                    free.remove(j)
            tracks = [k for k in tracks if k.misses < (misses if k.hits >= hits else 2)]
            for j in free:
                tracks.append(self._start(readings[j], started := started + 1))
            rows += [(t, k.id, k.x[0], k.x[2]) for k in tracks if k.hits >= hits]
        return as_table(rows)

    def _motion(self, dt):
        move, drift = np.eye(4 + self.sized), np.zeros((4 + self.sized,) * 2)
        move[0, 1] = move[2, 3] = dt
        block = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]) * self.drift["velocity"] ** 2
        drift[:2, :2] = drift[2:4, 2:4] = block
        drift[4:, 4:] = self.drift.get("size", 0.0) ** 2 * dt
        return move, drift

    def _start(self, reading, number):
        from filterpy.kalman import ExtendedKalmanFilter

        n, (r, bearing) = 4 + self.sized, reading[:2]
        track = ExtendedKalmanFilter(n, len(reading))
        track.x = np.array([r * np.cos(bearing), 0, r * np.sin(bearing), 0, *reading[2:]])
        place = self.noise[0, 0] + r * r * self.noise[1, 1]
        track.P = np.diag([place, self.speed**2, place, self.speed**2, self.noise[-1, -1]][:n])
        track.R, track.id, track.hits, track.misses = self.noise, number, 1, 0
        return track

    @staticmethod
    def _expect(state):
        return np.array([np.hypot(state[0], state[2]), np.arctan2(state[2], state[0]), *state[4:]])

    @staticmethod
    def _slope(state):
        x, y, slope = state[0], state[2], np.eye(len(state) - 2, len(state), 2)
        r = np.hypot(x, y)
        slope[:2, :4] = [[x / r, 0, y / r, 0], [-y / r**2, 0, x / r**2, 0]]
        return slope


def _residual(reading, expected):
    difference = reading - expected
    difference[..., 1] = (difference[..., 1] + np.pi) % (2 * np.pi) - np.pi
    return difference
