"""A starter config as commented TOML, and the account of it that `tracker init` prints."""

import json
import math
import statistics
import textwrap
from collections.abc import Iterator
from pathlib import Path

from tracker.errors import printable
from tracker.offline.learning.changes import portable_source, spelt, spelt_key
from tracker.offline.learning.drafts import AXES, TRACKER
from tracker.offline.learning.start import Start
from tracker.tables.aligning import aligned

ANGLES = (
    "bearing",
    "elevation",
    "heading",
    "pitch",
    "roll",
    "pose_heading",
    "pose_pitch",
    "pose_roll",
)
UNITS = {"t": "s", "delay": "s", "turn_rate": "rad/s", "alt": "m"} | dict.fromkeys(ANGLES, "rad")
UNITS |= dict.fromkeys(("lat", "lon", "pose_lat", "pose_lon"), "degrees")
UNITS |= {f"gyro_{axis}": "rad/s" for axis in "xyz"}
NOISES = ("noise_lat", "noise_lon")
"""Lengths, though what they are of is in degrees."""
RATES = ("speed", "speed_left", "speed_up", "range_rate", "vx", "vy", "vz", "pose_vx", "pose_vy")
BARE = {"sensor", "target", "seq", "landmark", "anchor", "class", "cell"}
BARE |= {"score", "value", "weight"}
"""Columns with no unit."""
UNSURE = math.log(2)
COMMENTS = {
    "origin": "x and y count from here",
    "noise": "standard deviations",
    "tails": "it has wild readings",
    "pose_offset": "added to its pose",
    "clock_offset": "seconds by which its stamps are late",
    "lever_arm": "where its antenna is on the vehicle",
    "field_of_view": "around the readings",
    "clutter": "false detections in a sweep",
    "cell": "of the clutter map",
    "haunts": "where ghosts have started",
    "echoes": "further returns of a target",
    "score": "how far a score tells true from false",
    "learn": "errors that are learned as it runs",
    "max_gap": "the longest silence to expect, in seconds",
    "idle": "seconds of silence after which a target is dropped",
    "association": "whose detections are whose",
    "initial": "the spread of a new track",
    "dwell": "seconds in each mode",
}


def config_text(found: Start, output: Path | None = None) -> str:
    """Maps are named as a config at `output` will find them, or else in full."""
    source = portable_source(found.config, output)
    lines = [f"# Learned from {', '.join(map(json.dumps, found.names))}, with no truth."]
    for line in account(found):
        lines += [
            f"# {part}".rstrip() for part in textwrap.wrap(line, 98, subsequent_indent="  ") or [""]
        ]
    lines += ["", f"length_unit = {spelt(found.config.length_unit)}"]
    source.pop("length_unit", None)
    tables = {"": {key: source.pop(key) for key in ("seed", "origin") if key in source}}
    for part in ("sensors", "trackers"):
        for name, table in source.pop(part).items():
            tables[key := f"{part}.{spelt_key(name)}"] = table
            apart = (k for k in ("clutter", "life", "motion") if isinstance(table.get(k), dict))
            tables |= {f"{key}.{inner}": table.pop(inner) for inner in apart}
            tables |= {
                f"{key}.modes.{mode}": motion for mode, motion in table.pop("modes", {}).items()
            }
    for heading, table in ({"": {}} | source | tables).items():
        lines += ["", f"[{heading}]"] * bool(heading and table)
        for key, value in (pair for pair in table.items() if pair != ("initial", {})):
            drifts = key == "noise" and heading.startswith("trackers")
            comment = "drift over one second" if drifts else COMMENTS.get(key)
            lines.append(f"{spelt_key(key)} = {spelt(value)}" + f"  # {comment}" * bool(comment))
    return "\n".join(lines) + "\n"


def account(found: Start) -> list[str]:
    """What was read, what was chosen, and how sure that is."""
    notes = [f"Note: {note.text}." for note in found.notes]
    return [
        printable(line)
        for line in (*_columns(found), *notes, "", *_choices(found), *_doubts(found))
    ]


