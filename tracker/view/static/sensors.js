// Sensors on a map: where they stand, what they can see, and what they last reported.
// What is drawn follows from a sensor's columns, so a user's model is drawn too.

import { TURN, towards } from "./pen.js";
import { INK } from "./theme.js";

const STALE = 5; // seconds after which a reading is no longer drawn
const NAMED_LANDMARKS = 40;

/** A point given in the frame of a pose, in the world's frame. It has a z only if it had one. */
function placed([x, y, heading, z = 0, pitch = 0, roll = 0], ahead, left, up) {
  const turn = (angle, a, b) => [a * Math.cos(angle) - b * Math.sin(angle), a * Math.sin(angle) + b * Math.cos(angle)];
  const [level, raised] = turn(roll, left, up ?? 0);
  const [above, forward] = turn(pitch, raised, ahead);
  const [dx, dy] = turn(heading, forward, level);
  return up === undefined ? [x + dx, y + dy] : [x + dx, y + dy, z + above];
}

/** The range is along the line of sight, and so is longer than on the level. */
function polar(pose, range, bearing, elevation) {
  const level = range * Math.cos(elevation ?? 0);
  const up = elevation === undefined ? undefined : range * Math.sin(elevation);
  return placed(pose, level * Math.cos(bearing), level * Math.sin(bearing), up);
}

/** Each of a panel's sensors, with its `pose` in the world: null if it rides on no known track. */
export function placeSensors({ sensors, scene, tracks, t }) {
  return sensors.map(([name, geometry]) => {
    const reading = scene.sensors[name];
    let pose = reading?.pose ?? geometry.pose;
    if (geometry.landmarks || geometry.rides) {
      const rider = [...tracks].find(({ state }) => (state.target || null) === (reading?.target ?? null));
      const state = rider?.trail.findLast((row) => row.t <= reading?.t) ?? rider?.state;
      pose = state?.heading === undefined ? null : [...placed([state.x, state.y, state.heading], pose[0], pose[1]), state.heading + pose[2], state.z ?? 0];
    }
    const columns = reading && Math.abs(t - reading.t) < STALE ? reading.columns : {};
    const aimed = geometry.type.endsWith("bearing") || geometry.type === "box" || "bearing" in (reading?.columns ?? {});
    return { ...geometry, name, pose, columns, standing: aimed && !geometry.landmarks && !geometry.rides };
  });
}

/** The edge of the field of view as rings of points. `reach` stands in for an unbounded range. */
function outline({ pose, field_of_view: { range, bearing, x, y } }, reach) {
  if (!pose) return [];
  if (x && y) return [[[0, 0], [1, 0], [1, 1], [0, 1]].map(([i, j]) => placed(pose, x[i], y[j]))];
  if (!range && !(bearing && reach)) return [];
  const [near, far] = range ?? [0, reach];
  const [from, to] = bearing ?? [0, TURN];
  const width = Math.min(to > from ? to - from : ((to - from) % TURN) + TURN, TURN);
  const arc = (radius) => Array.from({ length: 97 }, (_, k) => polar(pose, radius, from + (width * k) / 96));
  const [outer, inner] = [arc(far), arc(Math.max(near, 0)).reverse()];
  return width > TURN - 0.01 ? [outer, inner] : [[...outer, ...inner]];
}

const cornersOf = ({ x, y }) => [Math.min, Math.max].map((end) => [end(...x), end(...y)]);

/** The points that should stay in sight. */
export function* sensorExtent(sensors) {
  for (const sensor of sensors) {
    if (sensor.landmarks) yield* Object.values(sensor.landmarks);
    else if (sensor.walls) yield* (sensor.walls.corners ??= cornersOf(sensor.walls));
    else yield* outline(sensor).flat();
    if (sensor.standing) yield sensor.pose;
  }
}

/** A length that crosses the whole canvas from a pose. */
const reachFrom = ([x, y], camera) =>
  Math.hypot(x - camera.x, y - camera.y) + Math.hypot(camera.width, camera.height) / camera.scale;

