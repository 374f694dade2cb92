"""A grid's smoothed tracks as GeoJSON."""

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.grid.routes import with_detours
from tracker.estimators.grid.smoothing.smoother import Posterior

VERSION = 1


def write(path: Path, found: Mapping[str, Posterior]) -> None:
    """For each target: the track, the likeliest path, and a point for each end."""
    features = []
    for target, posterior in found.items():
        world, rows = posterior.world, posterior.rows
        for kind, prefix in (("track", ""), ("path", "path_")):
            x, y, index = with_detours(world, rows[f"{prefix}x"], rows[f"{prefix}y"])
            times = np.interp(index, np.arange(len(rows["t"])), rows["t"]).tolist()
            if world.lonlat:
                x = x - 360 * np.rint(x / 360)
            if len(x) > 1:
                geometry = _line(x, y, world.lonlat)
                features.append(_feature(geometry, target=target, kind=kind, t=times))
            for end, k in (("start", 0), ("end", -1)) if kind == "track" else ():
                point = {"type": "Point", "coordinates": [x[k], y[k]]}
                features.append(_feature(point, target=target, kind=end, t=times[k]))
                if world.lonlat and 0 <= times[k] < 2e11:
                    date = datetime.fromtimestamp(times[k], UTC).isoformat()
                    features[-1]["properties"]["date"] = date
    collection = {"type": "FeatureCollection", "version": VERSION, "features": features}
    path.write_text(json.dumps(collection) + "\n", encoding="utf-8")


def _feature(geometry: dict[str, Any], **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _line(x: Floats, y: Floats, lonlat: bool) -> dict[str, Any]:
    """A line, cut where it crosses the antimeridian, lest it be drawn right round the world."""
    points = np.column_stack([x, y]).tolist()
    pieces = [[points[0]]]
    for (x0, y0), (x1, y1) in pairwise(points):
        if lonlat and abs(x1 - x0) > 180:
            edge, apart = math.copysign(180, x0), math.remainder(x1 - x0, 360)
            latitude = y0 + (y1 - y0) * (edge - x0) / apart if apart else y0
            pieces[-1].append([edge, latitude])
            pieces.append([[-edge, latitude]])
        pieces[-1].append([x1, y1])
    if len(pieces) == 1:
        return {"type": "LineString", "coordinates": pieces[0]}
    return {"type": "MultiLineString", "coordinates": pieces}
