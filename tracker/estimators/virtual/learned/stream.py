"""Running a network on a stream, one sample at a time."""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Indices, Matrix, Vector
from tracker.estimators.base import Context, State
from tracker.estimators.filter import KALMAN_EFFORT
from tracker.estimators.virtual.base import VirtualSensor, quantity_columns
from tracker.estimators.virtual.learned.network import NeuralNetwork
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.sums import summing
from tracker.numerics.functions import vector_exp
from tracker.readings.scan import Scan


class Predictor(Bundle):
    """A network laid out for routines. All the targets of a tracker share one."""

    period: float
    stride: int
    rows: Indices
    """The row of a scan that holds each input."""
    scaling: Matrix
    """(2, inputs): their means and scales."""
    sizes: Indices
    """The units of each layer, the inputs first."""
    parameters: Vector
    """For each layer after them: a row of weights for each unit, and then the biases."""
    units: Vector
    """Every layer, end to end."""

    def __init__(self, network: NeuralNetwork, signals: Sequence[str]) -> None:
        super().__init__(period=network.period, stride=network.stride)
        self.span = (network.window - 1) * network.stride + 1
        """The samples from the oldest in a window to the newest."""
        self.columns, self.variances = quantity_columns(network.outputs), network.rmse**2
        self.rows = np.array([signals.index(name) for name in network.inputs], np.int64)
        self.scaling = np.array([network.input_mean, network.input_scale])

        weights, biases = list(network.weights), list(network.biases)
        weights[-1] = weights[-1] * network.output_scale
        biases[-1] = biases[-1] * network.output_scale + network.output_mean
        layers = zip(weights, biases, strict=True)
        self.parameters = np.concatenate([part for w, b in layers for part in (w.T.ravel(), b)])
        self.sizes = np.array([len(weights[0]), *map(len, biases)], np.int64)
        self.units = np.zeros(self.sizes.sum())


class LearnedSensor(VirtualSensor):
    """Gives no rows until its window is full, at the start and again after each gap."""

    predictor: Predictor
    history: Matrix
    """(span, inputs): a ring of standardised samples."""
    count: int
    """Samples since the window last restarted."""
    sampled: float
    restarts: int
    early: int

    def __init__(self, predictor: Predictor, longest_step: float, context: Context) -> None:
        super().__init__(predictor.columns, context)
        self.assign(predictor=predictor, lasts=longest_step, sampled=-math.inf, step=_step)
        self.history = np.zeros((predictor.span, len(predictor.rows)))
        self.effort = min(KALMAN_EFFORT + len(predictor.parameters) // 400, 240)
        self.reading[1::2] = predictor.variances

    def counters(self) -> dict[str, int]:
        return {"window_restarts": self.restarts, "early_samples": self.early}

    def snapshot(self) -> State:
        return {
            "times": [self.t, self.sampled],
            "counts": [self.count, self.restarts, self.early],
            "history": self.history.copy(),
            "outputs": self.reading[::2].tolist() if self.detection >= 0 else [],
        }

    def restore(self, state: State) -> None:
        self.t, self.sampled = state["times"][0] or 0.0, state["times"][1]
        self.count, self.restarts, self.early = state["counts"]
        self.history[:], self.reading[::2] = state["history"], state["outputs"] or 0.0
        self.detection = 0 if state["outputs"] else -1


@routine
def _step(stream: LearnedSensor, scan: Scan) -> None:
    stream.t, stream.detection = scan.t, -1
    if not scan.rows:
        return
    predictor, span, elapsed = stream.predictor, len(stream.history), scan.t - stream.sampled
    if stream.count and span > 1:
        if elapsed > stream.lasts:
            stream.count = 0
            stream.restarts += 1
        elif elapsed < predictor.period / 2:
            stream.early += 1
    sample, scaling = stream.history[stream.count % span], predictor.scaling
    for i in range(len(sample)):
        sample[i] = (scan.values[predictor.rows[i], 0] - scaling[0, i]) / scaling[1, i]
    stream.sampled, stream.count = scan.t, stream.count + 1
    if stream.count < span:
        return
    for k in range((span - 1) // predictor.stride + 1):
        sample = stream.history[(stream.count + k * predictor.stride) % span]
        for i in range(len(sample)):
            predictor.units[k * len(sample) + i] = sample[i]
    first = _forward(predictor)
    for k in range(predictor.sizes[-1]):
        stream.reading[2 * k] = predictor.units[first + k]
    stream.detection = 0


@subroutine
def _forward(predictor: Predictor) -> int:
    """Fill `units` from the inputs at its start. Returns where the outputs begin."""
    parameters, sizes, units, at, start = (
        predictor.parameters,
        predictor.sizes,
        predictor.units,
        0,
        0,
    )
    for layer in range(1, len(sizes)):
        n, m = sizes[layer - 1], sizes[layer]
        x, y = units[start : start + n], units[start + n : start + n + m]
        for j in range(m):
            y[j] = parameters[at + m * n + j] + _dot(parameters[at + j * n :], x)
        for j in range(m if layer < len(sizes) - 1 else 0):
            y[j] = 1 / (1 + vector_exp(min(max(-y[j], -700.0), 700.0)))
        at, start = at + m * (n + 1), start + n
    return start


@summing
def _dot(weights: Floats, x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += weights[i] * x[i]
    return total
