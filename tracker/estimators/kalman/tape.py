"""The Rauch-Tung-Striebel smoother, as a tape that is written forwards and rewound.

Each prediction x⁺ = f(x), P⁺ = F P Fᵀ + Q leaves on the tape the gain G = P Fᵀ (P⁺)⁻¹, with which

    x(smoothed) = x + G (x⁺(smoothed) − x⁺)
    P(smoothed) = P − G P⁺ Gᵀ + G P⁺(smoothed) Gᵀ

With several modes, that step is taken on the moments of their blend, and the probabilities of the
modes are smoothed beside it as a Markov chain. Full blocks of tape wait in a temporary file, so
memory is that of the result alone.
"""

import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Columns, Floats, Ints
from tracker.estimators.kalman.gaussians import Gaussians, grown
from tracker.estimators.kalman.settings import Kalman
from tracker.models.motion.base import Control
from tracker.numerics import kernel
from tracker.numerics.functions import wrap

BLOCK_BYTES = 8_000_000

# The columns of a step's label
TIME, TRACK, DETECTION, SHOWN, LAST = range(5)


class Tape:
    """A step holds an array of (2n + 2, n): G, P − G P⁺ Gᵀ, x and x⁺."""

    def __init__(self, settings: Kalman, tracks: int) -> None:
        self._columns, self._tracks = settings.columns, tracks
        n, modes = len(settings.names), len(settings.modes)
        self._angles = np.array(
            [any(s in m.angles for m in settings.motions) for s in settings.names]
        )
        length = BLOCK_BYTES // (8 * (2 * n + 2) * n)
        self._steps = np.zeros((length, 2 * n + 2, n))
        self._blends = np.zeros((length, modes, modes))
        self._labels = np.zeros((length, 5))
        self._used = self._shown = 0
        self._file = tempfile.SpooledTemporaryFile(max_size=BLOCK_BYTES)  # noqa: SIM115
        self._blocks: list[int] = []

    def predict(
        self,
        belief: Gaussians,
        dt: float,
        control: Control,
        t: float,
        track: Ints,
        detection: Ints,
        shown: bool,
    ) -> None:
        """Predict the belief, which is for time `t`, and record the step.

        `track` numbers the belief's tracks from 0, and `detection` is the row that each took at
        `t`. The result has rows for `t` only if `shown`.
        """
        count = belief.count
        at = self._claim(count, shown)
        _label(self._labels, at, count, t, track, detection, shown)
        _hold(self._steps, at, belief.mean, belief.covariance, count)
        slope, shared = belief.predict_reversibly(dt, control, self._blends[at : at + count])
        _link(self._steps, at, belief.mean, belief.covariance, slope, shared, count)

    def finish(
        self,
        belief: Gaussians,
        ending: NDArray[np.bool_],
        t: float,
        track: Ints,
        detection: Ints,
        shown: bool,
    ) -> None:
        """Record the last state of the tracks that are `ending`."""
        chosen = np.flatnonzero(ending)
        count = len(chosen)
        at = self._claim(count, shown)
        _label(self._labels, at, count, t, track[chosen], detection[chosen], shown)
        self._labels[at : at + count, LAST] = 1
        _hold(self._steps, at, belief.mean[:, chosen].copy(), belief.covariance[chosen], count)
        self._blends[at : at + count] = belief.probability.T[chosen, None, :]

    def cut(self, before: Gaussians) -> None:
        """Turn the step just recorded for a single target into the end of its path, for when the
        filter has started afresh. `before` is the belief as it was ahead of that step."""
        self._used -= 1
        t, track, detection, shown, _ = self._labels[self._used]
        self._shown -= int(shown)
        numbers = np.array([[track], [detection]], np.int64)
        self.finish(before, np.ones(1, bool), t, numbers[0], numbers[1], bool(shown))

    def rewind(self) -> Columns:
        """The smoothed rows, in the order in which they were recorded. `id` is the track + 1."""
        n, modes = self._steps.shape[2], self._blends.shape[1]
        reals = np.zeros((1 + len(self._columns), self._shown))
        integers = np.zeros((2, self._shown), np.int32)
        later = np.zeros((self._tracks, n + 1, n)), np.zeros((self._tracks, modes))
        left = self._shown
        block: list[Any] = [array[: self._used] for array in self._arrays()]
        while True:
            arguments: list[Any] = [*block, self._angles, *later, reals, integers, left]
            left = _rewind(*arguments)
            if not self._blocks:
                break
            self._file.seek(self._blocks.pop())
            block = [np.lib.format.read_array(self._file) for _ in block]
        self._file.close()
        rows: Columns = {"t": reals[0], "id": integers[0]}
        return rows | dict(zip(self._columns, reals[1:], strict=True)) | {"detection": integers[1]}

    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        return self._steps, self._blends, self._labels

    def _claim(self, count: int, shown: bool) -> int:
        if self._used + count > len(self._steps):
            self._blocks.append(self._file.tell())
            for array in self._arrays():
                np.lib.format.write_array(self._file, array[: self._used])
            self._used = 0
            if count > len(self._steps):
                self._steps, self._blends, self._labels = (grown(a, count) for a in self._arrays())
        self._used += count
        self._shown += count * shown
        return self._used - count


