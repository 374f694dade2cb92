// Tracks on a plane, over their sensors and beliefs.

import { TURN, towards } from "./pen.js";
import { drawDetections, drawSensors, placeSensors, sensorExtent } from "./sensors.js";
import { drawSide } from "./side.js";
import { ticks } from "./text.js";
import { INK, LAYERS } from "./theme.js";

const SIGMAS = 2.448; // an ellipse this wide holds 95% of a Gaussian in the plane
const CROWD = 150; // tracks in sight

// `fades` are the opacities of a trail's parts, the oldest first. Smaller ellipses than `least`
// pixels are left out.
const FULL = { width: 1.8, fades: [0.28, 0.55, 0.9], fill: 0.13, least: 4 };
const PLAIN = { width: 1, fades: [0.5], fill: 0, least: 12 };

export const map = {
  spacing: 0.08,

  locate: (panel, { state }) => panel.camera.toScreen(state.x, state.y),

  draw(pen, panel) {
    const { camera, tracks } = panel;
    const sensors = placeSensors(panel);
    camera.follow(extent(panel, sensors));
    drawGrid(pen, camera, panel.unit);
    if (LAYERS.sensors.shown) drawSensors(pen, camera, sensors);
    if (LAYERS.beliefs.shown) panel.pictures.forEach((picture) => drawPicture(pen, camera, picture));
    const at = (row) => camera.toScreen(row.x, row.y);
    // Of a crowd, only those in sight are drawn. If they are few, they are drawn in full.
    const inSight = (all) => [...all].filter(({ state }) => all.size <= CROWD || camera.shows(state.x, state.y));
    const [drawn, smoothed] = [inSight(tracks), LAYERS.smoothed.shown ? inSight(panel.smoothed) : []];
    const crowded = drawn.length > CROWD;
    const style = crowded ? PLAIN : FULL;
    const groups = byColour(drawn);
    for (const [colour, group] of groups) drawPaths(pen, camera, group, { ...style, colour });
    if (LAYERS.detections.shown) drawDetections(pen, camera, sensors);
    drawPaths(pen, camera, smoothed, { ...style, colour: INK.smoothed, width: 1, fill: 0 });
    pen.dots(smoothed.map(({ state }) => at(state)), crowded ? 2 : 4, INK.smoothed, 0.9);
    for (const [colour, group] of groups) {
      if (crowded) pen.dots(group.map(({ state }) => at(state)), 3, colour);
      else group.forEach((track) => drawHead(pen, at(track.state), track, tracks.size > 1));
    }
    if (panel.high) drawSide(pen, panel, drawn, smoothed);
  },
};

/** The tracks by colour, so that a thousand of them take only a few strokes. */
function byColour(tracks) {
  const groups = new Map(tracks.map(({ colour }) => [colour, []]));
  for (const track of tracks) groups.get(track.colour).push(track);
  return groups;
}

/** The points that should stay in sight. */
function extent({ tracks, pictures, bounds }, sensors) {
  const points = [...sensorExtent(sensors), ...(bounds ?? [])];
  for (const { belief } of pictures) if (belief?.y) points.push(...[0, 1].map((k) => [belief.x[k], belief.y[k]]));
  for (const { state, trail } of tracks) {
    points.push([state.x, state.y]);
    if (tracks.size <= CROWD) points.push(...trail.map(({ x, y }) => [x, y]));
    if (tracks.size > 1) continue;
    // A lone track has no size of its own, so leave room in proportion to its uncertainty.
    const room = 2 * Math.sqrt(state.cov_xx + state.cov_yy) || 1;
    points.push([state.x - room, state.y - room], [state.x + room, state.y + room]);
  }
  return points;
}

function drawGrid(pen, camera, unit) {
  const { width, height } = camera;
  const [[left, top], [right, bottom]] = [camera.toWorld(0, 0), camera.toWorld(width, height)];
  const gap = (Math.max(Math.abs(left), Math.abs(right)) > 1e4 ? 80 : 50) / camera.scale;
  const crisp = (pixel) => Math.round(pixel) + 0.5;
  const rule = (value, ends) => pen.paint({ colour: value ? INK.grid : INK.axis, stroke: 1 }, () => pen.line(ends));
  for (const [x, text] of ticks(left, right, gap)) {
    const u = crisp(camera.toScreen(x, 0)[0]);
    rule(x, [[u, 0], [u, height - 18]]);
    if (u > 30 && u < width - 30 - 6 * unit.length) pen.label(text, [u, height - 9], INK.label, "center");
  }
  for (const [y, text] of ticks(bottom, top, gap)) {
    const v = crisp(camera.toScreen(0, y)[1]);
    rule(y, [[12 + 6 * text.length, v], [width, v]]);
    if (v > 8 && v < height - 22) pen.label(text, [6, v], INK.label);
  }
  pen.label(unit, [width - 8, height - 9], INK.text, "right");
}