def _columns(found: Start) -> Iterator[str]:
    table, config = found.table, found.config
    shared: list[str] = [
        column for column in ("t", "sensor", "target", "seq") if column in table.columns
    ]
    used, reasons = set(shared), dict[str, str]()

    def listed(columns: list[str]) -> str:
        return ", ".join(_described(found, column) for column in columns)

    yield f"Used: {listed(shared)}."
    for name, surveyed in found.sensors.items():
        if name not in config.sensors:
            yield f"Left out: the sensor {name}, which did not help to predict the others."
            continue
        sensor = config.sensors[name]
        read = {*sensor.inputs, *sensor.pose_keys, *("pose_lat", "pose_lon") * sensor.geographic}
        read |= {column for column in surveyed.others if column.startswith("mount_")}
        columns = [
            c for c in (*surveyed.columns, *surveyed.others) if c in read or AXES.get(c) in read
        ]
        used.update(columns)
        reasons |= surveyed.left_out
        yield f"Used for {name}, as {sensor.type}: {listed(columns)}."
        for column in (column for column in surveyed.left_out if len(found.sensors) > 1):
            yield f"Left out of {name}: {column}, since {reasons.pop(column)}."
            used.add(column)
    sources = {source for column in used for source in table.sources(column)}
    why = {
        source: f" ({reason})"
        for column, reason in reasons.items()
        for source in table.sources(column)
    }
    spare = [
        c for c in table.columns if c not in sources and c not in used and table.sources(c) == (c,)
    ]
    if spare:
        yield f"Left out: {', '.join(column + why.get(column, '') for column in spare)}."


def _described(found: Start, column: str) -> str:
    length, sources = found.config.length_unit, found.table.sources(column)
    powers = {"cov": "²", "accel": "/s²"}
    usual = length + ("/s" if column in RATES else powers.get(column.partition("_")[0], ""))
    if column == "x" and all(sensor.type == "axis" for sensor in found.sensors.values()):
        usual = ""  # one axis need not be a length
    measured = column if column in NOISES else column.removeprefix("noise_")
    unit = found.table.unit(column) or UNITS.get(measured, usual)
    if column == "t" and not found.table.unit("t") and not found.table.counts_bare_time:
        unit = "dates"
    origin = "" if sources == (column,) else f" from {' and '.join(sources)}"
    if len(sources) > 2:
        span = f"{sources[0]} to {sources[-1]}"
        origin = f" from {'the error ellipse' if column.startswith('cov_') else span}"
    return column + f" [{unit}]" * bool(unit and column not in BARE) + origin


def _choices(found: Start) -> Iterator[str]:
    learned = found.learned
    part = f", which are {found.share:.0%} of the input" * (found.share < 0.995)
    yield f"Fitted to {learned.readings:,} readings{part}, in {learned.trials:,} trials."
    if learned.verdicts:
        yield "Each structure's gain in log-likelihood, for a reading that was held out:"
        rows = [
            [
                "kept" if verdict.kept else "no",
                f"{verdict.gain:+.3f} ± {verdict.error:.3f}",
                verdict.name + " (close)" * verdict.is_close,
            ]
            for verdict in learned.verdicts
        ]
        yield from (f"  {line}" for line in aligned(rows))
    for words in learned.simplified:
        yield f"Kept, since it gives fewer fragments of tracks: {words}."


def _doubts(found: Start) -> Iterator[str]:
    errors = {
        key.replace(f"trackers.{TRACKER}.", "").removeprefix("sensors."): error
        for key, error in found.learned.errors.items()
    }
    if sure := [error for error in errors.values() if error <= UNSURE]:
        usual, worst = (math.expm1(error) for error in (statistics.median(sure), max(sure)))
        yield f"Known settings: {len(sure)}, most to about {usual:.0%} and all to {worst:.0%}."
    if unsure := [key for key, error in errors.items() if error > UNSURE]:
        yield f"Not known to a factor of 2: {', '.join(unsure)}."
    if unsure or any(verdict.is_close for verdict in found.learned.verdicts):
        yield "A longer recording, in which more happens, would settle those and any close choice."
    tracker = found.config.source["trackers"][TRACKER]
    unknown = ["an error that all readings share"]
    if sum(bool(sensor.pose_parts) for sensor in found.config.sensors.values()) > 1:
        unknown[0] += ", as when all sensors are moved or turned as one"
    if "life" in tracker:
        unknown.append("when a track is worth showing (life.confirm, life.hide)")
    if "min_score" in tracker.get("life", ()):
        unknown.append("which of the weak tracks are false (life.min_score)")
    yield f"Only truth, with `tracker tune --truth`, can settle: {'; '.join(unknown)}."