/** Each as its name and its place, with any height. */
export const landmarksOf = ({ landmarks = {}, heights = {} }) =>
  Object.entries(landmarks).map(([name, [x, y]]) => [name, [x, y, Object.hasOwn(heights, name) ? heights[name] : 0]]);

export function drawSensors(pen, camera, sensors) {
  const at = (point) => camera.toScreen(...point);
  for (const sensor of sensors) {
    if (sensor.walls) {
      const { x, y, side } = sensor.walls;
      pen.dots(x.map((across, k) => at([across, y[k]])), Math.max(side * camera.scale, 1.2), INK.sensor, 0.8);
    }
    const rings = sensor.pose ? outline(sensor, reachFrom(sensor.pose, camera)) : [];
    const trace = () => rings.forEach((ring) => pen.polygon(ring.map(at)));
    pen.paint({ colour: INK.sensor, fill: 0.055, stroke: 0.4 }, trace);
  }
}

/** The marks and names of sensors and landmarks. */
export function labelSensors(pen, camera, sensors) {
  for (const sensor of sensors) {
    if (sensor.standing) drawStanding(pen, sensor.name, camera.toScreen(...sensor.pose), sensor.pose[2]);
    drawLandmarks(pen, landmarksOf(sensor).map(([name, place]) => [name, camera.toScreen(...place)]));
  }
}

/** Each is a name and a point. */
export function drawLandmarks(pen, landmarks) {
  pen.paint({ colour: INK.sensor, fill: 0.9 }, () => {
    for (const [, point] of landmarks) pen.polygon([0, 1, 2, 3].map((k) => towards(point, (k * TURN) / 4, 4.5)));
  });
  for (const [name, point] of landmarks.length <= NAMED_LANDMARKS ? landmarks : []) pen.tag(name, point, INK.label);
}

export function drawStanding(pen, name, point, heading) {
  const corners = [[0, 8], [2.4, 7], [Math.PI, 2], [-2.4, 7]];
  pen.paint({ colour: INK.sensor, fill: 1 }, () => pen.polygon(corners.map(([angle, pixels]) => towards(point, heading + angle, pixels))));
  pen.tag(name, point, INK.sensor);
}

/** Where each detection is, of a sensor that says so. */
export function locatedDetections({ pose, depth, columns: { range, bearing, elevation, x, y, z } }) {
  if (pose && x && y) return x.map((ahead, row) => placed(pose, ahead, y[row], z?.[row]));
  if (!(pose && range && bearing)) return [];
  return bearing.map((angle, row) => polar(pose, range[row] / (depth ? Math.cos(angle) : 1), angle, elevation?.[row]));
}

/** The bearing and elevation of each detection, in the world's frame. */
export function directionsOf({ pose: [, , heading, , pitch, roll], columns: { bearing = [], elevation } }) {
  const units = bearing.map((angle, row) => polar([0, 0, heading, 0, pitch, roll], 1, angle, elevation?.[row] ?? 0));
  return units.map(([x, y, z]) => [Math.atan2(y, x), Math.atan2(z, Math.hypot(x, y))]);
}

export function drawDetections(pen, points, sensor) {
  if (points.length > 200 || sensor.walls) pen.dots(points, 2, INK.reading, 0.6);
  else pen.paint({ colour: INK.reading, stroke: 0.9, width: 1.2 }, () => points.forEach((point) => pen.cross(point, 3)));
}

/** Detections, and a ray for each sight of a landmark and each bearing that has no range. */
export function drawReadings(pen, camera, sensors) {
  const at = (point) => camera.toScreen(...point);
  for (const sensor of sensors.filter(({ pose }) => pose)) {
    const { pose, columns: { range, bearing = [], elevation } } = sensor;
    const points = locatedDetections(sensor).map(at);
    const far = (angle, row) => at(polar(pose, reachFrom(pose, camera), angle, elevation?.[row]));
    const ends = sensor.landmarks ? points : range ? [] : bearing.map(far);
    pen.paint({ colour: INK.reading, stroke: 0.45 }, () => ends.forEach((end) => pen.line([at(pose), end])));
    drawDetections(pen, points, sensor);
  }
}
