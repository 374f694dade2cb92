"""Reading a `$set`."""

from tracker.config import Config
from tracker.errors import Refusal, quoted, suggestion
from tracker.estimators.placement import Placement
from tracker.geometry.geodesy import LARGEST_DEGREES, Frame
from tracker.messages import Message
from tracker.readings.earth import Earth
from tracker.readings.refusals import checked_number

_NOT_STATES = ("tracker", "target", "token")
_SPREAD = "noise_"


def read_tracker(request: Message, config: Config) -> str:
    """Raises `Refusal`."""
    names = [name for name, settings in config.trackers.items() if settings.has_position]
    tracker = request.get("tracker", names[0] if len(names) == 1 else "")
    if not isinstance(tracker, str) or tracker not in names:
        fault = (
            f"there is no tracker of position {quoted(tracker)}" if tracker else "name a 'tracker'"
        )
        raise Refusal("unknown_tracker", f"{fault}; {suggestion(str(tracker), names)}")
    return tracker


def read_placement(request: Message, config: Config, earth: Earth | None) -> tuple[str, Placement]:
    """The tracker's name, and what it is told. Raises `Refusal`."""
    tracker, target = read_tracker(request, config), request.get("target")
    if not isinstance(target, str | None):
        raise Refusal("malformed", f"'target' should be a string, not {quoted(target)}")
    states, spreads = dict[str, float](), dict[str, float]()
    for key, value in request.items():
        if key not in _NOT_STATES:
            name = str(key)
            number = checked_number(name, value, config.limits.magnitude)
            if name.startswith(_SPREAD) and number <= 0:
                raise Refusal("out_of_range", f"{name!r} should be above zero")
            (spreads if name.startswith(_SPREAD) else states)[name.removeprefix(_SPREAD)] = number
    if states.keys() & LARGEST_DEGREES.keys():
        states = _in_frame(states, earth.frame if earth else None)
    if not states:
        raise Refusal("missing_column", "give at least one state, such as 'x' and 'y'")
    return tracker, Placement(target, states, spreads)


def _in_frame(states: dict[str, float], frame: Frame | None) -> dict[str, float]:
    if frame is None:
        raise Refusal("malformed", "'lat' and 'lon' need a first fix, or `origin` in the config")
    for name, largest in LARGEST_DEGREES.items():
        if not abs(states.get(name, 1e9)) <= largest or {"x", "y"} & states.keys():
            raise Refusal("out_of_range", "give 'lat' and 'lon' in degrees, and then no 'x' or 'y'")
    degrees = [states.pop(name) for name in ("lat", "lon", "alt") if name in states]
    return states | dict(zip("xyz", frame.place(*degrees).position.tolist(), strict=False))
