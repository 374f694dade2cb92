"""A log whose config was reloaded, as a smoother wants it: one config for each stretch of a run.

Each version of a sensor's settings becomes a sensor of its own, so every reading has the noise and
the calibration that it had live. The tracker's own settings, the files, and the settings of a
sensor that learns its errors are the last of the stretch.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from tracker.config import Config
from tracker.engine.handover import keeps_tracks
from tracker.estimators.base import Progress
from tracker.messages import RELOAD, Message
from tracker.storage.recordings import Recording

Named = tuple[str, Message]


def eras(
    recording: Recording, tracker: str, progress: Progress
) -> Iterator[tuple[Config, Iterator[Named]]]:
    """Each stretch through which a tracker kept its tracks: a config, and the inputs for it."""
    configs = recording.configs
    if len(configs) == 1:
        yield configs[0], recording.messages(progress)
        return
    firsts = [0]
    for k in range(1, len(configs)):
        firsts.append(firsts[-1] if _goes_on(configs[k - 1], configs[k], tracker) else k)
    for first, inputs in groupby(_numbered(recording, progress), lambda item: firsts[item[0]]):
        if tracker in configs[first].trackers:
            config, names = _merged(configs[first : first + firsts.count(first)], tracker)
            yield config, _renamed(inputs, dict(enumerate(names, first)))


def _goes_on(old: Config, new: Config, tracker: str) -> bool:
    if tracker not in old.trackers or tracker not in new.trackers:
        return False
    return keeps_tracks(old, new, old.targets(tracker), new.targets(tracker))


def _numbered(recording: Recording, progress: Progress) -> Iterator[tuple[int, Named]]:
    """Each input, with the index of the config that was in force."""
    index = 0
    for name, message in recording.messages(progress, reloads=True):
        index += name == RELOAD
        yield index, (name, message)


def _renamed(
    inputs: Iterator[tuple[int, Named]], names: dict[int, dict[str, str]]
) -> Iterator[Named]:
    for index, (name, message) in inputs:
        if name == RELOAD:
            before = names.get(index - 1, {})
            heirs = {new: before[s] for s, new in names[index].items() if before.get(s, new) != new}
            yield RELOAD, heirs
        elif name in names[index] or name.startswith("$"):
            yield names[index].get(name, name), message


def _merged(configs: Sequence[Config], tracker: str) -> tuple[Config, list[dict[str, str]]]:
    """One config, and for each of these the name that it has for each sensor that counts."""
    sensors: dict[str, Any] = {}
    trackers: dict[str, Any] = {}
    names, files, versions = [], dict[str, bytes](), dict[str, list[str]]()
    for config in reversed(configs):
        source, found, wanted = config.source, dict[str, str](), [tracker]
        for name in wanted:  # and the platforms of its sensors
            table = trackers.setdefault(name, source["trackers"][name] | {"sensors": []})
            for sensor, settings in config.context(name).sensors.items():
                known, given = versions.setdefault(sensor, []), source["sensors"][sensor]
                learns = known and (settings.calibrations(sensor) or "learn" in sensors[known[0]])
                alike = known[:1] if learns else [v for v in known if sensors[v] == given]
                if not alike:
                    known.append(f"{sensor[:56]} {len(sensors)}" if known else sensor)
                    sensors[known[-1]] = given
                found[sensor] = (alike or known)[-1]
                table["sensors"] += {found[sensor]} - {*table["sensors"]}
                wanted += {settings.platform} - {None, *wanted}  # type: ignore[arg-type]
        names.append(found)
        files = {**config.files, **files}
    merged = configs[-1].source | {"sensors": sensors, "trackers": trackers}
    return configs[-1].rewritten(merged, files), names[::-1]
