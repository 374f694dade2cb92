"""The Rauch-Tung-Striebel smoother (1965), written forwards and then read backwards.

Each prediction x⁺ = f(x), P⁺ = F P Fᵀ + Q leaves in the history the gain G = P Fᵀ (P⁺)⁻¹, with
which

    x(smoothed) = x + G (x⁺(smoothed) − x⁺)
    P(smoothed) = P − G P⁺ Gᵀ + G P⁺(smoothed) Gᵀ

With several modes, that step is taken on the moments of their blend, and the probabilities of the
modes are smoothed beside it as a Markov chain. Full blocks of history wait in a temporary file, so
memory is that of the result alone.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Columns, Indices, Matrices, Matrix, Vector
from tracker.estimators.kalman import imm
from tracker.estimators.kalman.belief import Belief
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.jit.lanes import groups, lanes, larger, sqrt
from tracker.numerics.functions import wrap

BLOCK_BYTES = 8_000_000
TIME, TRACK, DETECTION, SHOWN, LAST = range(5)
"""The columns of a step's label."""


class History(Bundle):
    """The steps of a belief's tracks. A step is (2n + 2, n): G, P − G P⁺ Gᵀ, x and x⁺."""

    belief: Belief
    track: Indices
    """By column of the belief: its track, numbered from 0…"""
    detection: Indices
    """…and the row that it took at the present time, or −1."""
    steps: Matrices
    mixing: Matrices
    labels: Matrix
    used: int
    shown: int
    cross: Matrices
    """P Fᵀ, by column, and then G."""
    kept: Matrices
    """P, by column, and then P − G P⁺ Gᵀ."""
    advance: Callable[[], None]
    """Predict the belief, and write `cross`."""

    later: Matrices
    """By track, during the backward pass: its covariance and mean at its next step…"""
    later_modes: Matrix
    """…and its modes."""
    turns: bool
    """Whether some states are an attitude, which these two correct for a step: in `state`, the
    later mean less the predicted one; and then in `later`, the smoothed mean."""
    subtract: Callable[[int], None]
    add: Callable[[int], None]
    entries: Indices
    state: Vector
    reals: Matrix
    integers: Annotated[NDArray[np.int32], np.int32, 2]


class MixtureHistory(History):
    mixture: imm.Mixture
    before: Matrices
    """By mode, after mixing: its offset from the blend…"""
    mixed: Matrices
    """…and its covariance."""


