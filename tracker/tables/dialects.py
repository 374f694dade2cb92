"""The exports of some programs, whose columns need more than a new name to be the standard ones."""

from collections.abc import Callable, Mapping

import numpy as np

from tracker.arrays import Floats

Numbers = Callable[[str], Floats]
Derived = dict[str, tuple[Floats, tuple[str, ...]]]
"""By standard heading: its values, and the headings that they come from."""

ECHOVIEW_BLANK = -9e37
_ECHOVIEW = {
    "range [m]": "targetrange",
    "bearing [clockwise]": "anglemajoraxis",  # positive to starboard
    "elevation [degrees]": "angleminoraxis",
}
_ELLIPSE = ("semimajor", "semiminor", "orientation")


def derive(squashed: Mapping[str, str], numbers: Numbers) -> Derived:
    """`squashed` holds each heading by its letters and digits alone."""
    return _echoview(squashed, numbers) | _argos(squashed, numbers)


def _echoview(squashed: Mapping[str, str], numbers: Numbers) -> Derived:
    """Single targets, with the beam's axis as the sensor's heading."""
    if not {*_ECHOVIEW.values()} <= {*squashed}:
        return {}
    read = ((name, numbers(squashed[key]), squashed[key]) for name, key in _ECHOVIEW.items())
    return {
        name: (np.where(cells < ECHOVIEW_BLANK, np.nan, cells), (source,))
        for name, cells, source in read
    }


def _argos(squashed: Mapping[str, str], numbers: Numbers) -> Derived:
    """An error ellipse's semi-axes are √2 σ, and its orientation is a compass bearing."""
    keys = [key for key in squashed if "offset" not in key]  # which has an orientation too
    found = (next((squashed[key] for key in keys if word in key), "") for word in _ELLIPSE)
    if not all(sources := tuple(found)):
        return {}
    major, minor = (numbers(source) ** 2 / 2 for source in sources[:2])
    east, north = np.sin(turn := np.radians(numbers(sources[2]))), np.cos(turn)
    return {
        "cov_xx": (major * east**2 + minor * north**2, sources),
        "cov_xy": ((major - minor) * east * north, sources),
        "cov_yy": (major * north**2 + minor * east**2, sources),
    }
