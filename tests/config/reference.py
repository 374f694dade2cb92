"""Write docs/config.md from the settings' own docstrings: `python -m tests.config.reference`."""

import inspect
import json
from typing import get_args

from tests.support import ROOT
from tracker.config import Config
from tracker.estimators import ESTIMATORS
from tracker.estimators.base import TrackerSettings
from tracker.estimators.grid.settings import MOVES
from tracker.estimators.grid.transition.steps import Steps
from tracker.estimators.particle.settings import SMOOTHERS
from tracker.models import SENSORS
from tracker.models.motion.base import Motion
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Sensor
from tracker.settings import Settings

PAGE = ROOT / "docs" / "config.md"
OPENING = """\
# Config reference

<!-- Written by `python -m tests.config.reference`, from the docstrings of the settings. -->

A config is TOML. It names sensors, as `[sensors.NAME]`, and trackers, as `[trackers.NAME]`:

```toml
[sensors.camera]
type = "position"
noise = { x = 0.2, y = 0.2 }

[trackers.people]
estimator = "kalman"
motion = { model = "constant_velocity", noise = { velocity = 0.5 } }
```

- Noise is always a standard deviation. Times are in seconds and angles in radians.
- `--set dotted.key=value` changes one key, and an empty value removes it.
- A misspelt key is an error that suggests the right one.
- A key that has no effect where it stands, such as `life.coast` for a single target, gets a
  warning at the start. `load_config` and `Engine` give it through `warnings`. If that depends on
  whether messages name their targets, it is reported as [trouble](service.md#trouble).
- The [shipped configs](../configs) are commented, and are found by bare name, such as `sonar`.
- A file is named relative to the config. One that starts with `$TRACKER_DATA/` is looked for beside
  the recording, and then in the folder that this variable names.
"""
CHOSEN = {"sensors", "trackers", "motion", "modes"}
"""Tables of several kinds, which have sections of their own."""


def prose(text):
    return " ".join(inspect.cleandoc(text or "").split("\n\n")[0].split())


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return [annotation]
    return [table for part in get_args(annotation) for table in tables_in(part)]


def toml(value):
    if isinstance(value, dict) and value:
        return "{ " + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + " }"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def rows(kind, base=Settings, prefix="", skip=()):
    """A row for each key that `kind` adds to `base` or describes anew, with tables unfolded."""
    for name, field in kind.model_fields.items():
        inherited = base.model_fields.get(name)
        if name in skip or (inherited and inherited.description == field.description):
            continue
        key, tables = prefix + (field.alias or name), tables_in(field.annotation)
        unset = field.default in (None, {}, ()) or isinstance(field.default, Settings)
        default = "required" if field.is_required() else "" if unset else f"`{toml(field.default)}`"
        yield f"| `{key}` | {default} | {prose(field.description)} |"
        if len(tables) == 1 and name not in CHOSEN and not inherited:
            by_name = str(field.annotation).startswith("dict")
            if not (prefix and by_name) and prefix.count(".") < 2:
                yield from rows(tables[0], prefix=key + (".NAME." if by_name else "."))


def section(title, text, lines):
    lines = list(lines)
    table = ["| Key | Default | Meaning |", "|---|---|---|", *lines] if lines else []
    return "\n\n".join(filter(None, [title, text, "\n".join(table)])) + "\n"


def kinds(registry, *bases, only=object):
    for name in registry.kinds:
        if not issubclass(kind := registry.load(name), only):
            continue
        base = next((base for base in bases if issubclass(kind, base)), Settings)
        text = prose(kind.__doc__) + " It is an [observer](#observers)." * (base is Observer)
        own = rows(kind, base, skip=[registry.key])
        yield section(f'### `{registry.key} = "{name}"`', text, own)


def reference():
    observers = "Sensors whose reading is a function of the target's state also take these keys."
    parts = [
        OPENING,
        section("## Top level", "", rows(Config)),
        section("## Sensors", "Every `[sensors.NAME]` takes these keys.", rows(Sensor)),
        section("### Observers", observers, rows(Observer, Sensor)),
        *kinds(SENSORS, Observer, Sensor),
        section("## Trackers", "Every `[trackers.NAME]` takes these keys.", rows(TrackerSettings)),
        *kinds(ESTIMATORS, TrackerSettings),
        section("## Motions", "A tracker's `motion` takes these keys.", rows(Motion)),
        *kinds(MOVES, Motion, only=Motion),
        section("## A grid's table of steps", "This `motion` has no `noise` or `initial`.", []),
        *kinds(MOVES, only=Steps),
        section("## Smoothers of a particle tracker", "", []),
        *kinds(SMOOTHERS),
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
