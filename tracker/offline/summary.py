"""What each track of a smoothed part did: how long, how far, how fast and which way."""

import math
from collections import Counter
from typing import Any

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.events.boundaries import METRES_PER_DEGREE
from tracker.offline.metrics.places import ANGLES, arc, places
from tracker.offline.smooth import Part

FIGURES = (
    *("duration", "readings", "length", "mean_speed", "max_speed", "course", "compass"),
    *("straightness", "class", "mean_size", "mean_score", "mean_returns"),
)


def summaries(part: Part) -> dict[int, dict[str, Any]]:
    """By id: those of the `FIGURES` that apply. One that cannot be known is None."""
    rows = part.smoothed.rows
    if not len(part):
        return {}
    ids = rows.get("id", np.ones(len(part), np.int64))
    order = np.argsort(ids, kind="stable")
    return {
        int(ids[chosen[0]]) + part.id_offset: _summary(
            part, {name: cells[chosen] for name, cells in rows.items() if cells.ndim == 1}
        )
        for chosen in np.split(order, 1 + np.flatnonzero(np.diff(ids[order])))
    }


def _summary(part: Part, track: Columns) -> dict[str, Any]:
    t = track["t"]
    read = track.get("detection", np.zeros(len(t))) >= 0
    # Rows at times that were asked for do not say when there were readings.
    found: dict[str, Any] = {"duration": float(t[-1] - t[0])}
    found["readings"] = int(read.sum()) if part.times is None else None
    if "x" in track:
        found |= _travel(part, track)
    elif "cov_bearing" in track:
        found |= _turning(track)
    if "class" in track:
        found["class"] = str(Counter(track["class"].tolist()).most_common(1)[0][0])
    for name in ("size", "score", "returns"):
        if name in track:
            cells = track[name][read] if name == "score" and read.any() else track[name]
            known = cells[np.isfinite(cells)]
            found[f"mean_{name}"] = float(known.mean()) if len(known) else None
    return found


def _travel(part: Part, track: Columns) -> dict[str, float | None]:
    t, angular = track["t"], "lat" in track
    path = np.column_stack([track.get(axis, 0 * t) for axis in "xyz"])
    if angular:  # a grid whose x is the longitude
        steps, chord = _metres(path), _metres(path[[0, -1]])[0]
    else:
        steps, chord = np.diff(path, axis=0), path[-1] - path[0]
    if "vx" in track and not angular:
        speeds = np.linalg.norm([track.get(f"v{axis}", 0 * t) for axis in "xyz"], axis=0)
    else:
        speeds = abs(track["speed"]) if "speed" in track else None
    found = _along(t, np.linalg.norm(steps, axis=1), float(np.linalg.norm(chord)), speeds)
    if "y" not in track:
        return found
    moved = bool(chord[:2].any() and np.isfinite(chord[:2]).all())
    found["course"] = math.atan2(chord[1], chord[0]) if moved else None
    if frame := None if angular else part.run.frame:
        lat, lon, *_ = frame.degrees(path[[0, -1], : 2 + ("z" in track)])
        chord = _metres(np.column_stack([lon, lat, (0.0, 0.0)]))[0]
    if frame or angular:
        compass = math.degrees(math.atan2(chord[0], chord[1])) % 360
        found["compass"] = compass if moved and math.isfinite(compass) else None
    return {name: found[name] for name in FIGURES if name in found}


def _turning(track: Columns) -> dict[str, float | None]:
    """The travel of a direction over the sphere, in radians."""
    t, path = track["t"], places(track, [name for name in ANGLES if name in track])
    steps, whole = (arc(np.linalg.norm(np.diff(p, axis=0), axis=1)) for p in (path, path[[0, -1]]))
    speeds = None
    if "v_bearing" in track:
        level = track["v_bearing"] * np.cos(track.get("elevation", 0.0))
        speeds = np.hypot(level, track.get("v_elevation", 0.0))
    return _along(t, steps, float(whole[0]), speeds)


def _along(
    t: Floats, steps: Floats, chord: float, speeds: Floats | None
) -> dict[str, float | None]:
    """From the length of each step, that from end to end, and the speeds if they are estimated."""
    length, duration, gaps = float(steps.sum()), float(t[-1] - t[0]), np.diff(t)
    speeds = steps[gaps > 0] / gaps[gaps > 0] if speeds is None else speeds
    mean = length / duration if duration else None
    found = {
        "length": length,
        "mean_speed": mean,
        "max_speed": float(speeds.max(initial=mean or 0.0)) if len(speeds) else None,
        "straightness": chord / length if length else None,
    }
    return {k: v if v is None or math.isfinite(v) else None for k, v in found.items()}


def _metres(degrees: Floats) -> Floats:
    """Steps east and north between rows of longitude, latitude and 0: mid-latitude sailing."""
    steps = (np.diff(degrees, axis=0) + 180) % 360 - 180
    steps[:, 0] *= np.cos(np.radians((degrees[1:, 1] + degrees[:-1, 1]) / 2))
    return METRES_PER_DEGREE * steps
