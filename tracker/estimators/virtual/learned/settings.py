"""The settings of a learned sensor. The same table serves for training and for running."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo

from tracker.errors import TrackerError, suggestion
from tracker.estimators.base import Context, Factory, TrackerSettings
from tracker.estimators.virtual.base import quantity_columns
from tracker.estimators.virtual.learned.network import NeuralNetwork, read_network
from tracker.estimators.virtual.learned.stream import LearnedSensor, Predictor
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensors.signals import SignalNames
from tracker.settings import Count, NonNegative, Positive, Settings, Surroundings

GAP_PERIODS = 1.5
"""The default gap, in sample periods: one lost sample is a gap, and ordinary jitter is not."""


@dataclass(frozen=True)
class ModelFile:
    """A `File` that may be missing, since a config names its model before that is trained."""

    name: str
    data: bytes = field(default=b"", repr=False)
    fault: str | None = None


def _attach_model(name: Any, info: ValidationInfo) -> ModelFile:
    if not isinstance(name, str):
        raise ValueError("should be the path of a file")
    try:
        return ModelFile(name, (info.context or Surroundings()).read(name))
    except ValueError as error:
        return ModelFile(name, fault=str(error))


Model = Annotated[ModelFile, PlainValidator(_attach_model), PlainSerializer(lambda file: file.name)]
Selection = dict[str, Annotated[tuple[str | float, ...], Field(min_length=1)]]


class Training(Settings):
    """How `tracker train` splits the data and fits the network."""

    group: str | None = None
    """The column, such as subject or trial, whose groups stay whole. Unset: a group is a table."""
    held_out: Selection = Field(default={})
    """By column: the values whose rows only measure the error. Unset: a fifth of the groups."""
    stopping: Selection = Field(default={})
    """By column: the values whose rows decide when to stop. Unset: a fifth of the other groups."""
    epochs: Count = 100
    """The most passes over the data."""
    patience: Count = 10
    """Epochs without a better loss on the stopping rows, after which the best epoch is kept."""
    batch: Count = 50
    """Examples in each step of the optimiser."""
    learning_rate: Positive = 0.001
    """The step size of the Adam optimiser."""
    penalty: NonNegative = 0.0001
    """The strength of the L2 penalty on the weights."""


class LearnedSettings(TrackerSettings):
    """A neural network, fed by one `signals` sensor."""

    has_position = False

    model: Model | None = None
    """The file that `tracker train` wrote. It need not exist until the tracker runs."""
    inputs: SignalNames | None = None
    """The signals that the network sees. Unset: all of the sensor's."""
    outputs: SignalNames
    """What it estimates: columns of the training tables, and of the estimates."""
    window: Count = 1
    """How many samples it sees: the newest, and those before it."""
    stride: Count = 1
    """The window takes every so-manyth sample."""
    gap: Positive | None = None
    """Seconds between samples beyond which the window restarts. Unset: 1.5 training periods."""
    layers: tuple[Count, ...] = (100, 100)
    """The sigmoid units in each hidden layer."""
    training: Training = Training()
    """How to train it."""

    def source(self, context: Context) -> tuple[str, Sensor, tuple[str, ...]]:
        """The name of the sensor, the sensor, and those of its signals that are inputs."""
        (name, sensor), *others = context.sensors.items()
        if others or not (signals := getattr(sensor, "names", ())):
            raise TrackerError("a learned sensor takes one sensor of type 'signals'; set 'sensors'")
        inputs = self.inputs or signals
        for signal in inputs:
            if signal not in signals:
                hint = suggestion(signal, signals)
                raise TrackerError(f"inputs: {name!r} has no signal {signal!r}; {hint}")
            if signal in self.outputs:
                raise TrackerError(f"{signal!r} is both an input and an output; set 'inputs'")
        quantity_columns(self.outputs)
        return name, sensor, inputs

    def longest_step(self, period: float) -> float:
        """The most seconds between two samples of one window."""
        return self.gap or GAP_PERIODS * period

    def prepare(self, context: Context) -> Factory:
        _, sensor, inputs = self.source(context)
        network = self._network(inputs)
        predictor = Predictor(network, sensor.columns)
        return lambda target: LearnedSensor(predictor, self.longest_step(network.period), context)

    def _network(self, inputs: tuple[str, ...]) -> NeuralNetwork:
        if self.model is None or self.model.fault:
            cause = self.model.fault if self.model else "'model' is not set"
            raise TrackerError(
                f"there is no trained model ({cause}); make one with "
                "'tracker train TABLE --config CONFIG -o MODEL.npz', and set 'model' to its path"
            )
        network = read_network(self.model.data, self.model.name)
        for key in ("inputs", "outputs", "window", "stride", "layers"):
            here, trained = inputs if key == "inputs" else getattr(self, key), getattr(network, key)
            if here != trained:
                raise TrackerError(
                    f"the model {self.model.name} was trained with {key} = {trained}, but the "
                    f"config has {here}; change the config, or run 'tracker train' again"
                )
        return network
