"""A tracker's clock: which times to believe.

A time from `late_window` behind the newest to `max_gap` ahead of it is believed. Any other is held
aside, and is forgotten as soon as a believable message arrives. Held messages move the clock only
when there are `AGREEING` of them, they agree with each other, and the sensors that were keeping
time have either joined them or stayed silent for `max_gap`.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto

from tracker.engine.state import pack_measurement, unpack_measurement
from tracker.errors import Refusal
from tracker.estimators.base import State, TrackerSettings
from tracker.models.sensors.base import Measurement

AGREEING = 3
MOST_HELD = 1000
SLOW = 3600.0
"""Seconds. Held messages further apart than this agree only if they keep a pace."""


class Jump(Enum):
    """Why held messages were believed after all."""

    GAP = auto()
    """Time has really moved on."""
    RESTART = auto()
    """The clock has started again."""
    RETRACTION = auto()
    """The newest message was a lone leap ahead, and these follow on from the one before it."""


@dataclass(slots=True, eq=False)
class _Witness:
    """What the clock knows of one sensor."""

    believed: float = -math.inf
    """Its newest believed time."""
    own: float = -math.inf
    """Its newest time that was not ahead of the clock, believed or not."""
    trusted: int = 0
    """How many of its messages have been believed."""
    contradicted: int = 0
    """How often in a row other sensors have carried on while its messages were held."""
    went_back: bool = False
    held: deque[Measurement] = field(default_factory=lambda: deque(maxlen=MOST_HELD))


_FACTS = ("believed", "own", "trusted", "contradicted", "went_back")


class Clock:
    def __init__(self, settings: TrackerSettings) -> None:
        self._window, self._max_gap = settings.late_window, settings.max_gap
        self.newest = -math.inf
        self.previous = -math.inf
        """The newest time but one."""
        self._witnesses: dict[str, _Witness] = {}
        self._holding = False

    def believable(self, t: float) -> bool:
        """If so, call `believe` once the measurement is fused. If not, call `hold`."""
        newest = self.newest
        # The slack keeps a message that is exactly a window late from hanging on rounding.
        return -self._window - 1e-6 <= t - newest <= self._max_gap + 1e-6 or newest == -math.inf

    def believe(self, measurement: Measurement) -> None:
        """Take a measurement's time."""
        if self._holding:
            self._forget_held()
        t = measurement.t
        if t >= self.newest:
            self.previous, self.newest = self.newest, t
        elif t > self.previous:
            self.previous = t
        witness = self._witnesses.get(measurement.sensor)
        if witness is None:
            witness = self._witnesses[measurement.sensor] = _Witness()
        if t > witness.believed:
            witness.believed = witness.own = t
        witness.trusted += 1
        witness.contradicted = 0

    def hold(self, measurement: Measurement) -> tuple[Jump, list[Measurement]]:
        """Hold an unbelievable measurement. Raises `Refusal` unless it confirms a jump.

        Returns the kind of jump and the measurements, now believed, that showed it.
        """
        t, ahead = measurement.t, measurement.t > self.newest
        witness = self._witnesses.setdefault(measurement.sensor, _Witness())
        held, self._holding = witness.held, True
        if not (held and (held[-1].t, held[-1].seq) == (t, measurement.seq)):  # not a retry
            if held and not self._follows(held, t):
                held.clear()
            if not held:
                witness.went_back = t < witness.own - self._window
            held.append(measurement)
            if not ahead and not witness.went_back:
                witness.own = max(witness.own, t)
        allies = [w for w in self._witnesses.values() if w.held and self._near(w.held[-1].t, t)]
        evidence = sorted((m for w in allies for m in w.held), key=order)
        if len(evidence) >= AGREEING and (jump := self._verdict(ahead, allies, evidence)):
            self._jump(jump, evidence)
            return jump, evidence
        if ahead:
            raise Refusal(
                "held",
                f"t = {t} is {t - self.newest:.6g} s ahead, more than max_gap "
                f"({self._max_gap:g} s); it is held until more messages agree. "
                "If such silences are usual, raise max_gap",
            )
        raise Refusal(
            "late",
            f"t = {t} is {self.newest - t:.6g} s behind, more than late_window "
            f"({self._window:g} s)",
        )

    def snapshot(self) -> State:
        witnesses = {
            name: {key: getattr(w, key) for key in _FACTS}
            | {"held": [*map(pack_measurement, w.held)]}
            for name, w in self._witnesses.items()
        }
        return {"newest": self.newest, "previous": self.previous, "witnesses": witnesses}

    def restore(self, state: State) -> None:
        self.newest, self.previous = state["newest"], state["previous"]
        self._witnesses = {}
        for name, saved in state["witnesses"].items():
            witness = self._witnesses[name] = _Witness(*(saved[key] for key in _FACTS))
            witness.held.extend(map(unpack_measurement, saved["held"]))
        self._holding = any(witness.held for witness in self._witnesses.values())

    def _forget_held(self) -> None:
        for witness in self._witnesses.values():
            witness.contradicted += bool(witness.held)
            witness.held.clear()
        self._holding = False

    def _near(self, t: float, other: float) -> bool:
        return abs(t - other) <= self._max_gap and (t > self.newest) == (other > self.newest)

    def _follows(self, held: deque[Measurement], t: float) -> bool:
        """Whether `t` continues a sensor's held times: closely, or at a believable slow pace."""
        last = held[-1].t
        if self._near(last, t):
            return t - last >= -self._window
        pace = last - held[-2].t if len(held) > 1 else math.inf
        same_side = (t > self.newest) == (last > self.newest)
        return same_side and 0 < t - last <= max(SLOW, 10 * pace)

    def _verdict(
        self, ahead: bool, allies: list[_Witness], evidence: list[Measurement]
    ) -> Jump | None:
        first, last = evidence[0].t, evidence[-1].t
        if not ahead and self.newest - self.previous > self._window and first >= self.previous:
            # A slow sensor's messages are all leaps. This one is wild if its own sensor has come
            # back, or is a stranger that has said nothing since.
            leaper = max(self._witnesses.values(), key=lambda witness: witness.believed)
            if leaper in allies or (leaper.trusted == 1 and last - first >= max(self._window, 1)):
                return Jump.RETRACTION
        credible = [w for w in allies if w.contradicted < AGREEING and (ahead or w.went_back)]
        others = any(
            w.believed >= self.newest - self._max_gap and w not in allies
            for w in self._witnesses.values()
        )
        if not credible or (others and last - first < self._max_gap):
            return None
        return Jump.GAP if ahead else Jump.RESTART

    def _jump(self, jump: Jump, evidence: list[Measurement]) -> None:
        self._forget_held()
        if jump is Jump.RESTART:
            self._witnesses.clear()
            self.newest = self.previous = -math.inf
        elif jump is Jump.RETRACTION:
            self.newest = self.previous
            for witness in self._witnesses.values():
                witness.believed = witness.own = min(witness.believed, self.previous)
        for measurement in evidence:
            self.believe(measurement)


def order(measurement: Measurement) -> tuple[float, str, int]:
    """The key by which measurements are fused."""
    return measurement.t, measurement.sensor, measurement.seq or 0
