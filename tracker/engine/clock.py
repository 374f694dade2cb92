"""A tracker's clock: which times to believe.

A time from `late_window` behind the newest to `max_gap` ahead of it is believed, and further ahead
once such silences have shown a pace. Any other is held aside, and is forgotten as soon as a
believable message arrives. Held messages move the clock in three cases:

- `AGREEING` of them agree, and those that kept time have joined them or fallen silent.
- One falls in the stretch that another sensor has just leapt, and its own sensor was keeping time.
- More sensors agree with them than with the clock.

In the last two, the sensors that were ahead become suspects, and are believed only when they are
near the rest again.
"""

import math
from collections import deque
from collections.abc import Callable, Collection
from enum import Enum, auto
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from tracker.arrays import Records, Vector
from tracker.engine.snapshot import pack_measurement, unpack_measurement
from tracker.errors import Refusal
from tracker.estimators.base import State, TrackerSettings
from tracker.estimators.roster import PACES
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.readings.measurement import Measurement

AGREEING = 3
MOST_HELD = 1000
RETRACTABLE = 32
"""The most messages that are taken back."""
SLOW = 3600.0
"""Seconds. Held messages further apart than this agree only if they keep a pace."""
SLACK = 1e-6
"""Keeps a message that is exactly a window late from hanging on rounding."""

SENSOR_CLOCK = np.dtype(
    [
        ("believed", np.float64),  # its newest believed time
        ("own", np.float64),  # its newest time that was not ahead of the clock, believed or not
        ("interval", np.float64),  # between its last two believed times
        ("trusted", np.int64),  # how many of its messages have been believed
        ("joined", np.int64),  # how many of all the sensors' had been, before its first
        ("astray", np.int64),  # how many have been held since the last that was believed
        ("contradicted", np.int64),  # how often in that time the others have carried on
        ("went_back", np.int64),
        ("suspect", np.int64),
    ]
)


class Jump(Enum):
    """Why held messages were believed after all."""

    GAP = auto()
    """Time has really moved on."""
    RESTART = auto()
    """The clock has started again."""
    RETRACTION = auto()
    """The newest messages were ahead of their time, and these follow on from those before."""


class Ruling(NamedTuple):
    jump: Jump
    evidence: list[Measurement]
    """The held measurements, which are now believed."""
    back_to: float
    """Of a retraction: what is later than this is taken back."""


class Leap(NamedTuple):
    """The last time that the clock moved on by more than a window, as it does at first."""

    start: float = -math.inf
    end: float = math.inf
    believed: int = 0
    """How many messages were, before it."""
    in_character: bool = True
    """Whether it was a step of its sensor's usual length."""


