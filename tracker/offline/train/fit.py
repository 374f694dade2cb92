"""Fitting a learned sensor's network with scikit-learn.

Its own early stopping draws single rows at random. Neighbouring samples are nearly alike, so that
would reward memorising; here whole groups decide when to stop.
"""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.errors import TrackerError, import_extra, suggestion
from tracker.estimators.base import Progress, no_progress
from tracker.estimators.virtual.learned import LearnedSettings
from tracker.estimators.virtual.learned.network import NeuralNetwork
from tracker.offline.train.examples import Split, read_dataset


@dataclass(frozen=True)
class Accuracy:
    """How well the network does on one part of the data."""

    groups: list[str]
    examples: int
    rmse: Floats
    """Of each output, in its own unit."""
    r2: Floats


@dataclass(frozen=True)
class Trained:
    network: NeuralNetwork
    regressor: Any
    """The `MLPRegressor` at its best epoch. It takes and gives standardised values."""
    errors: dict[Split, Accuracy]
    losses: dict[Split, list[float]]
    """After each epoch, the mean squared error of the standardised outputs."""

    @property
    def best_epoch(self) -> int:
        return int(np.argmin(self.losses[Split.STOPPING])) + 1


def train(
    tables: Sequence[Path],
    config: Config,
    tracker: str | None = None,
    *,
    warn: Callable[[str], None] = warnings.warn,
    progress: Progress = no_progress,
) -> Trained:
    """Train the config's learned tracker, or the one named. The same input gives the same model."""
    tracker, settings = _choose(config, tracker)
    import_extra("sklearn", "learn")
    from sklearn.metrics import r2_score, root_mean_squared_error
    from sklearn.preprocessing import StandardScaler
    from threadpoolctl import threadpool_limits

    data = read_dataset(tables, config, tracker, settings, warn)
    samples, fitted = data.samples, data.parts[Split.TRAINING].ends
    input_scaler = StandardScaler().fit(samples.inputs[fitted])
    output_scaler = StandardScaler().fit(samples.outputs[fitted])
    standardised = input_scaler.transform(samples.inputs)
    x = {part: data.windows(standardised, part) for part in Split}
    truth = {part: samples.outputs[data.parts[part].ends] for part in Split}
    y = {part: output_scaler.transform(truth[part]) for part in Split}

    # Batches are too small to gain from threads, and the result would depend on their number.
    with threadpool_limits(1):
        regressor, losses = _fit(x, y, settings, config.seed, progress)
        errors = {}
        for part, examples in data.parts.items():
            predicted = output_scaler.inverse_transform(_predict(regressor, x[part]))
            errors[part] = Accuracy(
                examples.groups,
                len(examples.ends),
                root_mean_squared_error(truth[part], predicted, multioutput="raw_values"),
                r2_score(truth[part], predicted, multioutput="raw_values"),
            )
    network = NeuralNetwork(
        inputs=settings.source(config.context(tracker))[2],
        outputs=settings.outputs,
        window=settings.window,
        stride=settings.stride,
        period=data.period,
        input_mean=input_scaler.mean_,
        input_scale=input_scaler.scale_,
        output_mean=output_scaler.mean_,
        output_scale=output_scaler.scale_,
        rmse=errors[Split.HELD_OUT].rmse,
        weights=tuple(regressor.coefs_),
        biases=tuple(regressor.intercepts_),
    )
    return Trained(network, regressor, errors, losses)


def _choose(config: Config, name: str | None) -> tuple[str, LearnedSettings]:
    learned = {n: each for n, each in config.trackers.items() if isinstance(each, LearnedSettings)}
    if not learned:
        raise TrackerError("the config has no tracker with estimator = \"learned\"; see 'gait'")
    if name is None and len(learned) > 1:
        raise TrackerError(f"choose one of {', '.join(learned)} with --tracker")
    name = name or next(iter(learned))
    if name not in learned:
        raise TrackerError(f"there is no learned tracker {name!r}; {suggestion(name, learned)}")
    return name, learned[name]


def _fit(
    x: dict[Split, Floats],
    y: dict[Split, Floats],
    settings: LearnedSettings,
    seed: int,
    progress: Progress,
) -> tuple[Any, dict[Split, list[float]]]:
    """The regressor at the epoch with the least loss on the stopping rows, and the loss curves."""
    from sklearn.neural_network import MLPRegressor

    training, inputs, outputs = settings.training, x[Split.TRAINING], y[Split.TRAINING]
    regressor = best = MLPRegressor(
        hidden_layer_sizes=settings.layers,
        activation="logistic",
        alpha=training.penalty,
        batch_size=min(training.batch, len(inputs)),
        learning_rate_init=training.learning_rate,
        # A plain number would seed every epoch afresh, and so shuffle each of them alike.
        random_state=np.random.RandomState(seed % 2**32),
    )
    losses: dict[Split, list[float]] = {Split.TRAINING: [], Split.STOPPING: []}
    for epoch in range(training.epochs):
        with warnings.catch_warnings():
            # scikit-learn turns Ctrl-C into this warning, and would carry on.
            warnings.filterwarnings("error", "Training interrupted")
            try:
                regressor.partial_fit(inputs, outputs if outputs.shape[1] > 1 else outputs[:, 0])
            except UserWarning:
                raise KeyboardInterrupt from None
        for part, curve in losses.items():
            curve.append(float(np.mean((_predict(regressor, x[part]) - y[part]) ** 2)))
        since_best = epoch - int(np.argmin(losses[Split.STOPPING]))
        if since_best == 0:
            best = copy.deepcopy(regressor)
        elif since_best >= training.patience:
            break
        progress((epoch + 1) / training.epochs)
    return best, losses


def _predict(regressor: Any, x: Floats) -> Floats:
    return regressor.predict(x).reshape(len(x), -1)
