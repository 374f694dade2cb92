"""Named signals with no model of their own, such as the channels of a body sensor."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.messages import Message
from tracker.models.sensing.sensor import Sensor


def _check_names(names: tuple[str, ...]) -> tuple[str, ...]:
    for index, name in enumerate(names):
        if name in ("t", "seq", "target", "pose_x", "pose_y", "pose_heading", "sensor", ""):
            raise ValueError(f"{name!r} cannot name a signal; choose another name")
        if name in names[:index]:
            raise ValueError(f"names {name!r} twice")
    return names


SignalNames = Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_check_names)]


class Signals(Sensor):
    """The columns that `names` lists. A message holds one sample of each."""

    names: SignalNames
    """The signals."""

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return self.names

    @cached_property
    def needed(self) -> tuple[str, ...]:
        return self.names

    def _table(self, message: Message) -> tuple[Floats, tuple[str, ...]]:
        # There may be many columns, so the usual messages, of floats or lists of one, go first.
        cells: list[Any] = [*map(message.get, self.names)]
        if type(cells[0]) is list:
            cells = [cell[0] if type(cell) is list and len(cell) == 1 else None for cell in cells]
        if {*map(type, cells)} == {float}:
            return np.array(cells).reshape(-1, 1), ()
        values, absent = super()._table(message)
        if (rows := values.shape[1]) > 1:
            text = f"the message has {rows} samples of each signal; send each with its own 't'"
            raise Refusal("malformed", text)
        return values, absent
