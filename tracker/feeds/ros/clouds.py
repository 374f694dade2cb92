"""A radar's `PointCloud2`. A cloud with no Doppler is a lidar's or a camera's, and is not read."""

from typing import Any

import numpy as np

from tracker.messages import Message

DOPPLERS = ("doppler", "range_rate", "radial_velocity", "radial_speed", "velocity", "v_r", "speed")
TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))


def points(cloud: Any) -> Message | None:
    fields = {field.name.lower(): field for field in cloud.fields}
    doppler = next((name for name in DOPPLERS if name in fields), None)
    if not (doppler and {"x", "y"} <= fields.keys()):
        return None
    names = {axis: axis for axis in "xyz" if axis in fields} | {"range_rate": doppler}
    order, data = ">" if cloud.is_bigendian else "<", cloud.data.tobytes()
    shape, steps = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
    if not 0 <= cloud.height * cloud.width <= len(data):
        raise ValueError("it has more points than bytes")
    if not cloud.height * cloud.width:
        return {name: [] for name in names}
    columns = [
        np.ndarray(shape, order + TYPES[f.datatype], data, f.offset, steps).astype(float).ravel()
        for f in (fields[name] for name in names.values())
    ]
    sound = np.isfinite(columns).all(axis=0)
    return {name: cells[sound].tolist() for name, cells in zip(names, columns, strict=True)}
