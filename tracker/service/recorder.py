"""Giving the log its inputs in order: those that the pump gathers, and those that Python takes."""

from typing import Any

from tracker.frames import Frames
from tracker.service.pump import ENTRY, Pump
from tracker.storage.log import LogWriter


class Recorder:
    """With no log, it does nothing."""

    def __init__(self, log: LogWriter | None, pump: Pump) -> None:
        self.log, self._pump = log, pump

    def record(self, name: str, frame: bytes, t: Any, arrival: float) -> None:
        if self.log:
            self.hand_over()
            self.log.pending.append((name, frame, t, arrival))

    def hand_over(self) -> None:
        """Give the log what the pump has gathered for it."""
        entries, logged = self._pump.entries, self._pump.logged
        if self.log and (end := entries.used // 8):
            words, reals = (
                view[:end].reshape(-1, ENTRY) for view in (entries.words, entries.reals)
            )
            columns: Any = words[:, 0], reals[:, 1], reals[:, 2], words[:, 3], logged.data
            self.log.append(Frames(*columns))
            entries.used = logged.used = 0

    def flush(self) -> dict[str, Any]:
        """Write it all. A reply promises that the log has the request, or else adds these keys."""
        if self.log:
            self.hand_over()
            self.log.flush()
            if self.log.fault:
                return {"warning": f"not logged: {self.log.fault}"}
        return {}
