"""An occupancy map as ROS's map server reads it: a YAML file, and the PGM or PNG that it names."""

import io
import math
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import PurePosixPath, PureWindowsPath
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from tracker.arrays import Floats
from tracker.settings import Attachment, attach
from tracker.tables.units import UNITS

MOST_CELLS = 100_000_000


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Row 0 is at the bottom. A cell that is neither `occupied` nor `free` is unknown."""

    name: str
    resolution: float
    origin: tuple[float, float, float]
    """The x and y of the lower left corner, and the angle by which the map is turned about it."""
    occupied: NDArray[np.bool_] = field(repr=False)
    free: NDArray[np.bool_] = field(repr=False)

    def in_world(self, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """The x and y of places that are counted in cells from the lower left corner."""
        x, y, turn = self.origin
        c, s = self.resolution * math.cos(turn), self.resolution * math.sin(turn)
        return x + c * columns - s * rows, y + s * columns + c * rows


def _read(name: Any, info: ValidationInfo) -> Occupancy:
    file = attach(name, info)
    described = _description(file)
    image, folder = str(described["image"]), PurePosixPath(file.name).parent
    try:
        picture = attach(str(folder / image), info)
    except ValueError:  # a map is often saved with the path that its image had then
        picture = attach(str(folder / PureWindowsPath(image).name), info)
    return _assemble(file, picture)


@lru_cache(maxsize=2)  # a search builds one config after another
def _assemble(file: Attachment, picture: Attachment) -> Occupancy:
    described = _description(file)
    try:
        metre = 1 / float(UNITS[file.length_unit].size) if file.length_unit in UNITS else 1.0
        resolution, (x, y, turn) = float(described["resolution"]), map(float, described["origin"])
        high = float(described.get("occupied_thresh", 0.65))
        low = float(described.get("free_thresh", 0.196))
        if not (
            0 < resolution < math.inf and math.isfinite(x + y + turn) and 0 <= low <= high <= 1
        ):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            f"{file.name} should have a resolution above 0, an origin [x, y, yaw], "
            "and 0 ≤ free_thresh ≤ occupied_thresh ≤ 1"
        ) from None
    chance = _chances(picture, described)
    if not ((occupied := chance >= high).any() and (free := (chance <= low) & ~occupied).any()):
        raise ValueError(f"{picture.name} needs both occupied and free cells; see its `negate`")
    return Occupancy(file.name, resolution * metre, (x * metre, y * metre, turn), occupied, free)


def _description(file: Attachment) -> dict[str, Any]:
    import yaml

    try:
        described = yaml.safe_load(file.data)
    except yaml.YAMLError:
        described = None
    if not isinstance(described, dict):
        raise ValueError(f"{file.name} should be the YAML file of a ROS map, which names its image")
    for key in ("image", "resolution", "origin"):
        if key not in described:
            raise ValueError(f"{file.name} needs the key {key!r}, as a ROS map has")
    return described


def _chances(picture: Attachment, described: dict[str, Any]) -> Floats:
    """That each cell is occupied, or NaN."""
    from PIL import Image, UnidentifiedImageError

    try:
        with Image.open(io.BytesIO(picture.data)) as image:
            if image.width * image.height > MOST_CELLS:
                raise ValueError(f"it has over {MOST_CELLS:,} cells")
            if image.mode.startswith("I"):
                shade, seen = np.asarray(image, np.float32) / 257, np.ones(1, bool)
            else:
                pixels = np.asarray(image.convert("RGBA"))
                shade, seen = pixels[..., :3].mean(axis=2, dtype=np.float32), pixels[..., 3] == 255
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = "" if isinstance(error, UnidentifiedImageError) else f": {error}"
        raise ValueError(f"{picture.name} cannot be read as a PGM or PNG image{cause}") from None
    if described.get("mode") == "raw":
        chance, seen = shade / 100, seen & (shade <= 100)
    else:
        negated = str(described.get("negate", 0)).lower() in ("1", "true")
        chance = shade / 255 if negated else 1 - shade / 255
    return np.where(seen, chance, np.nan)[::-1]


OccupancyFile = Annotated[
    Occupancy, PlainValidator(_read), PlainSerializer(lambda occupancy: occupancy.name)
]
