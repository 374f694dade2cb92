"""The multi-target tracker from Python: building it, growing it, and saving it."""

import math
from collections.abc import Mapping
from itertools import compress

import numpy as np

from tracker.arrays import grown
from tracker.estimators.base import Context, State
from tracker.estimators.kalman.belief import STATED, VARIANCE
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.kalman.state import new_belief
from tracker.estimators.kalman.unnamed import (
    association,
    attributes,
    birth_map,
    clutter_map,
    crossing,
    detection,
    management,
    masks,
    names,
    returns,
    rivals,
)
from tracker.estimators.kalman.unnamed.step import step
from tracker.estimators.kalman.unnamed.tracks import (
    TRACK,
    Attributes,
    DetectionModel,
    Rules,
    Tracks,
)
from tracker.jit import routine
from tracker.jit.buffers import append_words
from tracker.messages import Estimate
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.observer import Observer
from tracker.numerics.neighbours import Tree
from tracker.readings.names import name_texts
from tracker.readings.scan import NAME_EACH, Scan

_DERIVATIVES = "position", "velocity", "acceleration"
_TRACK_WORDS = TRACK.itemsize // 8


class MultiTargetFilter(Tracks):
    def __init__(self, settings: Kalman, context: Context, bindings: Mapping[str, Binding]) -> None:
        super().__init__(settings, context, bindings)
        life, method = settings.life, settings.association.method
        self._ranked = sorted(bindings)
        sensors = [bindings[name].sensor for name in self._ranked]
        self.rules, self.detectors = _rules(settings, context), tuple(map(_detector, sensors))
        self.t, self.records = -math.inf, np.zeros(0, TRACK)
        self.hypotheses, self.tree = Hypotheses(), Tree()
        self.birth_map = birth_map.new_table(wanted=bool(life.zone))
        self.assign(fits=_fits, step=step, estimate=management.estimate)
        self.assign(make_room=_make_room, note_ids=_note_ids)
        self.associate = getattr(association, method)
        if life.zone:
            self.assign(expect_births=birth_map.expect_births, learn_births=birth_map.learn_births)
        if any(sensor.echoes for sensor in sensors):
            self.assign(discount_echoes=detection.discount_echoes)
        self._add_attributes(sensors)
        if self.rules.extent:
            self.assign(update_with_returns=returns.update_with_returns)
        crosses = not any(sensor.locates for sensor in sensors)
        self.crossings = crossing.new_crossings(len(sensors) * crosses)
        if crosses:
            self.rules.detectors = life.detectors
            self.assign(cross=crossing.cross)
            self.crossings.speed = self.belief.prior[VARIANCE, self.velocity].max(initial=0)
        self.visibility = np.zeros((0, len(sensors), 3 + 2 * crosses))
        self.rivals = ()
        self._rows = 0
        if (
            len(self.velocity)
            and not crosses
            and not self.belief.prior[STATED, self.velocity].all()
        ):
            pools = tuple(
                rivals.new_rivals(new_belief(settings, bindings, context.earth)) for _ in sensors
            )
            self.assign(rivals=pools, challenge=rivals.challenge)
        self.no_rivals = [*map(rivals.snapshot, self.rivals)]
        self._add_clutter(sensors)
        if settings.association.join:
            self._add_names()
        self.marks = np.zeros((0, clutter_map.MARKS * (self.screens or self.joins)))
        self.reserve(16, 8)

    def _add_clutter(self, sensors: list[Observer]) -> None:
        clutter, space, earth = self.settings.clutter, self.belief.space, self.context.earth
        if clutter.masks or clutter.cell:
            self.assign(screens=True, masks=masks.new_masks(clutter.masks, sensors, space, earth))
            self.clutter_map = clutter_map.new_map(clutter, len(sensors), space.axes)
            self.assign(screen=clutter_map.screen, is_masked=masks.hides_track)
            self.assign(learn_clutter=clutter_map.learn, bury=clutter_map.bury)
            self.assign(masks_point=masks.hides_detection)

    def _add_names(self) -> None:
        precedence = [self._ranked.index(name) for name in self.context.sensors]
        self.names = names.new_names(precedence, self.settings.idle, not self.settings.fixes_idle)
        self.assign(joins=True, step_named=names.step_named, vouch=names.vouch)
        self.assign(forget_names=names.forget, copy_names=names.copy, inherit_names=names.inherit)
        self.assign(describe_names=names.describe, widen_names=_widen_names)
        self.report.assign(named=True, names=Scan.empty(0))
        self.report.names.naming = NAME_EACH

    def _reserve_names(self, words: int) -> None:
        names.reserve(self.names, len(self.records), words)
        self.report.names.reserve(len(self.records), self.names.texts.shape[1])

    def new_attributes(self, sensors: list[Observer]) -> Attributes:
        return attributes.new_attributes(sensors, self.belief.space.names)

    def _add_attributes(self, sensors: list[Observer]) -> None:
        """Publish `existence` and the attributes between the state's columns and its covariance."""
        found = self.attributes = self.new_attributes(sensors)
        columns, added = self.report.columns, ("existence", *found.columns)
        self.report = self.new_report((*columns, *added), found.names)
        self.entries = np.insert(self.entries, len(columns), [-1] * len(added))
        self.existence_column = len(columns)
        if "score" not in added:
            self.rules.min_score = -math.inf
        if len(found.blank):
            self.assign(fuse_attributes=attributes.fuse, describe=attributes.describe)
        if found.names:
            self.assign(weigh_classes=attributes.weigh_classes)

    def reserve(self, tracks: int, rows: int) -> None:
        """Make room for so many tracks, and for scans of so many rows."""
        belief = self.belief
        most = max(self.rules.candidates, detection.ECHO_NEIGHBOURS, returns.MOST_RETURNS)
        if tracks > len(self.records) or rows > self._rows:
            belief.reserve(tracks + tracks // 4 if tracks > belief.capacity else 0)
            capacity, self._rows = belief.capacity, max(self._rows, rows + rows // 2)
            self.records, self.source = grown(self.records, capacity), np.zeros(capacity, np.int64)
            self.scratch, self.evidence = np.zeros((2, capacity)), np.zeros(self._rows)
            self.visibility, self.holder = grown(self.visibility, capacity), np.full(self._rows, -1)
            self.leader = np.full(self._rows, -1)
            self.readings = np.zeros((belief.shape.measured, self._rows))
            self.attributes.table = grown(self.attributes.table, capacity)
            self.hypotheses.reserve(capacity, self._rows, capacity * self.rules.candidates)
            self.tree.reserve(belief.shape.measured, self._rows, most)
            self.report.reserve(capacity)
            self.marks, self.surplus = grown(self.marks, capacity), np.zeros(self._rows)
            if self.screens:
                self.clutter_map.keys = np.zeros(self._rows, np.int64)
                self.clutter_map.even = np.zeros(self._rows)
            if self.joins:
                self._reserve_names(0)

    def forecast(self, t: float, whole: bool) -> Estimate:
        belief, count, scan = self.belief, self.belief.count, Scan.empty(0)
        records, table = self.records[:count], belief.table[:, :count]
        before = records["id"].copy(), table.copy(), self.numbering.last
        try:
            if t > self.t and count:
                belief.transition.dt[:count] = t - self.t
                belief.predict()
            self.estimate(scan)
        finally:  # a user's model may raise
            records["id"], table[:], self.numbering.last = before
        found = self.report.table()
        shown = records[self.source[: self.report.count]]
        targets = [""] * len(shown)
        targets = name_texts(self.report.names.names[: len(shown)]) if self.joins else targets
        patience = np.where([*map(bool, targets)], self.settings.idle, 0).clip(self.rules.coast)
        kept = ((shown["id"] > 0) & (t - shown["last_t"] <= patience + 1e-9)).tolist()
        found |= {"target": targets, "detection": [-1] * len(kept)}
        return {name: [*compress(cells, kept)] for name, cells in found.items()}

    def forget_ids(self) -> None:
        self.records["id"] = 0

    def ids(self, noted: bool) -> State:
        words = self.noted.words[: self.noted.used // 8]
        return {
            "tracks": (words.view(TRACK) if noted else self.records[: self.belief.count]).copy()
        }

    def keep_ids(self, before: State) -> None:
        """Give each track that lacks one the id of the track in `before` that shares its first
        detection or, failing that, its last."""
        old, tracks = before["tracks"], self.records[: self.belief.count]
        alike = min(len(old), len(tracks))  # most are where they were
        first, unmoved = ["first_t", "first_sensor", "first_row"], tracks[:alike]
        same = (unmoved[first] == old[first][:alike]) & (unmoved["serial"] == old["serial"][:alike])
        same &= (unmoved["id"] == 0) & ~np.isin(old["id"][:alike], tracks["id"])
        unmoved["id"][same] = old["id"][:alike][same]
        old = old[(old["id"] > 0) & ~np.isin(old["id"], tracks["id"])]
        spare = set(old["id"].tolist())
        for end in ("first", "last") if spare else ():
            key = [f"{end}_t", f"{end}_sensor", f"{end}_row"]
            known = dict(zip(old[key].tolist(), old["id"].tolist(), strict=True))
            for i in np.flatnonzero(tracks["id"] == 0):
                if (number := known.get(tracks[key][i].item())) in spare:
                    tracks["id"][i] = number
                    spare.remove(number)

    def counters(self) -> dict[str, int]:
        return {"tracks_turned_away": self.turned_away}

    def snapshot(self) -> State:
        count = self.belief.count
        return {
            "t": self.t,
            "log_likelihood": self.log_likelihood,
            "nis": self.nis.copy(),
            "diverged": self.diverged,
            "belief": self.belief.table[:, :count].copy(),
            "tracks": self.records[:count].copy(),
            "counts": [self.started, self.turned_away],
            "visibility": self.visibility[:count].copy(),
            "attributes": self.attributes.table[:count].copy(),
            "rivals": [*map(rivals.snapshot, self.rivals)],
            "crossings": crossing.snapshot(self.crossings),
            "birth_map": birth_map.snapshot(self.birth_map),
            "detectors": [[d.t, d.births, d.interval, d.pace] for d in self.detectors],
        } | self._optional_parts(count)

    def _optional_parts(self, count: int) -> State:
        parts: State = {"marks": self.marks[:count].copy()} if self.marks.shape[1] else {}
        if self.screens:
            parts["clutter_map"] = clutter_map.snapshot(self.clutter_map, self._ranked)
        if self.joins:
            parts["names"] = names.snapshot(self.names, count, self._ranked)
        return parts

    def restore(self, state: State) -> None:
        self.belief.count = count = len(state["tracks"])
        self.reserve(count, 0)
        self.t, self.log_likelihood, self.nis[:] = state["t"], state["log_likelihood"], state["nis"]
        self.belief.table[:, :count], self.records[:count] = state["belief"], state["tracks"]
        self.started, self.turned_away = state["counts"]
        self.diverged = state.get("diverged", 0)
        self.visibility[:count] = state["visibility"]
        self.attributes.table[:count] = state["attributes"]
        for pool, saved in zip(self.rivals, state["rivals"] or self.no_rivals, strict=True):
            rivals.restore(pool, saved)
        crossing.restore(self.crossings, state["crossings"])
        birth_map.restore(self.birth_map, state["birth_map"])
        for detector, saved in zip(self.detectors, state["detectors"], strict=True):
            detector.t, detector.births, detector.interval, detector.pace = saved
        self.marks[:count] = state.get("marks", 0.0) if self.marks.shape[1] else 0.0
        if self.screens:
            clutter_map.restore(self.clutter_map, self._ranked, state.get("clutter_map"))
        if self.joins:
            names.restore(self.names, count, self._ranked, state.get("names", {}))
            self._reserve_names(0)


def _widen_names(tracks: MultiTargetFilter, scan: Scan) -> None:
    tracks._reserve_names(scan.names.shape[1])


def _make_room(tracks: MultiTargetFilter, scan: Scan, stepping: int) -> None:
    tracks.reserve(tracks.belief.count + 2 * scan.rows * stepping, scan.rows)


@routine
def _note_ids(tracks: Tracks) -> None:
    tracks.noted.used = 0
    append_words(tracks.noted, tracks.records, tracks.belief.count * _TRACK_WORDS)


@routine
def _fits(tracks: Tracks, scan: Scan) -> bool:
    """Each detection may make a branch, and be located beside it for the birth map."""
    room = len(tracks.records) - tracks.belief.count
    return 2 * scan.rows <= room and scan.rows <= len(tracks.evidence)


def _rules(settings: Kalman, context: Context) -> Rules:
    life, pairing = settings.life, settings.association
    plain = "births", "lifetime", "confirm", "hide", "end", "coast", "hits", "tentative"
    return Rules(
        **{name: getattr(life, name) for name in plain},
        misses=-1 if life.misses is None else life.misses,
        onset=life.occlusion / life.lifetime * (life.misses is None),
        wander=np.array([settings.powers.get(key, 0.0) for key in _DERIVATIVES]),
        stated_coast=life.coast,
        stretches="coast" not in life.model_fields_set,
        stretch=1.0,
        zone=life.zone or 0.0,
        min_score=-math.inf if life.min_score is None else life.min_score,
        most=min(context.limits.tracks, 2**62),
        gate=pairing.furthest,
        extent=pairing.extent or 0.0,
        size_gate=pairing.size_gate,
        candidates=pairing.candidates,
        greedy=pairing.method == "greedy",
    )


def _detector(sensor: Observer) -> DetectionModel:
    # Certainties would make a miss, or a stray detection, infinitely costly.
    probability, clutter = min(sensor.detection_probability, 0.9999), max(sensor.clutter, 1e-6)
    model = DetectionModel(probability=probability, clutter=clutter, echoes=sensor.echoes)
    model.t, model.score_row = -math.inf, sensor.columns.index("score") if sensor.score else -1
    if sensor.score:
        model.neutral, model.width = sensor.score.neutral, sensor.score.width
        model.falloff, model.distance_columns = sensor.score.falloff, sensor.distance_columns
    return model