class Clock(Bundle):
    """Routines handle the times that are believed, and these methods those that are held."""

    newest: float
    previous: float
    """The newest time but one."""
    window: float
    max_gap: float
    holding: bool
    sensors: Annotated[Records, SENSOR_CLOCK, 1]
    """By the rank of the name."""
    leap: Vector
    """The fields of a `Leap`."""
    silences: Vector
    """The last two that were longer than `max_gap`, and when the second ended."""
    outruns: Callable[[int, float], int]
    """Whether a suspect's time is ahead of the sensors that keep time."""
    forget_held: Callable[[], None]

    def __init__(self, settings: TrackerSettings, sensors: list[str]) -> None:
        super().__init__(window=settings.late_window, max_gap=settings.max_gap)
        self.ranks = {name: rank for rank, name in enumerate(sorted(sensors))}
        self.assign(outruns=Clock._outruns, forget_held=Clock._forget_held)
        self.leap, self.silences = np.zeros(len(Leap._fields)), np.zeros(3)
        self.sensors = np.zeros(len(sensors), SENSOR_CLOCK)
        self.clear()

    def clear(self) -> None:
        self.newest = self.previous = -math.inf
        self.holding, self.sensors[:] = False, 0
        self.sensors["believed"] = self.sensors["own"] = -math.inf
        self._held = [deque[Measurement](maxlen=MOST_HELD) for _ in self.ranks]
        self._strays = [deque[tuple[float, float]](maxlen=16) for _ in self.ranks]
        """By sensor: its last times that were held, each with how far ahead of the clock it was."""
        self.leap[:], self.silences[:] = Leap(), (0.0, 0.0, -math.inf)

    @property
    def _leap(self) -> Leap:
        start, end, believed, in_character = self.leap.tolist()
        return Leap(start, end, int(believed), bool(in_character))

    def _outruns(self, rank: int, t: float) -> int:
        return t - self._kept_time() > self._tolerance()

    def hold(self, measurement: Measurement) -> Ruling:
        """Hold an unbelievable measurement. Raises `Refusal` unless it confirms a jump."""
        t, rank = measurement.t, self.ranks[measurement.sensor]
        self._note(measurement, rank)
        allies = [k for k, held in enumerate(self._held) if held and self._near(held[-1].t, t)]
        evidence = sorted((m for k in allies for m in self._held[k]), key=order)
        jump, back_to = self._challenge(rank, t), self._leap.start
        if not jump and len(evidence) >= AGREEING:
            jump, back_to = self._agreement(t > self.newest, allies, evidence), self.previous
        if not jump:
            raise self._refusal(rank, t)
        self._forget_held()
        if jump is Jump.RESTART:
            self.clear()
        elif jump is Jump.RETRACTION:
            self.newest = self.previous = back_to
            self.leap[:] = Leap(back_to, back_to, self._count())
            for key in ("believed", "own"):
                self.sensors[key] = np.minimum(self.sensors["believed"], back_to)
        for believed in evidence:
            believe(self, self.ranks[believed.sensor], believed.t)
        return Ruling(jump, evidence, back_to)

    def suspects(self, sensor: str) -> bool:
        return bool(self.sensors[self.ranks[sensor]]["suspect"])

    def offsets(self) -> dict[str, float]:
        """The sensors that are steadily out of step, and the seconds by which each is ahead."""
        found = {name: self._offset(rank) for name, rank in self.ranks.items()}
        return {name: offset for name, offset in found.items() if offset is not None}

    def snapshot(self) -> State:
        sensors = {
            name: dict(zip(SENSOR_CLOCK.names or (), self.sensors[k].item(), strict=True))
            | {"held": [*map(pack_measurement, self._held[k])], "strays": [*self._strays[k]]}
            for name, k in self.ranks.items()
        }
        times = {"newest": self.newest, "previous": self.previous}
        return times | {
            "witnesses": sensors,
            "leap": self._leap,
            "silences": self.silences.tolist(),
        }

    def restore(self, state: State) -> None:
        """What format 1 of the snapshot lacks stays as in a new clock."""
        self.clear()
        self.newest, self.previous = state["newest"], state["previous"]
        self.leap[:] = Leap(*state.get("leap", ()))
        self.silences[:] = state.get("silences", self.silences)
        for name, saved in state["witnesses"].items():
            k = self.ranks[name]
            self.sensors[k] = tuple(saved.get(key, 0) for key in SENSOR_CLOCK.names or ())
            self._held[k].extend(map(unpack_measurement, saved["held"]))
            self._strays[k].extend(map(tuple, saved.get("strays", ())))
        self.holding = any(self._held)

    def handed_over(self, sensors: Collection[str]) -> State:
        """A snapshot with only these sensors."""
        state = self.snapshot()
        return state | {"witnesses": {n: w for n, w in state["witnesses"].items() if n in sensors}}

    def _count(self) -> int:
        return int(self.sensors["trusted"].sum())

    def _kept_time(self) -> float:
        """The newest time of the sensors that are not suspects."""
        return float(self.sensors["own"][self.sensors["suspect"] == 0].max(initial=-math.inf))

    def _tolerance(self) -> float:
        """How far a right clock may seem to be from those sensors', which tell it only so often."""
        intervals = self.sensors["interval"][self.sensors["suspect"] == 0]
        return self.window + min(intervals[intervals > 0].tolist(), default=0.0)

    def _note(self, measurement: Measurement, rank: int) -> None:
        t = measurement.t
        witness = self.sensors[rank]
        held = self._held[rank]
        strays = self._strays[rank]
        self.holding = True
        if held and (held[-1].t, held[-1].seq) == (t, measurement.seq):  # a retry
            return
        if held and not self._follows(held, t):
            held.clear()
        if not held:
            witness["went_back"] = t < witness["own"] - self.window
        if not witness["astray"]:
            strays.clear()
        held.append(measurement)
        strays.append(
            (t, t - (max(self._kept_time(), -1e300) if witness["suspect"] else self.newest))
        )
        witness["astray"] += 1
        if t <= self.newest and not witness["went_back"]:
            witness["own"] = max(witness["own"], t)

    def _forget_held(self) -> None:
        if self.holding:
            self.sensors["contradicted"] += [bool(held) for held in self._held]
            for held in self._held:
                held.clear()
            self.holding = False

    def _near(self, t: float, other: float) -> bool:
        return abs(t - other) <= self.max_gap and (t > self.newest) == (other > self.newest)

    def _follows(self, held: deque[Measurement], t: float) -> bool:
        """Whether `t` continues a sensor's held times: closely, or at a believable slow pace."""
        last = held[-1].t
        if self._near(last, t):
            return t - last >= -self.window
        pace = last - held[-2].t if len(held) > 1 else math.inf
        same_side = (t > self.newest) == (last > self.newest)
        return same_side and 0 < t - last <= max(SLOW, 10 * pace)

    def _offset(self, rank: int) -> float | None:
        """The clock is never ahead of the present, so the least difference is the truest."""
        witness, strays = self.sensors[rank], self._strays[rank]
        if min(witness["astray"], witness["contradicted"] + 1) < AGREEING:
            return None
        offsets, tolerance = [offset for _, offset in strays], self._tolerance()
        steady = all(abs(new - old) <= tolerance for old, new in pairwise(offsets[-AGREEING:]))
        return min(o for o in offsets if abs(o - offsets[-1]) <= tolerance) if steady else None

    def _challenge(self, rank: int, t: float) -> Jump | None:
        """Whether this sensor, or most sensors, have the better claim to the clock."""
        sensors, witness, leap = self.sensors, self.sensors[rank], self._leap
        voters = [k for k in range(len(sensors)) if self._votes_with(k, rank)]
        active = sensors["believed"] >= self.newest - self.max_gap
        keepers = np.setdiff1d(np.flatnonzero(active & (sensors["suspect"] == 0)), voters)
        majority = len(voters) > len(keepers) > 0
        if t > self.newest:
            return Jump.GAP if majority and witness["suspect"] else None
        leaders = np.flatnonzero(sensors["believed"] > t + self.window)
        leapt = witness["believed"] <= leap.start <= t + self.window < leap.end
        senior = leap.in_character and (sensors["joined"][leaders] < witness["joined"]).all()
        keeps_time = (
            witness["astray"] == 1 and leap.start - self.max_gap <= witness["believed"] > -math.inf
        )
        lone_junior = len(leaders) == 1 and not senior
        if rank in leaders or not (majority or (leapt and keeps_time and lone_junior)):
            return None
        retractable = leapt and self._count() - leap.believed <= RETRACTABLE
        if retractable or self.newest - t <= self.max_gap:
            sensors["suspect"][leaders] = True
        return Jump.RETRACTION if retractable else None

    def _votes_with(self, k: int, rank: int) -> bool:
        """Whether a sensor is out of step in the same way, and not just catching up."""
        if not self.sensors[k]["astray"]:
            return False
        (t, offset), (other_t, other) = self._strays[rank][-1], self._strays[k][-1]
        agrees = abs(offset - other) <= self._tolerance() and abs(t - other_t) <= self.max_gap
        return agrees and (not self.sensors[k]["trusted"] or self._offset(k) is not None)

    def _agreement(self, ahead: bool, allies: list[int], held: list[Measurement]) -> Jump | None:
        sensors, first, last = self.sensors, held[0].t, held[-1].t
        if not ahead and self.newest - self.previous > self.window and first >= self.previous:
            # A slow sensor's messages are all leaps. This one is wild if its own sensor has come
            # back, or is a stranger that has said nothing since.
            leaper = int(sensors["believed"].argmax())
            stranger = sensors[leaper]["trusted"] == 1 and last - first >= max(self.window, 1)
            if leaper in allies or stranger:
                return Jump.RETRACTION
        unopposed = (sensors["contradicted"] < AGREEING) | (sensors["suspect"] > 0)
        credible = (unopposed & (ahead | (sensors["went_back"] > 0)))[allies].any()
        others = np.delete(sensors["believed"] >= self.newest - self.max_gap, allies).any()
        if not credible or (others and last - first < self.max_gap):
            return None
        return Jump.GAP if ahead else Jump.RESTART

    def _refusal(self, rank: int, t: float) -> Refusal:
        offset, ahead = self._offset(rank), t - self.newest
        cure = f"; if its clock is off, set its clock_offset = {offset:.3f}" if offset else ""
        if self.sensors[rank]["suspect"] and ahead >= -self.window:
            return Refusal("held", f"t = {t} is ahead of the sensors that keep time{cure}")
        if ahead < 0:
            text = f"{-ahead:.6g} s behind, more than late_window ({self.window:g} s)"
            return Refusal("late", f"t = {t} is {text}{cure}")
        cure = (
            cure
            or ". If such silences are usual, raise max_gap; if t is not in seconds, convert it"
        )
        text = f"{ahead:.6g} s ahead, more than max_gap ({self.max_gap:g} s)"
        return Refusal("held", f"t = {t} is {text}; it is held until more messages agree{cure}")


