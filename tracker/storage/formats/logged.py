"""A service's log as a table, from which a config can be learned anew."""

from pathlib import Path

from tracker.storage.log import open_log
from tracker.storage.log_file import Warn
from tracker.tables import Frame
from tracker.tables.formats.nesting import needed
from tracker.tables.formats.rows import tabulate


class LoggedFrame(Frame):
    """Every measurement as it was sent, whatever the log's config made of it."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.name, doubts = str(path), list[str]()
        messages = [
            {"sensor": sensor} | {k: v for k, v in message.items() if isinstance(k, str)}
            for sensor, message in open_log(path, warn).messages(lambda _: None)
            if not sensor.startswith("$") and _is_even(message)
        ]
        columns = tabulate(needed(messages, (), doubts, self.name))
        for doubt in doubts:
            warn(doubt)
        super().__init__(
            {f"{k} [{_UNITS[k]}]" if k in _UNITS else k: v for k, v in columns.items()}
        )

    def __str__(self) -> str:
        return self.name


_UNITS = {"t": "s"} | dict.fromkeys(("bearing", "elevation", "heading", "pose_heading"), "rad")


def _is_even(message: dict[str, object]) -> bool:
    return len({len(cells) for cells in message.values() if isinstance(cells, list)}) < 2
