"""Running a network on a stream, one sample at a time."""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.estimators.base import State
from tracker.estimators.virtual.base import VirtualSensor, quantity_columns
from tracker.estimators.virtual.learned.network import NeuralNetwork
from tracker.jit import kernel, reduction
from tracker.messages import Estimate
from tracker.readings.measurement import Measurement


class Predictor:
    """A network laid out for the kernel. All the targets of a tracker share one."""

    def __init__(self, network: NeuralNetwork, signals: Sequence[str]) -> None:
        self.period, self.stride = network.period, network.stride
        self.span = (network.window - 1) * network.stride + 1
        """The samples from the oldest in a window to the newest."""
        self.columns = quantity_columns(network.outputs)
        self.variances = (network.rmse**2).tolist()
        self.rows = np.array([signals.index(name) for name in network.inputs], np.int64)
        self.scaling = np.array([network.input_mean, network.input_scale])

        weights, biases = list(network.weights), list(network.biases)
        weights[-1] = weights[-1] * network.output_scale
        biases[-1] = biases[-1] * network.output_scale + network.output_mean
        layers = zip(weights, biases, strict=True)
        self.parameters = np.concatenate([part for w, b in layers for part in (w.T.ravel(), b)])
        self.sizes = np.array([len(weights[0]), *map(len, biases)], np.int64)
        self.units = np.zeros(self.sizes.sum())
        self.outputs = self.units[-len(network.outputs) :]


class Learned(VirtualSensor):
    """Gives no rows until its window is full, at the start and again after each gap."""

    def __init__(self, predictor: Predictor, longest_step: float) -> None:
        self._predictor, self.lasts = predictor, longest_step
        self._history = np.zeros((predictor.span, len(predictor.rows)))
        self._count = 0
        """Samples since the window last restarted."""
        self._sampled = -math.inf
        self._outputs: list[float] = []
        self._restarts = self._early = 0

    def step(self, measurement: Measurement) -> None:
        self.t, self._outputs = measurement.t, []
        if not measurement.values.size:
            return
        p, elapsed = self._predictor, measurement.t - self._sampled
        if self._count and p.span > 1:
            if elapsed > self.lasts:
                self._count = 0
                self._restarts += 1
            elif elapsed < p.period / 2:
                self._early += 1
        self._sampled = measurement.t
        _push(measurement.values, p.rows, p.scaling, self._history, self._count, p.stride, p.units)
        self._count += 1
        if self._count >= p.span:
            _forward(p.parameters, p.sizes, p.units)
            self._outputs = p.outputs.tolist()

    def estimate(self) -> Estimate:
        columns, variances = self._predictor.columns, self._predictor.variances
        if not self._outputs:
            return {column: [] for column in ("status", *columns, "detection")}
        estimate: Estimate = {"status": ["confirmed"]}
        for k, output in enumerate(self._outputs):
            estimate[columns[2 * k]], estimate[columns[2 * k + 1]] = [output], [variances[k]]
        estimate["detection"] = [0]
        return estimate

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        super().warm_up(examples)
        p = self._predictor
        _forward(p.parameters, p.sizes, p.units)  # the examples may be too few to fill a window

    def counters(self) -> dict[str, int]:
        return {"window_restarts": self._restarts, "early_samples": self._early}

    def snapshot(self) -> State:
        return {
            "times": [self.t, self._sampled],
            "counts": [self._count, self._restarts, self._early],
            "history": self._history.copy(),
            "outputs": list(self._outputs),
        }

    def restore(self, state: State) -> None:
        self.t, self._sampled = state["times"]
        self._count, self._restarts, self._early = state["counts"]
        self._history[:] = state["history"]
        self._outputs = list(state["outputs"])


@kernel
def _push(
    values: Floats,
    rows: Ints,
    scaling: Floats,
    history: Floats,
    count: int,
    stride: int,
    units: Floats,
) -> None:
    """Standardise a sample into the ring `history`, and lay the window at the start of `units`.

    `values` is (signals, 1), of which `rows` are the inputs. `scaling` is their means and scales,
    (2, inputs). `history` is (span, inputs), and has had `count` samples before this one.
    """
    span, inputs = history.shape
    for i in range(inputs):
        history[count % span, i] = (values[rows[i], 0] - scaling[0, i]) / scaling[1, i]
    for k in range((span - 1) // stride + 1):
        sample = (count + 1 + k * stride) % span
        for i in range(inputs):
            units[k * inputs + i] = history[sample, i]


@reduction
def _forward(parameters: Floats, sizes: Ints, units: Floats) -> None:
    """Fill `units`, which holds every layer end to end, from the inputs at its start.

    `sizes` counts the units of each layer, the inputs first. For each layer after them,
    `parameters` holds a row of weights for each unit, and then the biases.
    """
    at = start = 0
    for layer in range(1, len(sizes)):
        n, m = sizes[layer - 1], sizes[layer]
        x, y = units[start : start + n], units[start + n : start + n + m]
        for j in range(m):
            w, total = parameters[at + j * n : at + (j + 1) * n], parameters[at + m * n + j]
            for i in range(n):
                total += w[i] * x[i]
            y[j] = total
        if layer < len(sizes) - 1:
            for j in range(m):
                y[j] = 1 / (1 + math.exp(-y[j]))
        at, start = at + m * (n + 1), start + n