class RtsSmoother:
    """Call `make_room`, then `record` or `finish`, and at the end `rewind`."""

    def __init__(
        self, belief: Belief, columns: tuple[str, ...], tracks: int, history: History | None = None
    ) -> None:
        n, modes, capacity = len(belief.space), len(belief.probability), belief.capacity
        if isinstance(belief, imm.Mixture):
            arrays = {
                "before": np.zeros((modes, n, capacity)),
                "mixed": np.zeros((modes, n * n, capacity)),
            }
            self.history: History = MixtureHistory(mixture=belief, advance=_switch, **arrays)
        else:
            self.history = history or History()
            self.history.assign(advance=_predict)
        h, length = self.history, max(BLOCK_BYTES // (8 * (2 * n + 2) * n), 2 * capacity)
        h.belief, h.entries, h.state = belief, belief.entries(False), np.zeros(len(belief.table))
        h.track, h.detection = np.zeros((2, capacity), np.int64)
        h.steps, h.mixing = np.zeros((length, 2 * n + 2, n)), np.zeros((length, modes, modes))
        h.labels, (h.cross, h.kept) = np.zeros((length, 5)), np.zeros((2, n, n, capacity))
        h.later, h.later_modes = np.zeros((tracks, n + 1, n)), np.zeros((tracks, modes))
        self._columns, self._blocks = columns, list[tuple[int, int]]()
        self._file = tempfile.SpooledTemporaryFile(max_size=BLOCK_BYTES)  # noqa: SIM115

    def make_room(self) -> None:
        """For one step of each track."""
        h = self.history
        if h.used + h.belief.count > len(h.steps):
            self._blocks.append((self._file.tell(), h.used))
            for array in (h.steps, h.mixing, h.labels):
                self._file.write(_raw(array[: h.used]))
            h.used = 0

    def rewind(self, blocks: Iterable[None] | None = None) -> Columns:
        """The smoothed rows, in the order in which they were recorded. `id` is the track + 1.

        Each turn of any `blocks` fills the history with a block, the last one first.
        """
        h = self.history
        h.reals = np.zeros((1 + len(self._columns), h.shown))
        h.integers = np.zeros((2, h.shown), np.int32)
        with self._file:
            for _ in blocks or self._read_back():
                _rewind(h)
        rows: Columns = {"t": h.reals[0], "id": h.integers[0]}
        rows.update(zip(self._columns, h.reals[1:], strict=True))
        return rows | {"detection": h.integers[1]}

    def _read_back(self) -> Iterator[None]:
        h = self.history
        yield
        for place, h.used in reversed(self._blocks):
            self._file.seek(place)
            for array in (h.steps, h.mixing, h.labels):
                self._file.readinto(_raw(array[: h.used]))
            yield


def _raw(array: NDArray[Any]) -> Any:
    return array.reshape(-1).view(np.uint8)


@routine
def finish(history: History, i: int, t: float, shown: bool) -> None:
    """Record column i, which is for time t, as the last state of its track."""
    belief, at, n = history.belief, history.used, len(history.belief.mean)
    step, label = history.steps[at], history.labels[at]
    label[TIME], label[TRACK], label[DETECTION] = t, history.track[i], history.detection[i]
    label[SHOWN], label[LAST] = shown, 1.0
    for a in range(n):
        step[2 * n, a], step[2 * n + 1, a] = belief.mean[a, i], 0.0
        for b in range(n):
            step[a, b], step[n + a, b] = 0.0, belief.covariance[a, b, i]
    for now in range(len(belief.probability)):
        for was in range(len(belief.probability)):
            history.mixing[at, now, was] = belief.probability[was, i]
    history.used, history.shown = at + 1, history.shown + shown


@routine
def record(history: History, t: float, shown: bool) -> None:
    """Predict the belief, which is for time t, and record the step. The result has rows for t only
    if `shown`."""
    belief, at, n = history.belief, history.used, len(history.belief.mean)
    for i in range(belief.count):
        finish(history, i, t, shown)
        history.labels[at + i, LAST], history.detection[i] = 0.0, -1
    for i in range(groups(belief.count)):
        for a in range(n):
            for b in range(n):
                lanes(history.kept)[a, b, i] = lanes(belief.covariance)[a, b, i]
    history.advance()
    _find_gain(history)
    for i in range(belief.count):
        step = history.steps[at + i]
        for a in range(n):
            step[2 * n + 1, a] = belief.mean[a, i]
            for b in range(n):
                step[a, b], step[n + a, b] = history.cross[a, b, i], history.kept[a, b, i]


@routine
def _predict(history: History) -> None:
    belief, n = history.belief, len(history.belief.mean)
    belief.predict()
    p, f = lanes(history.kept), lanes(belief.transition.jacobian)
    for i in range(groups(belief.count)):
        for a in range(n):
            for b in range(n):
                total = 0.0
                for k in range(n):
                    total += p[a, k, i] * f[b, k, i]
                lanes(history.cross)[a, b, i] = total


@routine
def _switch(history: MixtureHistory) -> None:
    """The covariance of the present blend with the predicted one, summed over the modes."""
    mixture, before, n = history.mixture, history.before, len(history.belief.mean)
    modes, at = mixture.modes, history.used - mixture.count
    imm.mix(mixture)
    for i in range(mixture.count):
        for m in range(len(modes)):
            for was in range(len(modes)):
                history.mixing[at + i, m, was] = mixture.mixing[m, was, i]
            for a in range(n):
                offset = modes[m].mean[a, i] - mixture.mean[a, i]
                before[m, a, i] = wrap(offset) if mixture.wraps[a] else offset
                for b in range(n):
                    history.mixed[m, a * n + b, i] = modes[m].covariance[a, b, i]
    imm.move(mixture)
    for i in range(mixture.count):
        for a in range(n):
            for b in range(n):
                total = 0.0
                for m in range(len(modes)):
                    of_mode = before[m, a, i] * mixture.offsets[m, b, i]
                    for k in range(n):
                        of_mode += (
                            history.mixed[m, a * n + k, i] * modes[m].transition.jacobian[b, k, i]
                        )
                    total += mixture.probability[m, i] * of_mode
                history.cross[a, b, i] = total


@routine
def _find_gain(history: History) -> None:
    """Through P⁺ = L Lᵀ. A direction in which P⁺ has no variance left gets no gain, as from a
    pseudo-inverse."""
    belief, n = history.belief, len(history.belief.mean)
    g, p, predicted = lanes(history.cross), lanes(history.kept), lanes(belief.covariance)
    root = lanes(belief.scratch)  # L, with the reciprocals of its diagonal
    for i in range(groups(belief.count)):
        for a in range(n):
            for b in range(a + 1):
                total = predicted[a, b, i]
                for k in range(b):
                    total -= root[a, k, 0] * root[b, k, 0]
                if a > b:
                    root[a, b, 0] = total * root[b, b, 0]
                else:
                    left = larger(total - 1e-13 * predicted[a, a, i], 0.0)
                    root[a, a, 0] = left / (left + 1e-300) / sqrt(larger(total, 1e-300))
        for a in range(n):  # U = P Fᵀ L⁻ᵀ
            for b in range(n):
                for k in range(b):
                    g[a, b, i] -= root[b, k, 0] * g[a, k, i]
                g[a, b, i] *= root[b, b, 0]
        for a in range(n):  # P − U Uᵀ
            for b in range(n):
                for k in range(n):
                    p[a, b, i] -= g[a, k, i] * g[b, k, i]
        for a in range(n):  # G = U L⁻¹
            for b in range(n - 1, -1, -1):
                for k in range(b + 1, n):
                    g[a, b, i] -= g[a, k, i] * root[k, b, 0]
                g[a, b, i] *= root[b, b, 0]


@routine
def _rewind(history: History) -> None:
    """Smooth the block in hand, last step first. `shown` rows are still to be written."""
    belief, state, later_modes = history.belief, history.state, history.later_modes
    n, modes, half = len(belief.mean), len(belief.probability), belief.scratch
    for s in range(history.used - 1, -1, -1):
        label, step = history.labels[s], history.steps[s]
        track = int(label[TRACK])
        smoothed = history.later[track]
        for a in range(n):
            change = smoothed[n, a] - step[2 * n + 1, a]
            state[a] = wrap(change) if belief.wraps[a] else change
            for b in range(n):
                total = 0.0
                for k in range(n):
                    total += step[a, k] * smoothed[k, b]
                half[a, b, 0] = total
        if history.turns:
            history.subtract(s)
        for a in range(n):
            mean = step[2 * n, a]
            for b in range(n):
                mean += step[a, b] * state[b]
            smoothed[n, a] = wrap(mean) if belief.wraps[a] else mean
            for b in range(a + 1):
                total = step[n + a, b]
                for k in range(n):
                    total += half[a, k, 0] * step[b, k]
                smoothed[a, b] = smoothed[b, a] = state[n + a * n + b] = state[n + b * n + a] = (
                    total
                )
        if history.turns:
            history.add(s)
        for a in range(n):
            state[a] = smoothed[n, a]
        for was in range(modes):
            total = 0.0
            for now in range(modes):
                chance = 1 / modes if label[LAST] else later_modes[track, now]
                total += chance * history.mixing[s, now, was]
            state[len(state) - modes + was] = total
        for m in range(modes):
            later_modes[track, m] = state[len(state) - modes + m]
        if label[SHOWN]:
            history.shown = row = history.shown - 1
            history.integers[0, row], history.integers[1, row] = track + 1, label[DETECTION]
            history.reals[0, row] = label[TIME]
            for k in range(len(history.entries)):
                history.reals[1 + k, row] = state[history.entries[k]]
