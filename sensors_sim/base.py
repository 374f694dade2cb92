"""What every simulator is: settings, and an endless stream of ticks in time order."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from tracker.errors import suggestion
from tracker.messages import Message

Positive = Annotated[float, Field(gt=0, le=1e6)]
NonNegative = Annotated[float, Field(ge=0, le=1e6)]
Probability = Annotated[float, Field(ge=0, le=1)]
Period = Annotated[float, Field(ge=1e-6, le=1e6)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Interval = Annotated[tuple[Positive, Positive], AfterValidator(lambda ends: tuple(sorted(ends)))]
Random = np.random.Generator
Rows = dict[str, list[Any]]
"""A small table, as columns of equal length."""


@dataclass(slots=True)
class Tick:
    """One message, and the truth at its time. Of ticks that share a time, one has the truth."""

    sensor: str
    message: Message
    truth: Rows | None = None


class Table(BaseModel):
    """One table of a scenario. Unknown keys and numbers that are not finite are refused."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return table


class Simulator(Table):
    """Some targets, and the sensors that watch them."""

    answers: ClassVar[tuple[str, ...]] = ()
    """Columns of the truth that a written table has beside the readings, to train on."""

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        """Ticks for ever, from time 0.

        Targets draw on `motion` and sensors on `noise`, so that a change to a sensor leaves the
        paths as they were.
        """
        raise NotImplementedError

    def columns(self) -> tuple[str, ...]:
        """The keys of its messages, but for `t` and `seq`."""
        raise NotImplementedError

    def truth_columns(self) -> tuple[str, ...]:
        """The columns of its truth, but for `t`."""
        raise NotImplementedError


def time_of(step: float, period: float) -> float:
    """The time of a step, rounded so that three steps of 0.1 s end at 0.3."""
    return round(step * period, 9)


def times(period: float) -> Iterator[float]:
    return (time_of(step, period) for step in itertools.count())


def wrap(angle: Any) -> Any:
    """An angle, or an array of them, in [−π, π)."""
    return (angle + math.pi) % math.tau - math.pi


def row(**cells: Any) -> Rows:
    """A table of one row."""
    return {column: [cell] for column, cell in cells.items()}
