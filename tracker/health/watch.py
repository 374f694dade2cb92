"""Following an engine's status in time, so that trouble shows soon and clears once it is mended."""

from tracker.config import Config
from tracker.config.unused import unused_keys, unused_texts
from tracker.health.trouble import Status, Trouble, other_units, troubles

WINDOW = 500
"""Rates are judged over at least so many of a tracker's latest estimates."""
TIMING = 5.0
"""Seconds over which a service times its sensors' clocks."""


class Watch:
    """What was counted before the status `start` is left out."""

    def __init__(self, config: Config, start: Status) -> None:
        self._config = config
        self._marks = {name: [start, start] for name in config.trackers}
        """By tracker: up to two statuses of its present run, a window apart."""
        self._timed, self._units = start, list[Trouble]()
        self._named: dict[str, bool] = {}
        self._known, self._unused = unused_keys(config), list[Trouble]()

    def check(self, status: Status) -> list[Trouble]:
        """What is wrong now."""
        found = []
        for name, marks in self._marks.items():
            tracker = status["trackers"][name]
            if marks[-1]["trackers"][name]["run"] != tracker["run"]:
                marks.clear()
            if (
                not marks
                or tracker["estimates"] >= marks[-1]["trackers"][name]["estimates"] + WINDOW
            ):
                marks[:] = [*marks[-1:], status]
            found += troubles(self._config, name, status, marks[0] if len(marks) > 1 else None)
        if status.get("uptime", 0.0) >= self._timed.get("uptime", 0.0) + TIMING:
            before = {"uptime": 0.0} | dict(self._timed)
            self._timed, self._units = status, [*other_units(status, before)]
        found += self._units
        once = {(trouble.code, trouble.subject): trouble for trouble in found}
        return [*once.values(), *self._newly_unused(status)]

    def _newly_unused(self, status: Status) -> list[Trouble]:
        """The keys that prove to have no effect, as all messages name their target or none do."""
        named = {}
        for name in self._config.trackers:
            readings = [
                status["sensors"][s]["readings"] for s in self._config.context(name).sensors
            ]
            rows, named_rows = (
                sum(counts[key] for counts in readings) for key in ("rows", "named")
            )
            if rows and named_rows in (0, rows):
                named[name] = named_rows > 0
        if named != self._named:
            unused = unused_keys(self._config, named)
            texts = unused_texts(
                {key: why for key, why in unused.items() if key not in self._known}
            )
            self._named, self._unused = named, [Trouble("unused", "config", text) for text in texts]
        return self._unused