function drawPicture(pen, camera, { particles, belief }) {
  if (belief?.y) {
    const [u0, v0] = camera.toScreen(belief.x[0], belief.y[1]);
    const [u1, v1] = camera.toScreen(belief.x[1], belief.y[0]);
    belief.image ??= shade(belief.values);
    pen.context.imageSmoothingEnabled = false;
    pen.context.drawImage(belief.image, u0, v0, u1 - u0, v1 - v0);
    pen.paint({ colour: INK.belief, stroke: 0.3 }, () => pen.context.rect(u0, v0, u1 - u0, v1 - v0));
  }
  if (particles) pen.dots(particles.x.map((x, k) => camera.toScreen(x, particles.y[k])), 2, INK.belief, 0.5);
}

/** A belief as an image. Opacity goes with the square root, so that the tails show. */
function shade(rows) {
  const image = new OffscreenCanvas(rows[0].length, rows.length);
  const context = Object.assign(image.getContext("2d"), { fillStyle: INK.belief });
  const peak = Math.max(...rows.map((row) => Math.max(...row)));
  rows.forEach((row, j) =>
    row.forEach((value, i) => {
      context.globalAlpha = 0.8 * Math.sqrt(value / peak) || 0;
      if (context.globalAlpha > 0.004) context.fillRect(i, rows.length - 1 - j, 1, 1);
    }),
  );
  return image;
}

/** The trails and ellipses of tracks of one colour. */
function drawPaths(pen, camera, tracks, { colour, width, fades, fill, least }) {
  const at = (row) => camera.toScreen(row.x, row.y);
  for (const [part, stroke] of LAYERS.trails.shown ? fades.entries() : []) {
    const edge = (trail, k) => Math.floor(((trail.length - 1) * k) / fades.length);
    pen.paint({ colour, stroke, width }, () => {
      for (const { trail } of tracks) pen.line(trail.slice(edge(trail, part), edge(trail, part + 1) + 1).map(at));
    });
  }
  const radius = (variance) => SIGMAS * Math.sqrt(Math.max(variance, 0)) * camera.scale;
  pen.paint({ colour, stroke: 0.7, fill }, () => {
    for (const { state } of LAYERS.ellipses.shown ? tracks : []) {
      if (state.length > 0 && state.heading != null) pen.polygon(corners(state).map(at));
      const { cov_xx: xx, cov_xy: xy, cov_yy: yy } = state;
      const mean = (xx + yy) / 2;
      const spread = Math.hypot((xx - yy) / 2, xy);
      if (!(radius(mean + spread) > least)) continue;
      pen.ellipse(at(state), radius(mean + spread), radius(mean - spread), Math.atan2(2 * xy, xx - yy) / 2);
    }
  });
}

/** Of a box, in the world. */
function corners({ x, y, heading, length, width }) {
  const [c, s] = [Math.cos(heading) / 2, Math.sin(heading) / 2];
  const signs = [[1, 1], [1, -1], [-1, -1], [-1, 1]];
  return signs.map(([a, b]) => ({ x: x + a * length * c - b * width * s, y: y + a * length * s + b * width * c }));
}

/** A confirmed track is a disc, and any other a ring. A heading is a short line. */
function drawHead(pen, point, { state, colour, name }, amongOthers) {
  const style = state.status === "confirmed" ? { fill: 1 } : { stroke: 1, width: 1.5 };
  pen.paint({ colour, ...style }, () => pen.ellipse(point, 3.5));
  if (state.heading != null) {
    pen.paint({ colour, stroke: 1, width: 1.5 }, () => pen.line([point, towards(point, state.heading, 13)]));
  }
  if (amongOthers || state.target) pen.label(name, towards(point, TURN / 8, 13), colour);
}
