"""What a scan says about each particle, and whether it is to be believed."""

import math
from collections.abc import Callable

import numpy as np

from tracker.arrays import Flags, Matrices
from tracker.estimators.consistency import add_nis
from tracker.estimators.particle.particles import Particles, Task, each_block
from tracker.jit import routine, subroutine, summation
from tracker.jit.bundles import Bundle
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.compiled import BLOCKS
from tracker.models.sensing.noise import deviation, log_peak, wrapped
from tracker.models.sensing.observation import Observation, take_row, weigh_block
from tracker.models.sensing.sensor import Role
from tracker.numerics.functions import f32, wrap
from tracker.readings.scan import Scan

GATE = 6.0
"""A reading further than this many standard deviations from its prediction is an outlier."""
SUPPORT = 1e-5
"""It is believed even so if this share of the belief predicts it, within half that many."""
OUTLIER_TAILS = 30.0
"""The degrees of freedom by which a Gaussian sensor's outliers count in the log-likelihood."""


class Residuals(Bundle):
    sums: Matrices
    """By sensor and measured column: the fading sum of its NIS, and their number."""


class Likelihood(Task):
    """How one sensor bears on particles. Odometry has one that is blank."""

    weighs: bool
    finds: bool
    """Whether particles can begin from one of its scans."""
    locates: bool
    """Whether one row gives a position."""
    matched: bool
    """Whether a scan is weighed whole, as one row that no gate refuses."""
    first_row: Callable[[Scan], int]
    """The first that is usable, or −1."""
    gate: Callable[[Scan, Particles, int, Residuals], int]
    """Write each particle's `gain` by the rows from this one on, leaving out outliers. Returns
    whether any row is left."""
    weigh: Callable[[Scan, Particles], None]
    """The same again, for the rows that passed."""
    excuse: Callable[[Scan, Particles], None]
    """Believe a matched scan after all, if it fits poorly only because the view is blocked."""
    row: int
    """The last that is believed, or −1."""
    outliers: int
    nearest: float
    """The least of the believed rows' greatest NIS."""
    penalty: float
    """The outliers' log density. Were they free, too little noise would be the likeliest."""


class RowLikelihood(Likelihood, grows=True):
    """That of a sensor which predicts its readings."""

    seen: Observation
    passed: Flags
    """By row of the scan."""
    mean: float
    """Left by `_variance`."""
    lengthen: Callable[[Scan], None]

    def __init__(self, binding: Binding) -> None:
        super().__init__(run=_run, first_row=_first_row, gate=_gate, weigh=_weigh, weighs=True)
        self.assign(finds=not binding.placeless, locates=Role.INITIATE in binding.sensor.roles)
        self.assign(passed=np.zeros(256, bool), lengthen=_lengthen)
        self.binding, self.seen = binding, Observation(binding, BLOCKS)


def _lengthen(likelihood: RowLikelihood, scan: Scan) -> None:
    likelihood.passed = np.zeros(2 * scan.rows, bool)


@routine
def _run(likelihood: RowLikelihood, particles: Particles, b: int) -> None:
    weigh_block(likelihood.seen, particles.blocks, b)


@routine
def _first_row(likelihood: RowLikelihood, scan: Scan) -> int:
    for j in range(scan.rows):
        if take_row(likelihood.seen, scan, j, 0.0, 0.0):
            return j
    return -1


@routine
def _clear(likelihood: RowLikelihood, particles: Particles) -> None:
    for s in range(len(particles.origin)):
        likelihood.seen.origin[s] = particles.origin[s]
    for b in range(len(particles.gain)):
        for i in range(particles.gain.shape[1]):
            particles.gain[b, i] = 0


@routine
def _add(likelihood: RowLikelihood, scan: Scan, particles: Particles, j: int) -> bool:
    """Add one row to the gain, if it is usable."""
    if not take_row(likelihood.seen, scan, j, particles.origin[0], particles.origin[1]):
        return False
    each_block(likelihood, particles)
    return True


