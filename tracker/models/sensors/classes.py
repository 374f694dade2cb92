"""A classifier's certainties, and the Gaussian that each of its classes stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import model_validator

from tracker.arrays import Floats, Indices
from tracker.errors import Refusal, TrackerError, quoted, suggestion
from tracker.jit import routine
from tracker.messages import Message
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Sensor
from tracker.readings.earth import Earth
from tracker.readings.labels import label_text
from tracker.readings.scan import Scan
from tracker.readings.stage import Stage
from tracker.settings import File, Limits
from tracker.tables import Table, read_table
from tracker.tables.numbers import is_number

LARGEST_VALUE = 1e15
SMALLEST_VARIANCE = 1e-30


@dataclass(frozen=True)
class ClassGaussians:
    """One Gaussian for each class, independent along each axis."""

    names: tuple[str, ...]
    axes: tuple[str, ...]
    mean: Floats
    """Shape (classes, axes)."""
    variance: Floats
    """Shape (classes, axes)."""


class Classes(Sensor):
    """Columns `class` and `weight`: how certain each class is. A class left out has no weight."""

    required = ("class", "weight")
    label = "class"
    profile = Profile(
        rank=90,
        needs=("class", "weight"),
        map="a table of what each class implies",
        estimator="fusion",
    )

    map: File
    """A table of labelled samples (`class` and the axes), or of summaries (also `var_AXIS`)."""

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        try:
            _ = self.gaussians
        except TrackerError as error:
            raise ValueError(str(error)) from None
        return self

    @cached_property
    def gaussians(self) -> ClassGaussians:
        return read_classes(self.map.data, self.map.name)

    @cached_property
    def labels(self) -> Mapping[str, int]:
        return {name: index for index, name in enumerate(self.gaussians.names)}

    def stages(self, limits: Limits, earth: Earth | None) -> list[Stage]:
        return [_Weights(self.gaussians.names)]


class _Weights(Stage):
    seen: Indices
    """By class: scratch."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(seen=np.zeros(len(names), np.int64), apply=_check)
        self._names = names

    def refusal(self, fault: int, scan: Scan, message: Message) -> Refusal:
        indices, weights = scan.values[:, : scan.rows].tolist()
        if -1 in indices:
            cells = np.atleast_1d(np.array(message["class"], object))
            unknown = label_text("class", cells[indices.index(-1)])
            hint = suggestion(unknown, self._names)
            return Refusal("out_of_range", f"there is no class {quoted(unknown)}; {hint}")
        if len(set(indices)) == len(indices):
            try:
                check_weights([self._names[int(index)] for index in indices], weights)
            except Refusal as refusal:
                return refusal
        return Refusal("malformed", "'class' names a class twice; give each one weight")


@routine
def _check(stage: _Weights, scan: Scan) -> int:
    total = 0.0
    for k in range(len(stage.seen)):
        stage.seen[k] = 0
    for j in range(scan.rows):
        index, weight = int(scan.values[0, j]), scan.values[1, j]
        if index < 0 or stage.seen[index] or weight < 0:
            return 1
        stage.seen[index], total = 1, total + weight
    return int(scan.rows > 0 and total == 0)


def check_weights(names: Sequence[str], weights: Sequence[float]) -> None:
    """Raise `Refusal` unless these finite weights, one for each name, can be normalised."""
    for name, weight in zip(names, weights, strict=True):
        if weight < 0:
            text = f"the weight of class {quoted(name)} is negative ({weight:g})"
            raise Refusal("out_of_range", f"{text}; a weight is a certainty, from 0 up")
    if not any(weights):
        raise Refusal("out_of_range", "the weights are all zero; at least one must be positive")


def read_classes(source: Path | bytes, name: str) -> ClassGaussians:
    """The classes of a table of samples or of summaries, in order of first appearance."""
    table = read_table(source, name=name)
    if "class" not in table.columns:
        found = ", ".join(table.columns)
        raise TrackerError(f"{name}: the column 'class' is missing; the columns are {found}")
    variances = [column for column in table.columns if column.startswith("var_")]
    axes = [column for column in table.columns if column != "class" and column not in variances]
    axes = [c for c in axes if f"var_{c}" in variances or any(map(is_number, table.text(c)))]
    if variances:
        for column in [*(f"var_{axis}" for axis in axes), *(c[4:] for c in variances)]:
            if column not in table.columns:
                rule = "a table of summaries has AXIS and var_AXIS for each axis"
                raise TrackerError(f"{name}: the column {column!r} is missing; {rule}")
    if not axes or not len(table):
        raise TrackerError(f"{name} needs rows with a class and at least one axis, as in class,y,z")

    labels = [label_text("class", cell) for cell in table.text("class")]
    if "" in labels:
        raise TrackerError(f"{name}, line {table.lines[labels.index('')]}: the class is blank")
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    values = _numbers(table, axes)
    if variances:
        _check_one_row_each(rows, name)
        mean, variance = values, _numbers(table, [f"var_{axis}" for axis in axes])
    else:
        mean, variance = _summarise(values, rows, name)
    for index, axis in np.argwhere(variance < SMALLEST_VARIANCE):
        raise TrackerError(
            f"{name}: class {quoted(list(rows)[index])} has no spread along {axes[axis]!r} "
            f"(its variance is {variance[index, axis]:g}), so it would outweigh every other; "
            + ("give it a positive variance" if variances else "add samples that differ")
        )
    return ClassGaussians(tuple(rows), tuple(axes), mean, variance)


def _numbers(table: Table, columns: list[str]) -> Floats:
    values = np.column_stack([table.numbers(column) for column in columns])
    for row, column in np.argwhere(~(np.abs(values) <= LARGEST_VALUE)):
        raise TrackerError(
            f"{table.name}, line {table.lines[row]}: there is no usable number for "
            f"{columns[column]!r}; fill it in or remove the row"
        )
    return values


def _check_one_row_each(rows: Mapping[str, list[int]], name: str) -> None:
    for label, found in rows.items():
        if len(found) > 1:
            rule = "a table of summaries has one row for each class"
            raise TrackerError(f"{name}: class {quoted(label)} has {len(found)} rows; {rule}")


def _summarise(values: Floats, rows: Mapping[str, list[int]], name: str) -> tuple[Floats, Floats]:
    for label, found in rows.items():
        if len(found) < 2:
            raise TrackerError(
                f"{name}: class {quoted(label)} has one sample, and a variance needs two; "
                "add samples, or give summaries with var_AXIS columns"
            )
    samples = [values[found] for found in rows.values()]
    # Counting from the first sample gives equal samples a variance of exactly zero.
    variance = [(group - group[0]).var(axis=0, ddof=1) for group in samples]
    return np.array([group.mean(axis=0) for group in samples]), np.array(variance)
