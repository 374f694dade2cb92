"""Tables of signals as examples for a network: a window of inputs, and the outputs at its end.

Windows are made as the live estimator makes them. They hold only past samples, and never reach
across a gap, or from one table, group or part of the data into another.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.config import Config
from tracker.errors import TrackerError, quoted, suggestion
from tracker.estimators.virtual.learned.settings import LearnedSettings, Selection
from tracker.readings.labels import label_text
from tracker.tables import read_table

Texts = NDArray[np.str_]
Mask = NDArray[np.bool_]
SHARE = 0.2
"""Of the groups, to set aside where the config names none."""


class Split(IntEnum):
    """What a row is used for."""

    TRAINING = 0
    STOPPING = 1
    HELD_OUT = 2

    @property
    def key(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Samples:
    """The rows of all the tables. Those of one stream are together, in the order of their file."""

    t: Floats
    inputs: Floats
    """Shape (rows, inputs), calibrated."""
    outputs: Floats
    """Shape (rows, outputs); NaN where the table is blank."""
    stream: Ints
    """Rows of the same table, group and target share a number."""
    group: Texts
    labels: dict[str, Texts]
    """The columns by which the config sets rows aside."""


@dataclass(frozen=True)
class Examples:
    """The windows of one part of the data."""

    ends: Ints
    """The row of `Samples` at which each window ends."""
    groups: list[str]


@dataclass(frozen=True)
class Dataset:
    samples: Samples
    period: float
    """The median time between samples, in seconds."""
    lags: Ints
    """How many rows before its end each sample of a window is, the oldest first."""
    parts: dict[Split, Examples]

    def windows(self, inputs: Floats, part: Split) -> Floats:
        """The windows of a part, (examples, window × inputs), from a value for every sample."""
        ends = self.parts[part].ends
        return inputs[ends[:, None] - self.lags].reshape(len(ends), -1)


def read_dataset(
    tables: Sequence[Path],
    config: Config,
    tracker: str,
    settings: LearnedSettings,
    warn: Callable[[str], None],
) -> Dataset:
    """Read the tables, and divide their windows between training, stopping and holding out."""
    samples = _join([_read(path, config, tracker, settings, warn) for path in tables])
    part = _divide(samples, settings, np.random.default_rng(abs(config.seed)))

    steps = np.diff(samples.t)
    follows = (np.diff(samples.stream) == 0) & (np.diff(part) == 0) & (steps > 0)
    if not follows.any():
        raise TrackerError("'t' never rises from one row of a group to the next; sort the table")
    period = float(np.median(steps[follows]))
    longest_step = settings.longest_step(period)
    follows &= steps <= longest_step
    rows = np.arange(len(samples.t))
    restarted = np.maximum.accumulate(np.where(np.append(False, follows), 0, rows))
    lags = settings.stride * np.arange(settings.window)[::-1]
    usable = (rows - restarted >= lags[0]) & np.isfinite(samples.outputs).all(axis=1)

    parts = {}
    for each in Split:
        ends = np.flatnonzero(usable & (part == each))
        if len(ends) < 2 and (part == each).any():
            raise TrackerError(
                f"the {each.key} rows give {len(ends)} examples: each needs every output, and "
                f"{lags[0] + 1} samples in a row at most {longest_step:g} s apart; "
                "check 'window', 'stride' and 'gap'"
            )
        parts[each] = Examples(ends, _distinct(samples.group[ends]))
    if not len(parts[Split.STOPPING].ends):
        warn(
            "no group is left for stopping, so the held-out rows do that: their error is optimistic"
        )
        parts[Split.STOPPING] = parts[Split.HELD_OUT]
    return Dataset(samples, period, lags, parts)


def _read(
    path: Path, config: Config, tracker: str, settings: LearnedSettings, warn: Callable[[str], None]
) -> Samples:
    name, sensor, inputs = settings.source(config.context(tracker))
    table = read_table(path, config.table, length_unit=config.length_unit)
    training = settings.training

    def column(wanted: str) -> str:
        if wanted.lower() not in table.columns:
            found = quoted(", ".join(table.columns), 200)
            raise TrackerError(f"{path}: the column {wanted!r} is missing; the columns are {found}")
        return wanted.lower()

    def numbers(names: Sequence[str]) -> Floats:
        values = np.column_stack([table.numbers(column(each)) for each in names])
        for row, index in np.argwhere(np.abs(values) > config.limits.magnitude):
            text = f"{names[index]!r} holds {values[row, index]:g}, which is not plausible"
            raise TrackerError(f"{path}, line {table.lines[row]}: {text}")
        return values

    def labels(wanted: str | None, default: str = "") -> Texts:
        if wanted is None:
            return np.full(len(table), default)
        cells, inverse = np.unique(table.text(column(wanted)), return_inverse=True)
        return np.array([label_text("group", cell) for cell in cells.tolist()], str)[inverse]

    t, readings = table.numbers(column("t")), numbers(inputs)
    readings -= [sensor.bias.get(signal, 0.0) for signal in inputs]
    readings /= [sensor.scale.get(signal, 1.0) for signal in inputs]
    its_rows = labels("sensor" if "sensor" in table.columns else None, name) == name
    complete = np.isfinite(t) & np.isfinite(readings).all(axis=1)
    if not (its_rows & complete).any():
        raise TrackerError(f"{path} has no row of the sensor {name!r} with 't' and every input")
    if blank := int((its_rows & ~complete).sum()):
        warn(f"{path}: {blank} rows lack 't' or an input, and count as gaps")

    group = labels(training.group, str(path))
    target = labels("target" if "target" in table.columns else None)
    stream = _codes(group) * len(table) + _codes(target)
    kept = np.flatnonzero(its_rows & complete)
    kept = kept[np.argsort(stream[kept], kind="stable")]
    chosen = {key: labels(key)[kept] for key in (*training.held_out, *training.stopping)}
    outputs = numbers(settings.outputs)
    for doubt in dict.fromkeys(table.doubts):
        warn(doubt)
    return Samples(t[kept], readings[kept], outputs[kept], stream[kept], group[kept], chosen)


def _join(tables: Sequence[Samples]) -> Samples:
    def joined(key: str) -> Any:
        return np.concatenate([getattr(table, key) for table in tables])

    stream = np.concatenate([table.stream * len(tables) + k for k, table in enumerate(tables)])
    labels = {key: np.concatenate([t.labels[key] for t in tables]) for key in tables[0].labels}
    return Samples(
        joined("t"), joined("inputs"), joined("outputs"), stream, joined("group"), labels
    )


def _divide(samples: Samples, settings: LearnedSettings, random: np.random.Generator) -> Ints:
    """The `Split` of each row. What the config names goes first, and the rest is drawn by group."""
    training = settings.training
    named = {Split.STOPPING: training.stopping, Split.HELD_OUT: training.held_out}
    part = np.full(len(samples.t), Split.TRAINING.value)
    for each, selection in named.items():
        part[_select(samples, selection, each)] = each
    for each, selection in reversed(named.items()):
        free = _distinct(samples.group[part == Split.TRAINING])
        if not selection and len(free) > 1:
            drawn = random.choice(free, max(1, round(SHARE * len(free))), replace=False)
            part[(part == Split.TRAINING) & np.isin(samples.group, drawn)] = each
    if not (part == Split.TRAINING).any():
        raise TrackerError("training.held_out and training.stopping leave no rows to train on")
    if not (part == Split.HELD_OUT).any():
        raise TrackerError(
            "there is only one group, so none can be held out; set training.group to a column "
            "such as subject or trial, or give more tables"
        )
    return part


def _select(samples: Samples, selection: Selection, part: Split) -> Mask:
    selected = np.zeros(len(samples.t), bool)
    for column, values in selection.items():
        for value in values:
            label = label_text(column, value)
            matches = samples.labels[column] == label
            if not matches.any():
                hint = suggestion(label, _distinct(samples.labels[column])[:20])
                text = f"no row has {column} = {quoted(label)}; {hint}"
                raise TrackerError(f"training.{part.key}: {text}")
            selected |= matches
    return selected


def _codes(labels: Texts) -> Ints:
    """Number the labels from 0, in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _distinct(labels: Texts) -> list[str]:
    return list(dict.fromkeys(labels.tolist()))
