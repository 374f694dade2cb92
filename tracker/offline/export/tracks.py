"""Any tracker's estimates as GeoJSON: a feature for each track."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns
from tracker.errors import TrackerError
from tracker.offline.export.features import Json, feature, line, save
from tracker.tables import atomic_output, table_writer

Write = Callable[[Columns], None]
NAMES = ("recording", "tracker", "run", "id")
"""The columns that tell tracks apart, and become their properties."""


def is_geojson(path: Path) -> bool:
    return path.suffix.lower() == ".geojson"


def estimate_writer(path: Path, inputs: Iterable[Path]) -> AbstractContextManager[Write]:
    """As `table_writer`, but of GeoJSON if the name asks for it."""
    return _track_writer(path, inputs) if is_geojson(path) else table_writer(path, inputs)


@contextmanager
def _track_writer(path: Path, inputs: Iterable[Path]) -> Iterator[Write]:
    tracks = defaultdict[tuple[Any, ...], dict[float, list[float]]](dict)
    targets: dict[tuple[Any, ...], str] = {}  # a track may gain its name part-way
    rows, planar = 0, False

    def write(block: Columns) -> None:
        nonlocal rows, planar
        rows += (count := len(block["t"]))
        planar |= "y" in block
        *keys, named = (block.get(n, np.full(count, "")).tolist() for n in (*NAMES, "target"))
        names = list(zip(*keys, strict=True))
        targets.update(pair for pair in zip(names, named, strict=True) if pair[1] != "")
        numbers = np.transpose([_numbers(block, name) for name in ("t", "lon", "lat", "alt")])
        for name, (t, *place) in zip(names, numbers.tolist(), strict=True):
            if np.isfinite(place[:2]).all():  # of estimates at one time, the last knows most
                tracks[name][t] = place[: 2 + bool(np.isfinite(place[2]))]

    with atomic_output(path, inputs) as partial:
        yield write
        if rows and not tracks:
            cure = "set `origin = { lat = …, lon = … }` in the config, or write a .csv"
            cure = cure if planar else "without both x and y they never can, so write a .csv"
            raise TrackerError(f"{path}: GeoJSON is in degrees, and these tracks have none; {cure}")
        save(partial, [_track((*key, targets.get(key, "")), tracks[key]) for key in tracks])


def _numbers(block: Columns, name: str) -> Any:
    """A column that may be absent, or be text with blanks."""
    cells = block.get(name, np.full(len(block["t"]), np.nan))
    return cells if cells.dtype.kind == "f" else [float(cell or "nan") for cell in cells.tolist()]


def _track(names: tuple[Any, ...], places: dict[float, list[float]]) -> Json:
    times = sorted(places)
    points = np.array([places[t] for t in times])
    point = {"type": "Point", "coordinates": places[times[0]]}
    named = {key: name for key, name in zip((*NAMES, "target"), names, strict=True) if name != ""}
    return feature(line(points, True) if len(times) > 1 else point, **named, t=times)
