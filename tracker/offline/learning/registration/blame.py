"""Which faults to believe: the fewest that explain how the sensors disagree.

Readings show only how sensors lie against each other, so all of them cannot be corrected at once.
A stepwise search finds a few faults that explain the rest. Errors persist from one reading to the
next, so standard errors come from a jackknife over blocks of time (Künsch, Annals of Statistics 17,
1989).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.offline.learning.registration.adjustment import Evidence
from tracker.offline.learning.registration.faults import KEYS, STRETCHES, Fault

PRICE = 12.0
"""The χ² that each number of a fault has to explain, to be fitted at all."""
CLEAR = 6.0
"""The standard errors from which a fault is named. Up to twice as many are asked of errors that
persist, since they may outlast a block."""
MATERIAL = 0.25
"""The χ² that it must also explain for each reading, which is half the noise in each."""
PRIOR = 3.0
"""The standard deviation of an error, over its large size."""
RELUCTANCE = 0.02
"""The χ² for each reading that a large error of length or scale costs while faults are sought.
Without it, any sensors could be made to agree by shrinking the scene to one spot."""
GREATEST = 5.0
"""Such an error, over its large size, that is still believed."""
TIE = 9.0, 0.03
"""Another fault fits as well if it loses less than this χ² or, if it is the same fault of another
sensor, this share of what was gained."""

Faults = tuple[Fault, ...]


class Support(NamedTuple):
    """Of one fault among others."""

    gain: float
    """In χ²."""
    variance: Floats
    """Of each of its errors."""
    scatter: float
    """What the gain would be by chance, which for one error and independent readings is 1."""


class Blame:
    """`readings` has, by sensor and in the order of the evidence, how many others can check."""

    def __init__(
        self, evidence: Evidence, readings: Mapping[str, int], possible: Faults, seeking: bool
    ) -> None:
        self._evidence, self._readings, self._possible = evidence, readings, possible
        first = {name: k * len(KEYS) for k, name in enumerate(readings)}
        self._rows = {fault: [first[fault.sensor] + k for k in fault.errors] for fault in possible}
        self._pull = evidence.pull.sum(axis=0)
        costs = seeking * RELUCTANCE * np.outer([*readings.values()], STRETCHES).ravel()
        information = evidence.information.sum(axis=0)
        rounding = 1e-12 * information.diagonal()
        self._information = information + np.diag(PRIOR**-2 + costs + rounding)

    def errors(self, faults: Faults, without: int | None = None) -> Floats:
        """Those that fit best if there are only these faults, perhaps without one block of time."""
        rows, errors = [k for f in faults for k in self._rows[f]], np.zeros(len(self._pull))
        information, pull = self._information, self._pull
        if without is not None:
            information = information - self._evidence.information[without]
            pull = pull - self._evidence.pull[without]
        errors[rows] = np.linalg.solve(information[rows][:, rows], pull[rows])
        return errors

    def explained(self, faults: Faults) -> float:
        return float(self._pull @ self.errors(faults))

    def search(self, faults: Faults, grow: bool = True) -> Faults:
        """From these: add, drop or exchange one at a time, while that pays."""

        def worth(faults: Faults) -> float:
            return self.explained(faults) - PRICE * sum(len(fault.errors) for fault in faults)

        while True:
            fewer = [_without(faults, fault) for fault in faults]
            others = [fault for fault in self._possible if fault not in faults]
            more = [(*rest, other) for rest in [*fewer, *[faults] * grow] for other in others]
            if worth(best := max([faults, *fewer, *more], key=worth)) < worth(faults) + 1:
                return faults
            faults = best

    def support(self, faults: Faults, fault: Fault) -> Support:
        rows, blocks = self._rows[fault], len(self._evidence.pull)
        trials = np.array([self.errors(faults, block)[rows] for block in range(blocks)])
        covariance = (blocks - 1) * np.atleast_2d(np.cov(trials.T, bias=True))
        every = [*rows, *(k for f in _without(faults, fault) for k in self._rows[f])]
        least = np.linalg.inv(self._information[every][:, every])[: len(rows), : len(rows)]
        scatter = max(float(np.trace(np.linalg.solve(least, covariance))), len(rows))
        gain = self.explained(faults) - self.explained(_without(faults, fault))
        return Support(gain, np.maximum(covariance.diagonal(), least.diagonal()), scatter)

    def named(self, faults: Faults) -> Faults:
        """Those that are both clear and large enough to matter."""

        def strength(fault: Fault) -> float:
            stretch = self.errors(faults)[self._rows[fault]] * STRETCHES[fault.errors]
            if abs(stretch).max() > GREATEST:
                return 0.0
            gain, _, scatter = self.support(faults, fault)
            caution = min(math.sqrt(scatter / len(fault.errors)), 4.0)
            return gain / max(CLEAR**2 * caution * scatter, MATERIAL * self._readings[fault.sensor])

        while faults and strength(weakest := min(faults, key=strength)) < 1:
            faults = self.search(_without(faults, weakest), grow=False)
        for fault in faults:
            faults = self._settled(faults, fault)
        return faults

    def rivals(self, faults: Faults, fault: Fault) -> list[Fault]:
        """The others that would do as well in its place."""
        gain, _, scatter = self.support(faults, fault)
        whole, rest = self.explained(faults), _without(faults, fault)
        return [
            other
            for other in self._possible
            if other not in faults
            and whole - self.explained((*rest, other))
            < max(min(TIE[0] * scatter, gain / 4), TIE[1] * gain * (other.kind == fault.kind))
        ]

    def hidden(self, faults: Faults, kinds: Sequence[str]) -> list[Fault]:
        """Those of these kinds that would not matter to the sensors' agreement, even if large."""
        return [
            fault
            for fault, rows in self._rows.items()
            if fault.kind in kinds
            and fault not in faults
            and self._information[rows, rows].max() < MATERIAL * self._readings[fault.sensor]
        ]

    def _settled(self, faults: Faults, fault: Fault) -> Faults:
        """Where it could as well be another sensor's: a stamp is late sooner than early, and any
        other fault goes to the sensor that has the least say in the tracks."""
        rest = _without(faults, fault)

        def reluctance(suspect: Fault) -> tuple[bool, float]:
            rows = self._rows[suspect]
            early = suspect.kind == "clock" and self.errors((*rest, suspect))[rows[0]] < 0
            return bool(early), float(self._evidence.weight[rows].sum())

        suspects = [other for other in self.rivals(faults, fault) if other.kind == fault.kind]
        return (*rest, min([fault, *suspects], key=reluctance))


def _without(faults: Faults, fault: Fault) -> Faults:
    return tuple(other for other in faults if other != fault)
