"""Runs beside their truth: those of a sample, or whole recordings with a part that is held out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config
from tracker.engine.runs import Run, split_runs
from tracker.errors import TrackerError
from tracker.offline.learning.sample import Sample
from tracker.offline.metrics.score import SAME_TIME, take, tidy
from tracker.readings.labels import label_text
from tracker.storage.recordings import Recording


class Segment(NamedTuple):
    """One run of one recording."""

    run: Run
    truth: Columns | None
    """Tidy, with each id as it was written in `name`."""
    start: float
    """The time from which errors count."""
    cut: float = math.inf
    """The time from which it is held out."""


class Truths:
    """A table for each recording, or none at all. The first `skip` seconds of each do not count."""

    def __init__(self, tables: Sequence[Columns], tracker: str, skip: float) -> None:
        self._tables, self._tracker, self._skip = [*map(_named, tables)], tracker, skip

    def of_recordings(
        self, config: Config, recordings: Sequence[Recording], hold_out: float
    ) -> list[Segment]:
        """The share `hold_out` is that of the last recordings if it amounts to one or more, and
        otherwise the end of each."""
        whole, segments = int(hold_out * len(recordings) + 1e-9), []
        for source, recording in enumerate(recordings):
            runs = [*split_runs(config, self._tracker, recording.messages(), live=recording.live)]
            found = [s for run in runs if (s := self._beside(config, run, source, len(runs) == 1))]
            if not found:
                fault = (
                    "no time in common with its truth"
                    if runs
                    else f"no messages for {self._tracker!r}"
                )
                raise TrackerError(f"input {source + 1} has {fault}")
            for segment in found:
                cut = -math.inf if source >= len(recordings) - whole else math.inf
                if hold_out and not whole:
                    cut = segment.run[int(len(segment.run) * (1 - hold_out) - 0.5)].t
                segments.append(segment._replace(cut=cut))
        return segments

    def of_sample(self, config: Config, sample: Sample) -> list[Segment]:
        read, segments = sample.read(config), []
        sources = [window.source for window, _ in read]
        for window, run in read:
            segment = self._beside(config, run, window.source, sources.count(window.source) == 1)
            if segment and segment.truth:
                truth = take(segment.truth, segment.truth["t"] < window.until)
                if segment.start == -math.inf or (truth["t"] >= segment.start).any():
                    segments.append(segment._replace(truth=truth))
        if not segments:
            raise TrackerError("nothing is left to learn from: lower --hold-out or --skip")
        return segments

    def _beside(self, config: Config, run: Run, source: int, alone: bool) -> Segment | None:
        truth = self._tables[source] if self._tables else None
        if truth is None or not len(truth["t"]):
            return Segment(run, truth, -math.inf)
        during = (truth["t"] >= run[0].t - SAME_TIME) & (truth["t"] <= run[-1].t + SAME_TIME)
        placed = _in_frame(truth if alone else take(truth, during), run, config, self._tracker)
        return Segment(run, placed, truth["t"][0] + self._skip) if during.any() else None


def _in_frame(truth: Columns, run: Run, config: Config, tracker: str) -> Columns:
    """A truth in degrees as the run's filters count position. A grid has axes of its own."""
    grid = config.trackers[tracker].estimator == "grid"
    if not run.frame or grid or "x" in truth or not {"lat", "lon"} <= truth.keys():
        return truth
    high = "alt" in truth and any(config.sensors[name].spatial for name in run.ranks)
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
