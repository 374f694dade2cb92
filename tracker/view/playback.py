"""A recording, as the page sees it: replayed and smoothed once, then looked up by time."""

import math
import uuid
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.engine import Engine
from tracker.engine.scene import layout, scene
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.events.lookout import Event
from tracker.messages import Estimate, decode, encode
from tracker.offline.replay import BLOCK, Counts, steps
from tracker.offline.results import join, refuse_empty
from tracker.offline.rows import tabulate
from tracker.offline.smooth import smooth_parts
from tracker.storage.recordings import Recording
from tracker.view.archive import Archive
from tracker.view.frames import MOST_EVENTS, Frame

SCENE_BYTES = 100_000_000
"""Past this, scenes are kept further apart. Tracks are always kept at every step."""
SCENE_SPACING = 0.099

Key = tuple[str, int]
"""A tracker's name and a run."""


class Playback:
    """A `Source`."""

    done = 1.0

    def __init__(self, recording: Recording, progress: Progress = no_progress) -> None:
        self._scenes = _Scenes()
        self._live: dict[Key, Archive] = {}
        self._smoothed: dict[Key, Archive] = {}
        self._layout: Frame = {}
        self._answers = defaultdict[int, _Answers](_Answers)
        """By run."""
        for later in map(layout, recording.configs):  # with all that any reload brought
            both = {key: self._layout.get(key, {}) | later[key] for key in ("trackers", "geometry")}
            self._layout = later | both
        engine = Engine(recording.config, live=recording.live)
        if recording.snapshot is not None:
            engine.restore(recording.snapshot)
        # The smoother counts runs from 1, and a log may begin in a later one.
        earlier = {name: tracker.run - 1 for name, tracker in engine.trackers.items()}
        counts = self._replay(recording, engine, lambda done: progress(done / 2))
        try:
            self._smooth(recording, earlier, lambda done: progress((1 + done) / 2))
        except TrackerError as error:
            recording.warn(f"there are no smoothed tracks to show: {error}")
        self._layout |= {
            "id": uuid.uuid4().hex,
            "title": Path(str(recording.path)).resolve().name,
            "runs": _spans(self._live),
            "trouble": [found._asdict() for found in counts.trouble],
        }

    def layout(self) -> Frame:
        """With `runs`: the stretches of time that the slider can cover, and any `trouble`."""
        return self._layout

    def frame(self, query: Mapping[str, str]) -> Frame:
        """The moment `t` of a `run`. Each tracker has `smoothed` tracks and the run's `bounds`.

        With `step`, it is so many messages later or earlier. The frame's `t` says when that is.
        """
        first = self._layout["runs"][0]
        run, t = int(query.get("run", first["run"])), float(query.get("t", first["start"]))
        if not math.isfinite(t):
            raise ValueError(t)
        if step := int(query.get("step", 0)):
            t = self._stepped(run, t, step)
        trackers = {}
        for name in self._layout["trackers"]:
            trackers[name] = part = {"t": t, "run": run, "tracks": {}, "trail": {}}
            if live := self._live.get((name, run)):
                part |= live.at(t) | {"kind": live.kind, "bounds": live.bounds}
            if smoothed := self._smoothed.get((name, run)):
                part["smoothed"] = smoothed.at(t)
        return {
            "layout": self._layout["id"],
            "t": t,
            "trackers": trackers,
            "scene": self._scenes.at(run, t),
        } | self._answers.get(run, _Answers()).at(t)

    def _stepped(self, run: int, t: float, step: int) -> float:
        near = [np.zeros(0)]
        for times in (archive.times for (_, r), archive in self._live.items() if r == run):
            if step > 0:
                near.append(times[np.searchsorted(times, t, "right") :][:step])
            else:
                near.append(times[: np.searchsorted(times, t)][step:])
        times = np.unique(np.concatenate(near))[:: np.sign(step)][: abs(step)]
        return float(times[-1]) if len(times) else t

    def _replay(self, recording: Recording, engine: Engine, progress: Progress) -> Counts:
        gathered, counts = defaultdict[Key, _Rows](_Rows), Counts()
        events: list[Event] = []
        for estimates in steps(recording, engine, progress, counts, events=events):
            for name, estimate in estimates.items():
                gathered[name, estimate["run"]].add(name, estimate)
            if estimates:
                self._scenes.offer(estimate["run"], estimate["t"], engine)
                if events or estimate["run"] not in self._answers:
                    self._answers[estimate["run"]].add(estimate["t"], events, engine)
                    events.clear()
        if not gathered:
            refuse_empty(recording, counts.examples)
        for key, rows in gathered.items():
            idle = self._layout["trackers"][key[0]]["idle"]
            self._live[key] = Archive(rows.table(), np.array(rows.times), idle)
        return counts

    def _smooth(self, recording: Recording, earlier: dict[str, int], progress: Progress) -> None:
        blocks = defaultdict[Key, list[Columns]](list)
        for part in smooth_parts(recording, progress=progress):
            blocks[part.tracker, part.run.number + earlier.get(part.tracker, 0)].extend(
                part.blocks()
            )
        for key in blocks.keys() & self._live.keys():
            idle = self._layout["trackers"][key[0]]["idle"]
            self._smoothed[key] = Archive(join(blocks[key]), self._live[key].times, idle)