@routine
def _weigh(likelihood: RowLikelihood, scan: Scan, particles: Particles) -> None:
    _clear(likelihood, particles)
    for j in range(scan.rows):
        if likelihood.passed[j]:
            _add(likelihood, scan, particles, j)


@routine
def _gate(
    likelihood: RowLikelihood, scan: Scan, particles: Particles, first: int, residuals: Residuals
) -> int:
    if scan.rows > len(likelihood.passed):
        likelihood.lengthen(scan)
    likelihood.row, likelihood.outliers, likelihood.nearest, likelihood.penalty = -1, 0, math.inf, 0
    _clear(likelihood, particles)
    for j in range(scan.rows):
        likelihood.passed[j] = False
        if j >= first and _add(likelihood, scan, particles, j):
            if _passes(likelihood, particles, residuals, scan.sensor):
                likelihood.passed[j], likelihood.row = True, j
            else:
                likelihood.outliers += 1
    if likelihood.outliers:
        _weigh(likelihood, scan, particles)
    return likelihood.row >= 0


@routine
def _passes(
    likelihood: RowLikelihood, particles: Particles, residuals: Residuals, rank: int
) -> bool:
    """Compare the row in hand with what the particles expect of it."""
    seen, worst, log_density = likelihood.seen, 0.0, 0.0
    tails = seen.sensor.tails if seen.sensor.tails else OUTLIER_TAILS
    for c in range(seen.sensor.size):
        component, sums = seen.components[c], residuals.sums[rank, seen.components[c]["row"]]
        sigma = deviation(component, seen.distance)
        variance = _variance(likelihood, particles, c) + sigma * sigma
        residual = wrapped(component, seen.sensor.reading[component["row"]] - likelihood.mean)
        square = residual * residual / variance
        if not (variance < math.inf and abs(residual) < math.inf):
            square, variance = 1e30, 1.0
        # A variance says little of a long tail or a faint second peak.
        if square > GATE**2 and _support(seen, particles, c, sigma * GATE / 2) > SUPPORT:
            square = GATE**2
        sums[0], sums[1] = add_nis(sums[0], sums[1], min(square, GATE**2))
        log_density -= (math.log(variance) + (tails + 1) * math.log1p(square / tails)) / 2
        worst = max(worst, square)
    if worst > GATE**2:
        likelihood.penalty += log_density + seen.sensor.size * log_peak(tails)
        return False
    likelihood.nearest = min(likelihood.nearest, worst)
    return True


@summation
def _variance(likelihood: RowLikelihood, particles: Particles, c: int) -> float:
    """Of what the particles expect of a component. NaN counts as what the first expects."""
    expected, component = particles.blocks.expected, likelihood.seen.components[c]
    row, angle, mean, square = component["row"], component["angle"], 0.0, 0.0
    first = expected[0, row, 0] if abs(expected[0, row, 0]) < math.inf else f32(0)
    for b in range(len(expected)):
        value, w, once, twice = expected[b, row], particles.weight[b], f32(0), f32(0)
        for i in range(len(w)):
            r = wrap(value[i] - first) if angle else value[i] - first
            r = r if r == r else f32(0)
            once += w[i] * r
            twice += w[i] * r * r
        mean, square = mean + float(once), square + float(twice)
    likelihood.mean = float(first) + mean
    return max(square - mean * mean, 0.0)


@subroutine
def _support(seen: Observation, particles: Particles, c: int, reach: float) -> float:
    """The weight of the particles that expect the reading to within `reach`."""
    component, total = seen.components[c], 0.0
    for b in range(len(particles.weight)):
        for i, expected in enumerate(particles.blocks.expected[b, component["row"]]):
            r = wrapped(component, seen.sensor.reading[component["row"]] - expected)
            total += particles.weight[b, i] if abs(r) < reach else 0.0
    return total
