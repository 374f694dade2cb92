"""All the lines, zones and approaches of one tracker: their events, counts and state."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.estimators.base import State
from tracker.estimators.placement import Placement
from tracker.estimators.report import Report
from tracker.events.approaches import PLATFORM, passing
from tracker.events.boundaries import Boundaries
from tracker.events.following import COLUMNS, SILENCES, Follower, observe, retire
from tracker.events.ledger import APPROACH, KINDS, LEFT, STANDING, Ledger, index_targets, note
from tracker.events.settings import Questions
from tracker.geometry.geodesy import DEPTH
from tracker.jit.routines import link
from tracker.readings.earth import Earth
from tracker.readings.names import name_texts
from tracker.readings.scan import Scan

Event = dict[str, Any]
Locator = Callable[[float], Floats | None]
"""A platform's x, y, z, vx, vy and vz at a time, if they are known."""

LOOKS = 20
"""Approaches are looked for so often in their time, and at least once a second."""
SETTLED = 3
"""The estimates that a target needs before its velocity is believed."""
FIELDS = (
    *("t", "tracker", "id", "target", "event", "name", "direction", "duration"),
    *("other", "other_target", "distance", "time_to", "run", "seq"),
)
"""Of an event."""
_CLOCKS = ("stamp", "t", "interval", "swept", "looked")
_MOTION = ("x", "y", "z", "vx", "vy", "vz")


