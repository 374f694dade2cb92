"""All the targets of a Kalman tracker: unnamed tracks, and a bank of named targets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from tracker.arrays import Floats
from tracker.estimators.base import Context, Progress, Smoothed, State, no_progress
from tracker.estimators.compiled import CompiledFilter
from tracker.estimators.kalman.named.filter import NamedTargetFilter
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.kalman.smoothing.named import SingleTargetSmoother
from tracker.estimators.kalman.smoothing.unnamed import smooth_unnamed
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.estimators.kalman.upgrade import upgrade
from tracker.estimators.placement import Placement, no_such_target
from tracker.estimators.targets import Innovations, Targets, examples, split_targets, stacked
from tracker.messages import Estimate
from tracker.models.sensing.binding import Binding
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans, load


class KalmanTargets(Targets):
    """Each of its two filters is built, and so compiled, when it is first needed.

    Unless `many`, messages that name no target are of a lone one, which the bank holds too.
    """

    def __init__(
        self, settings: Kalman, context: Context, bindings: Mapping[str, Binding], many: bool
    ) -> None:
        self._arguments, self._context, self.many = (settings, context, bindings), context, many
        self._ranks = {name: rank for rank, name in enumerate(sorted(context.sensors))}
        self._scan = Scan.empty(max(len(sensor.columns) for sensor in context.sensors.values()))
        self._built: dict[str, MultiTargetFilter | NamedTargetFilter] = {}
        self._blank: State = {}

    @cached_property
    def tracks(self) -> MultiTargetFilter:
        return self._register("tracks", MultiTargetFilter(*self._arguments))

    @cached_property
    def bank(self) -> NamedTargetFilter:
        return self._register("bank", NamedTargetFilter(*self._arguments))

    def compiled(self, named: bool) -> CompiledFilter | None:
        return self._built.get("tracks" if self.many and not named else "bank")

    def warm_up(self, named: bool) -> None:
        spare, last = KalmanTargets(*self._arguments, self.many), self._context.numbering.last
        for example in examples(self._context):
            example.target = "" if named else None
            spare.step(example)
            spare.estimate(example, {})
        self._context.numbering.last = last
        self._filter(named)

    def admit(self, measurement: Measurement) -> None:
        if self.bank.size + measurement.values.shape[1] >= self.bank.most:
            self.bank.giving_way(self._fill(measurement))

    def step(self, measurement: Measurement) -> None:
        own, scan = self._filter(measurement.target is not None), self._fill(measurement)
        if not own.fits(scan):
            own.make_room(scan)
        if isinstance(own, NamedTargetFilter):
            own.steer(measurement, scan)
        own.step(scan)

    def run(self, scans: Scans, first: int, end: int) -> None:
        scan = scans.roomy_scan()
        for k in range(first, end):
            load(scans, k, scan)
            scan.fresh, own = False, self._filter(bool(scan.naming))
            if own.ready and own.fits(scan):
                own.step(scan)
            else:
                self.step(scans[k])

    def estimate(self, measurement: Measurement, into: Estimate) -> None:
        own, scan = self._filter(measurement.target is not None), self._scan
        if isinstance(own, NamedTargetFilter) or scan.naming:
            self._fill(measurement)
        if isinstance(own, NamedTargetFilter):
            own.reserve(0, scan.rows + 1, scan.names.shape[1])
        own.estimate(scan)
        own.report.add_to(into, scan)

    def forecast(self, t: float, whole: bool = False) -> Estimate:
        return stacked([own.forecast(t, whole) for own in self._built.values() if own.heard])

    def place(self, placement: Placement) -> None:
        if self.many and placement.target is None:
            raise no_such_target(None)
        self.bank.place(placement)

    def snapshot(self) -> State:
        return {name: own.snapshot() for name, own in self._built.items() if own.heard}

    def restore(self, state: State) -> None:
        for name in state.keys() | self._built.keys():
            own = getattr(self, name)
            if name in state or own.heard:
                own.restore(state.get(name) or self._blank[name])
                own.heard = name in state

    def upgrade(self, state: State) -> State:
        return upgrade(state, lambda: self.tracks, lambda: self.bank, self.many)

    def keep_ids(self, *before: State) -> None:
        for own in self._built.values():
            own.forget_ids()
        for state in before:
            for name, saved in state.items():
                getattr(self, name).keep_ids(saved)

    def smooth(
        self,
        measurements: Sequence[Measurement],
        times: Floats | None = None,
        progress: Progress = no_progress,
    ) -> Iterator[tuple[str | None, Smoothed]]:
        scans = Scans.of(measurements, self._context.sensors)
        for target, own, wanted, share in split_targets(scans, times, progress):
            if self.many and target is None:
                unnamed = Scans.of(own, self._context.sensors)
                rows = smooth_unnamed(MultiTargetFilter(*self._arguments), unnamed, wanted, share)
            else:
                bank = NamedTargetFilter(*self._arguments)
                if "bank" in self._built:
                    bank.carry_on(self.bank, target, own[0].t)
                rows = SingleTargetSmoother(bank, own).smooth(wanted, share)
            yield target, Smoothed(rows)

    @property
    def log_likelihood(self) -> float:
        return math.fsum(own.log_likelihood for own in self._built.values())

    def counters(self) -> dict[str, int]:
        heard = (own for own in self._built.values() if own.heard)
        return {name: count for own in heard for name, count in own.counters().items()}

    def innovations(self) -> Innovations:
        sums: Any = sum(own.nis for own in self._built.values())
        return {
            name: dict(
                zip(
                    binding.sensor.measured,
                    map(tuple, sums[self._ranks[name]].tolist()),
                    strict=False,
                )
            )
            for name, binding in self._arguments[2].items()
            if any(own.heard for own in self._built.values())
        }

    def named(self, t: float) -> int:
        return self.bank.alive(t) if "bank" in self._built else 0

    def _register(self, name: str, own: Any) -> Any:
        self._built[name], self._blank[name] = own, own.snapshot()
        return own

    def _filter(self, named: bool) -> MultiTargetFilter | NamedTargetFilter:
        return self.tracks if self.many and not named else self.bank

    def _fill(self, m: Measurement) -> Scan:
        return self._scan.fill(m, self._ranks[m.sensor], self._context.sensors[m.sensor])
