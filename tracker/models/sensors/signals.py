"""Named signals with no model of their own, such as the channels of a body sensor."""

from functools import cached_property
from typing import Annotated

from pydantic import AfterValidator, Field

from tracker.errors import Refusal
from tracker.jit import routine
from tracker.messages import Message
from tracker.models.sensing.sensor import Sensor
from tracker.readings.earth import Earth
from tracker.readings.scan import Scan
from tracker.readings.stage import Stage
from tracker.settings import Limits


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

    def stages(self, limits: Limits, earth: Earth | None) -> list[Stage]:
        return [_OneSample(apply=_count_samples)]


class _OneSample(Stage):
    counts_rows = True

    def refusal(self, fault: int, scan: Scan, message: Message) -> Refusal:
        text = f"the message has {scan.rows} samples of each signal; send each with its own 't'"
        return Refusal("malformed", text)


@routine
def _count_samples(stage: Stage, scan: Scan) -> int:
    return int(scan.rows > 1)
