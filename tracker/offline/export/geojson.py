"""A grid's smoothed tracks as GeoJSON."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from tracker.estimators.grid.routes import with_detours
from tracker.estimators.grid.smoothing.smoother import Posterior
from tracker.offline.export.features import feature, line, save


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
                geometry = line(np.column_stack([x, y]), world.lonlat)
                features.append(feature(geometry, target=target, kind=kind, t=times))
            for end, k in (("start", 0), ("end", -1)) if kind == "track" else ():
                point = {"type": "Point", "coordinates": [x[k], y[k]]}
                features.append(feature(point, target=target, kind=end, t=times[k]))
                if world.lonlat and 0 <= times[k] < 2e11:
                    date = datetime.fromtimestamp(times[k], UTC).isoformat()
                    features[-1]["properties"]["date"] = date
    save(path, features)
