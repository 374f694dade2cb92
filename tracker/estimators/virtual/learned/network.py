"""A trained network, and its file: a NumPy `.npz` archive of plain arrays, never a pickle."""

import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

import numpy as np

from tracker.arrays import Floats, Reals
from tracker.bounds import check_archive
from tracker.errors import TrackerError

VERSION = 1
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, TokenError, SyntaxError),
    *(ValueError, TypeError, EOFError, OSError, RuntimeError, MemoryError),
)
"""What the readers of archives and arrays raise on bytes that are not what they claim."""


@dataclass(frozen=True)
class NeuralNetwork:
    """Sigmoid layers and a linear one, between standardised inputs and outputs.

    The first layer sees `window` whole samples, `stride` apart and the oldest first.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    window: int
    stride: int
    period: float
    """Seconds between samples in training."""
    input_mean: Floats
    input_scale: Floats
    output_mean: Floats
    output_scale: Floats
    rmse: Floats
    """Of each output, on held-out data."""
    weights: tuple[Floats, ...]
    """For each layer, (units before, units after)."""
    biases: tuple[Floats, ...]

    @property
    def layers(self) -> tuple[int, ...]:
        """The units in each hidden layer."""
        return tuple(len(bias) for bias in self.biases[:-1])

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {"version": VERSION, **vars(self)}
        for key in ("weights", "biases"):
            arrays |= {f"{key}_{layer}": array for layer, array in enumerate(arrays.pop(key))}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        return buffer.getvalue()


def read_network(data: bytes, name: str) -> NeuralNetwork:
    """The network in a model file's bytes. Raises `TrackerError` for anything else."""
    try:
        if not data.startswith(b"PK"):
            raise ValueError("it is not an .npz archive" if data else "it is empty")
        check_archive(data, f"the model {name}")
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = {key: np.asarray(archive[key]) for key in archive.files}
        version = int(_take(arrays, "version", "iu", ()))
        if version != VERSION:
            raise TrackerError(
                f"the model {name} has format {version} and this release reads {VERSION}: "
                "upgrade, or train it again"
            )
        return _assemble(arrays)
    except _DAMAGE as error:
        cut = isinstance(error, zipfile.BadZipFile) and "not a zip" in str(error)
        cause = "it is cut off" if cut else error
        raise TrackerError(
            f"the model {name} is damaged, or is not a model ({cause}); "
            "restore it, or make it again with 'tracker train'"
        ) from None


def _assemble(arrays: Mapping[str, Reals]) -> NeuralNetwork:
    def numbers(key: str, *shape: int | None, above: float = -math.inf) -> Floats:
        array = _take(arrays, key, "fiu", shape).astype(float)
        if not (np.isfinite(array) & (array > above)).all():
            raise ValueError(f"{key!r} holds an impossible number")
        return array

    inputs, outputs = (
        tuple(_take(arrays, k, "U", (None,)).tolist()) for k in ("inputs", "outputs")
    )
    window = int(numbers("window", above=0))
    depth = max(1, sum(key.startswith("weights_") for key in arrays))
    weights, biases, before = [], [], window * len(inputs)
    for layer in range(depth):
        after = len(outputs) if layer == depth - 1 else None
        weights.append(numbers(f"weights_{layer}", before, after))
        before = weights[-1].shape[1]
        biases.append(numbers(f"biases_{layer}", before))
    return NeuralNetwork(
        inputs=inputs,
        outputs=outputs,
        window=window,
        stride=int(numbers("stride", above=0)),
        period=float(numbers("period", above=0)),
        input_mean=numbers("input_mean", len(inputs)),
        input_scale=numbers("input_scale", len(inputs), above=0),
        output_mean=numbers("output_mean", len(outputs)),
        output_scale=numbers("output_scale", len(outputs), above=0),
        rmse=numbers("rmse", len(outputs)),
        weights=tuple(weights),
        biases=tuple(biases),
    )


def _take(
    arrays: Mapping[str, Reals], key: str, kinds: str, shape: tuple[int | None, ...]
) -> Reals:
    """An array of one of these dtype kinds and this shape, in which None is any length."""
    if key not in arrays:
        raise ValueError(f"the array {key!r} is missing")
    array = arrays[key]
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not fits or array.dtype.kind not in kinds:
        raise ValueError(f"the array {key!r} has the wrong shape or type")
    return array
