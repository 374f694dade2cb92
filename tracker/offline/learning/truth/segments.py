"""Recordings as the tuner runs them: a segment for each run, with its truth and held-out part."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config
from tracker.engine.runs import Run, split_runs
from tracker.errors import TrackerError
from tracker.models.sensors.odometry import SHORTEST_TIMEOUT, Odometry
from tracker.offline.metrics.score import SAME_TIME, take, tidy
from tracker.readings.checks import label_text
from tracker.readings.measurement import Measurement
from tracker.storage.recordings import Recording

MOST_MEASUREMENTS = 40_000
"""That one trial runs. More would slow the search and tell it little."""


@dataclass(frozen=True)
class Segment:
    """One run of one recording."""

    measurements: Sequence[Measurement]
    truth: Columns | None
    """Tidy, with each id as it was written in `name`."""
    start: float
    """The time from which errors count."""
    cut: float = math.inf
    """The time from which it is held out."""

    def opening(self) -> "Segment":
        """Its first few measurements."""
        return replace(self, measurements=self.measurements[:50])


def read_segments(
    config: Config,
    tracker: str,
    recordings: Sequence[Recording],
    truths: Sequence[Columns],
    skip: float,
    hold_out: float,
) -> list[Segment]:
    """Read the recordings with `config`, and mark the share `hold_out` of them as held out.

    That is the last recordings if it amounts to one or more, and otherwise the end of each.
    """
    whole = int(hold_out * len(recordings) + 1e-9)
    segments = []
    for number, recording in enumerate(recordings):
        truth = _named(truths[number]) if truths else None
        runs = list(split_runs(config, tracker, recording.messages(), live=recording.live))
        own = []
        for run in runs:
            first, last = run[0].t, run[-1].t
            if whole:
                cut = -math.inf if number >= len(recordings) - whole else math.inf
            else:
                cut = run[int(len(run) * (1 - hold_out) - 0.5)].t if hold_out else math.inf
            if truth is None or not len(truth["t"]):
                own.append(Segment(run, truth, -math.inf, cut))
                continue
            during = (truth["t"] >= first - SAME_TIME) & (truth["t"] <= last + SAME_TIME)
            if during.any():
                rows = during if len(runs) > 1 else slice(None)
                placed = _in_frame(take(truth, rows), run, config, tracker)
                own.append(Segment(run, placed, truth["t"][0] + skip, cut))
        if not own:
            fault = "no time in common with its truth" if runs else f"no messages for {tracker!r}"
            raise TrackerError(f"input {number + 1} has {fault}")
        segments += own
    return segments


def _in_frame(truth: Columns, run: Run, config: Config, tracker: str) -> Columns:
    """A truth in degrees as the run's filters count position. A grid has axes of its own."""
    grid = config.trackers[tracker].estimator == "grid"
    if not run.frame or grid or "x" in truth or not {"lat", "lon"} <= truth.keys():
        return truth
    high = "alt" in truth and any(sensor.spatial for _, sensor in run.sensors)
    position = run.frame.place(*(truth[key] for key in ("lat", "lon", "alt")[: 2 + high])).position
    rest = {key: cells for key, cells in truth.items() if key not in ("lat", "lon", "alt")}
    return take(
        rest | dict(zip("xyz", position.T, strict=False)), np.isfinite(position).all(axis=1)
    )


def _named(truth: Columns) -> Columns:
    if "t" not in truth:
        raise TrackerError("the truth should have the time in a column 't'")
    names = np.asarray(truth.get("id", np.ones(len(truth["t"]), int))).astype(str)
    names = np.array([label_text("id", name) for name in names], str)
    return tidy(truth | {"name": names}, [axis for axis in "xy" if axis in truth])


def for_learning(config: Config, segments: Sequence[Segment]) -> list[Segment]:
    """What is not held out, in memory, and cut down to what a search can afford."""
    kept = [segment for segment in segments if segment.cut > segment.measurements[0].t]
    kept.sort(
        key=lambda segment: len(segment.measurements)
    )  # the short leave their share to the long
    learning, room = [], MOST_MEASUREMENTS
    for number, segment in enumerate(kept):
        measurements, end = _thinned(config, segment, room // (len(kept) - number))
        truth = segment.truth and take(segment.truth, segment.truth["t"] < end)
        if truth is None or segment.start == -math.inf or (truth["t"] >= segment.start).any():
            learning.append(replace(segment, measurements=measurements, truth=truth, cut=math.inf))
            room -= len(measurements)
    if not learning:
        raise TrackerError("nothing is left to learn from: lower --hold-out or --skip")
    return learning


def recalibrated(segment: Segment, old: Config, new: Config) -> Segment:
    """A segment that was read with one config, as if read with the bias and scale of another."""
    lines = {}
    for name, was in old.sensors.items():
        now = new.sensors[name]
        if (was.bias, was.scale) != (now.bias, now.scale):
            scale = np.array([[[s.scale.get(c, 1.0)] for c in was.columns] for s in (was, now)])
            bias = np.array([[[s.bias.get(c, 0.0)] for c in was.columns] for s in (was, now)])
            lines[name] = scale[0] / scale[1], (bias[0] - bias[1]) / scale[1]

    def corrected(m: Measurement) -> Measurement:
        if m.sensor not in lines:
            return m
        gain, offset = lines[m.sensor]
        return replace(m, values=m.values * gain + offset)

    return (
        replace(segment, measurements=list(map(corrected, segment.measurements)))
        if lines
        else segment
    )


def _thinned(config: Config, segment: Segment, most: int) -> tuple[list[Measurement], float]:
    """The first measurements, and the time at which they end.

    Odometry is held, so a repeat of it matters only where an estimate is about to be scored, or
    where the reading before would go stale.
    """
    scored = segment.truth["t"].tolist() if segment.truth else []
    kept: list[Measurement] = []
    held: dict[tuple[str, object], tuple[bytes, float]] = {}
    repeat = None
    for measurement in segment.measurements:
        t = measurement.t
        if repeat and bisect_left(scored, repeat.t) < bisect_left(scored, t):
            kept.append(repeat)
        if t >= segment.cut or len(kept) >= max(most, 1):
            return kept, t
        repeat = None
        if isinstance(sensor := config.sensors[measurement.sensor], Odometry):
            key, control = (measurement.sensor, measurement.target), measurement.values.tobytes()
            last, heard = held.get(key, (None, t))
            if last == control and t - heard < (sensor.timeout or SHORTEST_TIMEOUT) / 2:
                repeat = measurement
                continue
            held[key] = control, t
        kept.append(measurement)
    return kept, math.inf
