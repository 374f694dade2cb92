"""All the targets of a Kalman tracker: unnamed tracks, and a bank of named targets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.estimators.base import Context, Numbering, Progress, Smoothed, State, no_progress
from tracker.estimators.filter import Filter
from tracker.estimators.kalman.multitarget import new_tracks, smooth_tracks
from tracker.estimators.kalman.named.filter import NamedTargetFilter
from tracker.estimators.kalman.retuning import retuned_bank, retuned_tracks
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.kalman.smoothing.named import SingleTargetSmoother
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.estimators.kalman.upgrade import upgrade
from tracker.estimators.placement import Placement, no_such_target
from tracker.estimators.targets import Innovations, Targets, examples, split_targets, stacked
from tracker.geometry.directions import in_angles
from tracker.messages import Estimate
from tracker.models.sensing.binding import Binding
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans


class KalmanTargets(Targets):
    """Unless `many`, messages that name no target are of a lone one, which the bank holds too."""

    def __init__(
        self, settings: Kalman, context: Context, bindings: Mapping[str, Binding], many: bool
    ) -> None:
        super().__init__(context, many)
        self._settings, self._bindings = settings, bindings
        self._built: dict[str, MultiTargetFilter | NamedTargetFilter] = {}
        self._blank: State = {}
        self._joins = settings.association.join

    @cached_property
    def tracks(self) -> MultiTargetFilter:
        self.unnamed = tracks = new_tracks(self._settings, self.context, self._bindings)
        self.named = tracks if self._joins else self.named
        return self._register("tracks", tracks)

    @cached_property
    def bank(self) -> NamedTargetFilter:
        self.named = bank = NamedTargetFilter(self._settings, self.context, self._bindings)
        self.unnamed = self.unnamed if self.many else bank
        return self._register("bank", bank)

    def new_filter(self, named: bool) -> Filter:
        return self.tracks if self.many and (self._joins or not named) else self.bank

    def warm_up(self, named: bool) -> None:
        self.filter(named)
        context = replace(self.context, numbering=Numbering())
        spare = KalmanTargets(self._settings, context, self._bindings, self.many)
        for example in examples(context):  # a user's model compiles when it is first called
            spare.step(replace(example, target="" if named else None))

    def admit(self, scan: Scan) -> None:
        if not self._joins:
            self.bank.roster.giving_way(scan)

    def forecast(self, t: float, whole: bool = False) -> Estimate:
        heard = (kalman for kalman in self._built.values() if kalman.heard)
        return stacked([in_angles(kalman.forecast(t, whole)) for kalman in heard])

    def place(self, placement: Placement) -> None:
        if self._joins:
            raise Refusal("unknown_target", "association.join takes no place for a target")
        if self.many and placement.target is None:
            raise no_such_target(None)
        self.bank.place(placement)

    def snapshot(self) -> State:
        return {name: kalman.snapshot() for name, kalman in self._built.items() if kalman.heard}

    def restore(self, state: State) -> None:
        for name in state.keys() | self._built.keys():
            kalman = getattr(self, name)
            if name in state or kalman.heard:
                kalman.restore(state.get(name) or self._blank[name])
                kalman.heard = name in state

    def upgrade(self, state: State) -> State:
        return upgrade(state, lambda: self.tracks, lambda: self.bank, self.many)

    def state_layout(self) -> object:
        modes = [(name, motion.names) for name, motion in self._settings.modes.items()]
        return "kalman", self._settings.state_space.names, modes, self.many, self._joins

    def retuned(self, state: State, old: Self) -> State:
        ways: dict[str, Any] = {"tracks": retuned_tracks, "bank": retuned_bank}
        return {n: ways[n](saved, getattr(old, n), getattr(self, n)) for n, saved in state.items()}

    def ids(self, noted: bool = False) -> State:
        built = self._built.items()
        return {name: kalman.ids(noted) for name, kalman in built if kalman.noted.used or not noted}

    def keep_ids(self, *before: State) -> None:
        for kalman in self._built.values():
            kalman.forget_ids()
        for state in before:
            for name, saved in state.items():
                getattr(self, name).keep_ids(saved)

    def smooth(
        self,
        measurements: Sequence[Measurement],
        times: Floats | None = None,
        progress: Progress = no_progress,
    ) -> Iterator[tuple[str | None, Smoothed]]:
        sensors, arguments = self.context.sensors, (self._settings, self.context, self._bindings)
        scans = Scans.of(measurements, sensors)
        whole = [(None, scans, times, progress)]
        for target, heard, wanted, share in (
            whole if self._joins else split_targets(scans, times, progress)
        ):
            if self.many and target is None:
                rows = smooth_tracks(
                    new_tracks(*arguments), Scans.of(heard, sensors), wanted, share
                )
            else:
                bank = NamedTargetFilter(*arguments)
                if "bank" in self._built:
                    bank.carry_on(self.bank, target, heard[0].t)
                if self._settings.body:
                    from tracker.estimators.kalman.smoothing.inertial import smooth_body

                    rows = smooth_body(
                        bank, self._bindings, Scans.of(heard, sensors), wanted, share
                    )
                else:
                    rows = SingleTargetSmoother(bank, heard).smooth(wanted, share)
            yield target, Smoothed(in_angles(rows))

    @property
    def log_likelihood(self) -> float:
        return math.fsum(kalman.log_likelihood for kalman in self._built.values())

    def counters(self) -> dict[str, int]:
        heard = (kalman for kalman in self._built.values() if kalman.heard)
        counts = {name: count for kalman in heard for name, count in kalman.counters().items()}
        diverged = sum(kalman.diverged for kalman in self._built.values())
        return counts | ({"diverged": diverged} if diverged else {})

    def innovations(self) -> Innovations:
        if not any(kalman.heard for kalman in self._built.values()):
            return {}
        sums: Any = sum(kalman.nis for kalman in self._built.values())
        return {
            name: dict(
                zip(
                    binding.sensor.measured,
                    map(tuple, sums[self.loader.ranks[name]].tolist()),
                    strict=False,
                )
            )
            for name, binding in self._bindings.items()
        }

    def named_alive(self, t: float) -> int:
        return self.bank.roster.alive(t) if "bank" in self._built else 0

    def population(self) -> int:
        tracks = self.tracks.belief.count if "tracks" in self._built else 0
        return tracks + (self.bank.roster.size if "bank" in self._built else 0)

    def _register(self, name: str, kalman: Any) -> Any:
        self._blank[name], built = kalman.snapshot(), self._built | {name: kalman}
        self._built = {key: built[key] for key in ("tracks", "bank") if key in built}
        return kalman