class Lookout(Follower):
    """A `metre` is so many units of length. `platforms` has to be given a locator for each."""

    def __init__(
        self,
        tracker: str,
        questions: Questions,
        earth: Earth | None,
        metre: float,
        sensors: int,
    ) -> None:
        self.tracker, self.questions, self._earth, self._metre = tracker, questions, earth, metre
        self._shapes = [*questions.lines.values(), *questions.zones.values()]
        self._titles = [f"lines.{n}" for n in questions.lines]
        self._titles += [f"zones.{n}" for n in questions.zones]
        super().__init__(ledger=Ledger(Boundaries(self._shapes)))
        self.rows, self.layouts = np.zeros((2, len(COLUMNS)), np.int64), np.zeros(2, np.int64)
        self.assign(earth=earth or Earth(None, 1.0), poses=np.zeros((sensors, 4)), observe=observe)
        self.assign(prepare=Lookout._prepare, christen=Lookout._christen)
        horizons = [approach.within for approach in questions.approaches.values()]
        self.period = min(min(horizons, default=0.0) / LOOKS, 1.0)
        self._horizon = max(horizons, default=0.0)
        self.assign(look_ahead=Lookout._look_ahead)
        self.platforms: dict[str, Locator] = {}
        self._reports: dict[int, Report] = {}
        self._solid = self._angular = False
        self._names: dict[int, str] = {}
        self._warnings = dict.fromkeys(questions.approaches, 0)
        link(note)
        if horizons:
            import scipy.spatial  # noqa: F401  (now, so that no message waits for it)
        self.start_run(1)
        self._blank = self.snapshot()

    def start_run(self, run: int) -> None:
        """End every target. The counts go on."""
        retire(self, math.inf, math.inf)
        self.ledger.run, self.stamp, self.interval = run, 0, 0.0
        self.t = self.swept = self.looked = math.nan
        self.layouts[:], self.poses[:], self.unplaced = 0, math.nan, False
        self._warned: dict[str, set[tuple[int, int]]] = {n: set() for n in self._warnings}
        self._strides: dict[int, list[float]] = {}
        """By sensor: its time and place when it was last located, and its velocity."""

    def break_path(self, placement: Placement, t: float) -> None:
        """A target was told where it is just after this time. Unless it has had an estimate since,
        its path starts again from the next, and so crosses nothing on the way there."""
        ledger, name = self.ledger, placement.target
        targets = ledger.targets[: ledger.count]
        keys = [key for key, text in self._names.items() if text == name]
        told = targets["key"] >= 0 if name is None else np.isin(targets["key"], keys)
        if placement.states.keys() & {"x", "y"}:
            places = np.flatnonzero(told & (targets["t"] <= t))
            targets["x"][places] = math.nan
            targets["due"][places] = ledger.dues[places] = ledger.standings["pending"][places] = 0

    def take(self) -> list[Event]:
        """The events since the last call, in the order in which they became sure."""
        ledger, names = self.ledger, self._names
        if not ledger.waiting:
            return []
        rows, ledger.waiting = ledger.events[: ledger.waiting].tolist(), 0
        boundaries = [*self.questions.lines, *self.questions.zones]
        approaches = [*self.questions.approaches]
        return [
            {
                "t": t,
                "tracker": self.tracker,
                "id": number,
                "target": names.get(key),
                "event": KINDS[kind],
                "name": (approaches if kind == APPROACH else boundaries)[index],
                "direction": way or None,
                "duration": stay if kind == LEFT else None,
                "other": other or None,
                "other_target": names.get(partner),
                "distance": gap if kind == APPROACH else None,
                "time_to": wait if kind == APPROACH else None,
                "run": run,
                "seq": seq,
            }
            for seq, run, kind, index, way, key, number, partner, other, t, stay, gap, wait in rows
        ]

    def counts(self) -> dict[str, dict[str, dict[str, int]]]:
        lines, zones, _ = self.questions
        totals = self.ledger.totals.tolist()
        return {
            "lines": {
                name: {"to_right": right, "to_left": left}
                for name, (right, left) in zip(lines, totals, strict=False)
            },
            "zones": {
                name: {"entered": entered, "left": left, "inside": entered - left}
                for name, (entered, left) in zip(zones, totals[len(lines) :], strict=True)
            },
            "approaches": {name: {"warnings": total} for name, total in self._warnings.items()},
        }

    def fit(self, report: Report) -> None:
        """Learn the frame of such estimates. Raises `TrackerError` if they can give no answer."""
        angular = "lat" in report.rows and not len(report.position)
        self._solid, self._angular = "z" in report.rows, angular
        for label, shape in zip(self._titles, self._shapes, strict=True):
            if shape.degrees and not (self._earth or angular):
                text = f"the tracker {self.tracker!r} has no place on the Earth"
                raise TrackerError(f"{label}.degrees: {text}; set `origin`, or give points")
        for name in self.questions.approaches if angular else ():
            text = f"the grid {self.tracker!r} counts in degrees, which are no distance"
            raise TrackerError(f"approaches.{name}: {text}; leave it out of `trackers`")

    def locate_sensor(self, rank: int, t: float) -> Floats | None:
        """A `Locator`, from the poses of a sensor's messages."""
        then, *place = self.poses[rank].tolist()
        if math.isnan(then):
            return None
        last = self._strides.setdefault(rank, [then, *place, math.nan, math.nan, math.nan])
        if then > last[0]:
            last[:] = [then, *place, *(np.subtract(place, last[1:4]) / (then - last[0])).tolist()]
        velocity = np.array(last[4:])
        return np.concatenate([place + (t - then) * velocity, velocity])

    def snapshot(self) -> State:
        ledger = self.ledger
        targets = ledger.targets[: ledger.count].copy()
        targets["due"] = 0.0
        return {
            "clocks": [getattr(self, name) for name in _CLOCKS],
            "counts": [ledger.run, ledger.seq],
            "targets": targets,
            "names": [[key, self._names[key]] for key in targets["key"].tolist() if key < 0],
            "poses": self.poses.copy(),
            "strides": [[rank, *stride] for rank, stride in self._strides.items()],
            "boundaries": {
                label: {
                    "totals": ledger.totals[j].tolist(),
                    "standings": ledger.standings[: ledger.count, j].copy(),
                }
                for j, label in enumerate(self._titles)
            },
            "approaches": {n: [self._warnings[n], sorted(w)] for n, w in self._warned.items()},
        }

    def restore(self, state: State | None) -> None:
        """The snapshot may be of other questions. One of the same name keeps its counts."""
        state = state or self._blank
        ledger, count = self.ledger, len(state["targets"])
        ledger.count = ledger.waiting = 0
        self.start_run(0)
        ledger.grow(count)
        ledger.targets[:count], ledger.count = state["targets"], count
        ledger.run, ledger.seq = state["counts"]
        index_targets(ledger)
        self.assign(**dict(zip(_CLOCKS, state["clocks"], strict=True)))
        self._names = dict(state["names"])
        if state["poses"].shape == self.poses.shape:
            self.poses[:] = state["poses"]
            self._strides = {rank: stride for rank, *stride in state["strides"]}
        blank = {"totals": 0, "standings": np.zeros(count, STANDING)}
        for j, label in enumerate(self._titles):
            saved: Any = state["boundaries"].get(label, blank)
            ledger.totals[j], ledger.standings[:count, j] = saved["totals"], saved["standings"]
        for name in self._warnings:
            self._warnings[name], pairs = state["approaches"].get(name, (0, ()))
            self._warned[name] = {(first, second) for first, second in pairs}
        self._place()

    def _prepare(self, report: Report, named: int) -> None:
        self._reports[named] = report  # so that no other can take its address
        self.layouts[named] = report.blank
        self.rows[named] = [report.rows.get(name, -1) for name in COLUMNS]
        self._place()

    def _place(self) -> None:
        ledger, frame = self.ledger, self.earth.frame
        ledger.boundaries.place(frame, self._solid, self._angular, self._metre)
        self.slack = min(ledger.boundaries.margin.tolist(), default=0.0)
        self.unplaced = bool(np.isnan(ledger.boundaries.corners).any())
        ledger.targets["due"] = ledger.dues[:] = 0.0

    def _christen(self, scan: Scan, name: int, key: int) -> None:
        ledger = self.ledger
        if len(self._names) > 2 * len(ledger.targets) + 2 * ledger.waiting:
            events = ledger.events[: ledger.waiting]
            keys = [ledger.targets["key"][: ledger.count], events["key"], events["other_key"]]
            wanted = set(np.concatenate(keys).tolist())
            self._names = {old: text for old, text in self._names.items() if old in wanted}
        (self._names[key],) = name_texts(scan.names[name : name + 1])

    def _look_ahead(self, t: float) -> None:
        ledger = self.ledger
        targets = ledger.targets[: ledger.count]
        states = np.column_stack([targets[name] for name in _MOTION])
        states[:, :3] += (t - targets["t"])[:, None] * states[:, 3:]
        heard = t - targets["seen"] <= np.maximum(SILENCES * targets["pace"], self._horizon)
        present = np.where(targets["key"] < 0, heard, targets["seen"] == self.t)
        present &= (targets["updates"] >= SETTLED) & np.isfinite(states).all(axis=1)
        places = np.flatnonzero(present)
        flat = self.earth.anchored and not self._solid
        diameter = self.earth.constants[DEPTH] * self._metre if flat else math.inf
        keys, here = [*targets["key"][places].tolist(), 0], {0, *targets["key"].tolist()}
        for index, (name, approach) in enumerate(self.questions.approaches.items()):
            platform = self.platforms[approach.platform](t) if approach.platform else None
            if approach.platform and (platform is None or not np.isfinite(platform).all()):
                continue
            if platform is not None and not self._solid:
                platform = platform * (1, 1, 0, 1, 1, 0)
            found = passing(approach, states[places], platform, diameter)
            warned, hidden = self._warned[name], here - {*keys}
            # A pair stays warned of while it is not safe, or one of the two is briefly lost.
            still = {pair for pair in warned if here >= {*pair} and hidden & {*pair}}
            for a, b, distance, time_to, alarming in zip(*(c.tolist() for c in found), strict=True):
                pair = keys[a], keys[b]
                if alarming and pair not in warned:
                    place = note(ledger, int(places[a]), APPROACH, index, t)
                    event = ledger.events[place]
                    event["distance"], event["time_to"] = distance, time_to
                    if b != PLATFORM:
                        event["other_key"], event["other"] = keys[b], targets["id"][places[b]]
                    self._warnings[name] += 1
                if alarming or pair in warned:
                    still.add(pair)
            self._warned[name] = still