@routine
def believable(clock: Clock, rank: int, t: float) -> bool:
    """If so, call `believe` once the measurement is fused. If not, call `Clock.hold`."""
    if clock.newest == -math.inf:
        return True
    if clock.sensors[rank]["suspect"] and clock.outruns(rank, t):
        return False
    pace = min(clock.silences[0], clock.silences[1])
    pace = pace if clock.newest - clock.silences[2] <= pace else 0.0
    return -clock.window - SLACK <= t - clock.newest <= max(clock.max_gap, PACES * pace) + SLACK


@routine
def believe(clock: Clock, rank: int, t: float) -> None:
    if clock.holding:
        clock.forget_held()
    witness, step, leap, count = clock.sensors[rank], t - clock.newest, clock.leap, 0
    first = clock.newest == -math.inf
    for other in range(len(clock.sensors) if step > clock.window or not witness["trusted"] else 0):
        count += clock.sensors[other]["trusted"]
    if step > clock.window and not first:
        usual = t - witness["believed"] <= 1.5 * witness["interval"] + clock.window
        leap[0], leap[1], leap[2], leap[3] = (
            clock.newest,
            t,
            count,
            witness["trusted"] == 1 or usual,
        )
    if step > clock.max_gap and not first:
        clock.silences[0], clock.silences[1], clock.silences[2] = clock.silences[1], step, t
    witness["joined"], witness["suspect"] = witness["joined"] if witness["trusted"] else count, 0
    if t >= clock.newest:
        clock.previous, clock.newest = clock.newest, t
    elif t > clock.previous:
        clock.previous = t
    if t > witness["believed"]:
        witness["interval"] = t - witness["believed"] if witness["believed"] > -math.inf else 0.0
        witness["believed"] = witness["own"] = t
    witness["trusted"] += 1
    witness["contradicted"] = witness["astray"] = 0


def order(measurement: Measurement) -> tuple[float, str, int]:
    """The key by which measurements are fused."""
    return measurement.t, measurement.sensor, measurement.seq or 0