@kernel
def _label(
    labels: Floats, at: int, count: int, t: float, track: Ints, detection: Ints, shown: bool
) -> None:
    for i in range(count):
        label = labels[at + i]
        label[TIME], label[TRACK], label[DETECTION] = t, track[i], detection[i]
        label[SHOWN], label[LAST] = shown, 0


@kernel
def _hold(steps: Floats, at: int, mean: Floats, covariance: Floats, count: int) -> None:
    """Write x and P, with no gain: the record of a track's last state."""
    n = len(mean)
    for i in range(count):
        step = steps[at + i]
        for a in range(n):
            step[2 * n, a], step[2 * n + 1, a] = mean[a, i], 0.0
            for b in range(n):
                step[a, b], step[n + a, b] = 0.0, covariance[i, a, b]


@kernel
def _link(
    steps: Floats,
    at: int,
    mean: Floats,
    covariance: Floats,
    slope: Floats,
    shared: bool,
    count: int,
) -> None:
    """Complete held steps from the predicted `mean` and `covariance`, through P⁺ = L Lᵀ.

    A direction in which P⁺ has no variance left is given no gain, as a pseudo-inverse would.
    """
    n = len(mean)
    root = np.zeros((n, n))  # L, with the reciprocals of its diagonal
    for i in range(count):
        step, own = steps[at + i], 0 if shared else i
        for a in range(n):
            step[2 * n + 1, a] = mean[a, i]
            for b in range(a + 1):
                total = covariance[i, a, b]
                for k in range(b):
                    total -= root[a, k] * root[b, k]
                if a > b:
                    root[a, b] = total * root[b, b]
                else:
                    root[a, a] = 1 / np.sqrt(total) if total > 1e-13 * covariance[i, a, a] else 0.0
        for a in range(n):  # U = P Fᵀ L⁻ᵀ
            for b in range(n):
                total = 0.0
                for k in range(n):
                    total += step[n + a, k] * slope[own, b, k]
                for k in range(b):
                    total -= root[b, k] * step[a, k]
                step[a, b] = total * root[b, b]
        for a in range(n):  # P − U Uᵀ
            for b in range(n):
                for k in range(n):
                    step[n + a, b] -= step[a, k] * step[b, k]
        for a in range(n):  # G = U L⁻¹
            for b in range(n - 1, -1, -1):
                total = step[a, b]
                for k in range(b + 1, n):
                    total -= step[a, k] * root[k, b]
                step[a, b] = total * root[b, b]


@kernel
def _rewind(
    steps: Floats,
    blends: Floats,
    labels: Floats,
    angles: NDArray[np.bool_],
    later: Floats,
    later_modes: Floats,
    reals: Floats,
    integers: NDArray[np.int32],
    left: int,
) -> int:
    """Smooth a block, last step first.

    `later` holds each track's covariance and mean at its next step, and `later_modes` its modes.
    `left` rows of the result are still to be written; returns how many are left after this.
    """
    n, modes = steps.shape[2], blends.shape[1]
    half, change, chance = np.zeros((n, n)), np.zeros(n), np.zeros(modes)
    for s in range(len(steps) - 1, -1, -1):
        track, step = int(labels[s, TRACK]), steps[s]
        smoothed = later[track]
        for a in range(n):
            change[a] = smoothed[n, a] - step[2 * n + 1, a]
            change[a] = wrap(change[a]) if angles[a] else change[a]
            for b in range(n):
                half[a, b] = 0.0
                for k in range(n):
                    half[a, b] += step[a, k] * smoothed[k, b]
        for a in range(n):
            mean = step[2 * n, a]
            for b in range(n):
                mean += step[a, b] * change[b]
                smoothed[a, b] = step[n + a, b]
                for k in range(n):
                    smoothed[a, b] += half[a, k] * step[b, k]
            smoothed[n, a] = wrap(mean) if angles[a] else mean
        for now in range(modes):
            chance[now] = 1 / modes if labels[s, LAST] else later_modes[track, now]
        for was in range(modes):
            later_modes[track, was] = 0.0
            for now in range(modes):
                later_modes[track, was] += chance[now] * blends[s, now, was]
        if labels[s, SHOWN]:
            left -= 1
            integers[0, left], integers[1, left] = track + 1, labels[s, DETECTION]
            reals[0, left] = labels[s, TIME]
            for a in range(n):
                reals[1 + a, left] = smoothed[n, a]
            reals[n + 1, left], reals[n + 2, left] = smoothed[0, 0], smoothed[0, 1]
            reals[n + 3, left] = smoothed[1, 1]
            for m in range(modes):
                reals[n + 4 + m, left] = later_modes[track, m]
    return left