@dataclass
class _Rows:
    """Estimates on their way into arrays."""

    times: "array[float]" = field(default_factory=lambda: array("d"))
    blocks: list[Columns] = field(default_factory=list)
    waiting: list[tuple[str, Estimate]] = field(default_factory=list)
    size: int = 0

    def add(self, tracker: str, estimate: Estimate) -> None:
        if self.size >= BLOCK:
            self.blocks.append(tabulate(self.waiting))
            self.waiting, self.size = [], 0
        self.times.append(estimate["t"])
        self.waiting.append((tracker, estimate))
        self.size += len(estimate["id"]) or 1

    def table(self) -> Columns:
        return join([*self.blocks, tabulate(self.waiting)])


class _Answers:
    """One run's events and counts, by the time at which the live filter became sure of them."""

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._moments: list[tuple[float, int, bytes]] = []
        """A time, the number of events by then, and the counts."""

    def add(self, t: float, events: list[Event], engine: Engine) -> None:
        self._events += events
        counts = {
            name: one.lookout.counts() for name, one in engine.trackers.items() if one.watched
        }
        t = max(t, self._moments[-1][0]) if self._moments else t
        self._moments.append((t, len(self._events), encode(counts)))

    def at(self, t: float) -> Frame:
        passed = bisect_right(self._moments, t, key=itemgetter(0))
        _, end, counts = self._moments[passed - 1] if passed else (t, 0, encode({}))
        return {"events": self._events[max(end - MOST_EVENTS, 0) : end], "counts": decode(counts)}


class _Scenes:
    """Scenes by run and time, in bounded memory."""

    def __init__(self) -> None:
        self._kept: list[tuple[int, float, bytes]] = []
        self._spacing, self._bytes = SCENE_SPACING, 0
        self._moments: Floats | None = None

    def offer(self, run: int, t: float, engine: Engine) -> None:
        kept = self._kept
        if kept and kept[-1][:2] == (run, t):  # another sensor has reported at the same time
            self._bytes -= len(kept.pop()[2])
        elif kept and kept[-1][0] == run and abs(t - kept[-1][1]) < self._spacing:
            return
        kept.append((run, t, encode(scene(engine))))
        self._bytes += len(kept[-1][2])
        if self._bytes > SCENE_BYTES and len(kept) > 2:
            del kept[1::2]
            self._bytes = sum(len(packed) for _, _, packed in kept)
            self._spacing = 0.99 * float(np.median(abs(np.diff([t for _, t, _ in kept]))))

    def at(self, run: int, t: float) -> Frame:
        """The last scene at or before `t`. No more may be offered after this."""
        if self._moments is None:
            self._moments = np.array([moment[:2] for moment in self._kept]).T
        runs, times = self._moments
        passed = np.where((runs == run) & (times <= t), times, -math.inf)
        if passed.max() == -math.inf:
            return {"sensors": {}, "pictures": {}}
        return decode(self._kept[int(passed.argmax())][2])


def _spans(archives: Mapping[Key, Archive]) -> list[Frame]:
    """Each run's time. Trackers whose clocks never meet get a stretch each."""
    spans: list[Frame] = []
    for run, start, end in sorted(
        (r, *a.times[[0, -1]].tolist()) for (_, r), a in archives.items()
    ):
        if spans and spans[-1]["run"] == run and start <= spans[-1]["end"]:
            spans[-1]["end"] = max(spans[-1]["end"], end)
        else:
            spans.append({"run": run, "start": start, "end": end})
    return spans
