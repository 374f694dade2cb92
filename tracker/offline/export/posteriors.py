"""What a grid's smoother finds beyond a table: beliefs as NetCDF, tracks as GeoJSON, and maps."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from tracker.errors import TrackerError, import_extra
from tracker.estimators.grid.smoothing.smoother import Posterior
from tracker.offline.export import geojson, netcdf
from tracker.offline.plot.beliefs import draw
from tracker.offline.smooth import Part
from tracker.tables import atomic_output

Found = Mapping[str, Posterior]
"""By the name of the target."""


class Posteriors:
    """Gathers the beliefs of grid trackers, for files that are not tables."""

    def __init__(self, paths: list[Path]) -> None:
        check_suffixes(paths)
        self._paths = paths
        self._found: dict[str, Posterior] = {}

    def add(self, source: Path, part: Part) -> None:
        if (posterior := part.smoothed.extras.get("posterior")) is not None:
            label = part.target or source.stem
            if label in self._found:
                label = f"{label} ({source}, {part.tracker}, run {part.run.number})"
            self._found[label] = posterior

    def write(self, length_unit: str) -> None:
        for path in self._paths:
            write(path, self._found, length_unit)


def check_suffixes(paths: Iterable[Path]) -> None:
    """Raise `TrackerError` for a file that `write` could not make, before any work is done."""
    for path in paths:
        if path.suffix.lower() not in WRITERS:
            raise TrackerError(f"{path}: the name should end in one of {', '.join(WRITERS)}")
        if path.suffix.lower() == ".nc":
            import_extra("netCDF4", "geo")


def write(path: Path, found: Found, length_unit: str = "m") -> None:
    """Write the kind of file that the suffix of `path` stands for."""
    check_suffixes([path])
    if not found:
        raise TrackerError(f"{path} is made from a grid's beliefs, and no grid tracker gave any")
    first, *rest = (posterior.world for posterior in found.values())
    if any((world.x, world.y) != (first.x, first.y) for world in rest):
        raise TrackerError(f"{path} holds one grid, and these trackers have different ones")
    found = {name: replace(each, length_unit=length_unit) for name, each in found.items()}
    with atomic_output(path) as partial:
        WRITERS[path.suffix.lower()](partial, found)


def plot_saved(source: Path, out: Path) -> None:
    """Draw the map of a file of beliefs."""
    found = netcdf.read(source)
    with atomic_output(out, [source]) as partial:
        draw(partial, found)


WRITERS: dict[str, Callable[[Path, Found], None]] = {
    ".nc": netcdf.write,
    ".geojson": geojson.write,
    **dict.fromkeys((".png", ".svg", ".pdf"), draw),
}
