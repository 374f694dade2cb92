"""The parts of a GeoJSON file (RFC 7946)."""

import json
import math
from itertools import pairwise
from pathlib import Path
from typing import Any

from tracker.arrays import Floats

VERSION = 1
Json = dict[str, Any]


def save(path: Path, features: list[Json]) -> None:
    collection = {"type": "FeatureCollection", "version": VERSION, "features": features}
    path.write_text(json.dumps(collection) + "\n", encoding="utf-8")


def feature(geometry: Json, **properties: Any) -> Json:
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def line(places: Floats, lonlat: bool) -> Json:
    """A line through `places`, (count, axes). It is cut where it crosses the antimeridian, lest it
    be drawn right round the world."""
    points = places.tolist()
    pieces = [[points[0]]]
    for (x0, *before), (x1, *after) in pairwise(points):
        if lonlat and abs(x1 - x0) > 180:
            edge, apart = math.copysign(180, x0), math.remainder(x1 - x0, 360)
            share = (edge - x0) / apart if apart else 0.0
            crossing = [a + (b - a) * share for a, b in zip(before, after, strict=True)]
            pieces[-1].append([edge, *crossing])
            pieces.append([[-edge, *crossing]])
        pieces[-1].append([x1, *after])
    if len(pieces) == 1:
        return {"type": "LineString", "coordinates": pieces[0]}
    return {"type": "MultiLineString", "coordinates": pieces}
