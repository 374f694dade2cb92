// Degrees on WGS84, and the plane of a tracker. The projection is that of `tracker.geometry.geodesy`.

const RADIUS = 6378137;
const SQUASH = 1 - 1 / 298.257223563;
const DEGREE = Math.PI / 180;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const stretched = (a, b) => dot(a, [b[0], b[1], b[2] / SQUASH ** 2]);
const wrapped = (lon) => ((((lon + 180) % 360) + 360) % 360) - 180;

/** A place on the surface, from the Earth's centre, and east, north and up there. */
function centred(lat, lon) {
  const [flat, steep, c, s] = [Math.cos(lat * DEGREE), Math.sin(lat * DEGREE), Math.cos(lon * DEGREE), Math.sin(lon * DEGREE)];
  const normal = RADIUS / Math.sqrt(1 - (1 - SQUASH ** 2) * steep ** 2);
  const up = [flat * c, flat * s, steep];
  return [[up[0] * normal, up[1] * normal, up[2] * normal * SQUASH ** 2], [[-s, c, 0], [-steep * c, -steep * s, flat], up]];
}

export class Earth {
  /** A `solid` frame has a z, and is not projected. A `metre` is so many units of length. */
  constructor([lat, lon], solid, metre) {
    [this.surface, this.axes] = centred(lat, lon);
    this.depth = (2 * stretched(this.surface, this.axes[2])) / stretched(this.axes[2], this.axes[2]);
    Object.assign(this, { solid, metre });
  }

  place(lat, lon) {
    const offset = centred(lat, lon)[0].map((length, k) => length - this.surface[k]);
    const [east, north, up] = this.axes.map((axis) => dot(axis, offset));
    const scale = this.metre * (this.solid ? 1 : this.depth / (this.depth + up));
    return [east * scale, north * scale];
  }

  /** Latitude and longitude: where a ray through the point meets the ellipsoid, or NaN. */
  degrees(x, y) {
    const along = (base, ...lengths) => base.map((start, k) => start + dot(lengths, this.axes.map((axis) => axis[k])));
    const [east, north] = [x / this.metre, y / this.metre];
    const base = this.solid ? along(this.surface, east, north, 0) : along(this.surface, 0, 0, -this.depth);
    const ray = this.solid ? this.axes[2] : along([0, 0, 0], east, north, this.depth);
    const [a, b, c] = [stretched(ray, ray), stretched(ray, base), stretched(base, base) - RADIUS ** 2];
    const [u, v, w] = base.map((start, k) => start + (ray[k] * (Math.sqrt(b * b - a * c) - b)) / a);
    return [Math.atan2(w, Math.hypot(u, v) * SQUASH ** 2) / DEGREE, Math.atan2(v, u) / DEGREE];
  }
}

/** The frame of a grid whose x is the longitude. */
export const LON_LAT = { metre: 1 / 111_195, place: (lat, lon) => [lon, lat], degrees: (x, y) => [y, x] };

export const latitude = (lat, decimals = 5) => `${Math.abs(lat).toFixed(decimals)}° ${lat < 0 ? "S" : "N"}`;

export const longitude = (lon, decimals = 5) => `${Math.abs(wrapped(lon)).toFixed(decimals)}° ${wrapped(lon) < 0 ? "W" : "E"}`;

/** A longitude within half a turn of another. */
export const near = (lon, other) => other + wrapped(lon - other);
