"""What the tracks of one config can keep under another."""

from tracker.config import Config
from tracker.estimators.targets import Targets
from tracker.models.sensing.sensor import Sensor


def reads_alike(old: Sensor, new: Sensor) -> bool:
    """Whether a scan of the one could be of the other. Calibration is undone by then."""
    forms = [(type(s).__name__, s.columns, [*s.labels], s.pose_keys) for s in (old, new)]
    return forms[0] == forms[1]


def same_frame(old: Config, new: Config) -> bool:
    """Whether positions mean the same. A frame that had no place on the Earth may gain one."""
    before, after = (config.earth() for config in (old, new))
    placed_alike = not (before and after) or after.snapshot() in (None, before.snapshot())
    return old.length_unit == new.length_unit and placed_alike


def is_unchanged(old: Config, new: Config, tracker: str) -> bool:
    def settings(config: Config) -> object:
        source = config.source
        sensors = {name: source["sensors"][name] for name in config.context(tracker).sensors}
        table = source["trackers"][tracker]
        return table, [*table.get("modes", ())], sensors, config.files

    return settings(old) == settings(new)


def keeps_tracks(old: Config, new: Config, before: Targets, after: Targets) -> bool:
    """Whether a tracker that both configs have goes on with its run."""
    name = after.context.tracker
    if not same_frame(old, new) and new.trackers[name].has_position:
        return False
    if is_unchanged(old, new, name):
        return True
    # With a lag, the smoother numbers many unnamed targets, and not the filter.
    lags = {bool(config.trackers[name].lag) and after.many for config in (old, new)}
    meaning = after.state_layout()
    return len(lags) == 1 and meaning is not None and meaning == before.state_layout()
