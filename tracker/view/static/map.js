// Tracks on a plane, over their sensors and beliefs.

import { drawGrid, labelGrid } from "./axes.js";
import { drawBoundary, labelBoundary, placeBoundaries } from "./boundaries.js";
import { ellipseOf, towards } from "./pen.js";
import { drawReadings, drawSensors, labelSensors, placeSensors, sensorExtent } from "./sensors.js";
import { drawSide } from "./side.js";
import { INK, LAYERS, SIGMAS } from "./theme.js";

const CROWD = 150; // tracks in sight

// `fades` are the opacities of a trail's parts, the oldest first. Smaller ellipses than `least`
// pixels are left out.
const FULL = { width: 1.8, fades: [0.28, 0.55, 0.9], fill: 0.13, least: 4 };
const PLAIN = { width: 1, fades: [0.5], fill: 0, least: 12 };

export const map = {
  spacing: 0.08,

  draw(pen, panel) {
    const { camera } = panel;
    const [sensors, boundaries] = [placeSensors(panel), LAYERS.zones.shown ? placeBoundaries(panel) : []];
    camera.follow(extent(panel, sensors, boundaries));
    pen.confine(0, 0, camera.width, camera.height);
    const grid = drawGrid(pen, panel);
    if (LAYERS.sensors.shown) drawSensors(pen, camera, sensors);
    if (LAYERS.beliefs.shown) panel.pictures.forEach((picture) => drawPicture(pen, camera, picture));
    for (const boundary of boundaries) drawBoundary(pen, camera, boundary);

    const at = (row) => camera.toScreen(row.x, row.y);
    // Of a crowd, only those in sight are drawn. If they are few, they are drawn in full.
    const inSight = (all) => [...all].filter(({ state }) => all.size <= CROWD || camera.shows(state.x, state.y));
    const [live, smoothed] = [inSight(panel.tracks), LAYERS.smoothed.shown ? inSight(panel.smoothed) : []];
    const crowded = live.length > CROWD;
    const style = crowded ? PLAIN : FULL;
    const groups = byColour(live);
    for (const [colour, group] of groups) drawPaths(pen, camera, group, { ...style, colour });
    if (LAYERS.detections.shown) drawReadings(pen, camera, sensors);
    for (const [colour, group] of byColour(smoothed)) {
      drawPaths(pen, camera, group, { ...style, colour, width: 1, fill: 0 });
      pen.dots(group.map(({ state }) => at(state)), crowded ? 2 : 4, colour, 0.9);
    }
    for (const [colour, group] of groups) {
      if (crowded) pen.dots(group.map(({ state }) => at(state)), 3, colour);
      else group.forEach((track) => drawHead(pen, at(track.state), track));
    }
    for (const track of [...live, ...smoothed]) {
      if (camera.shows(track.state.x, track.state.y)) panel.marks.push([at(track.state), track]);
    }
    panel.sketch.draw(pen, panel);

    const named = toName(panel, crowded ? [] : live);
    labelGrid(pen, panel, grid);
    for (const boundary of boundaries) labelBoundary(pen, camera, boundary);
    for (const { name, state, colour } of named) pen.tag(name, at(state), colour);
    if (LAYERS.sensors.shown) labelSensors(pen, camera, sensors);
    if (panel.high) drawSide(pen, panel, sensors, [...live, ...smoothed], named);
  },
};

/** The tracks that get a label if there is room: first the chosen one, and last the stale ones. */
function toName({ tracks, selection: [chosen] }, candidates) {
  const others = candidates.filter((track) => track !== chosen && (tracks.size > 1 || track.state.target));
  return LAYERS.names.shown ? [chosen ?? [], others.sort((a, b) => a.stale - b.stale)].flat() : [];
}

/** The tracks by colour, so that a thousand of them take only a few strokes. */
function byColour(tracks) {
  const groups = new Map(tracks.map(({ colour }) => [colour, []]));
  for (const track of tracks) groups.get(track.colour).push(track);
  return groups;
}

/** The points that should stay in sight. */
function extent({ tracks, pictures, bounds }, sensors, boundaries) {
  const points = [...sensorExtent(sensors), ...(bounds ?? []), ...boundaries.flatMap(({ corners }) => corners)];
  for (const { belief } of pictures) if (belief?.y) points.push(...[0, 1].map((k) => [belief.x[k], belief.y[k]]));
  for (const { state, trail } of tracks) {
    points.push([state.x, state.y]);
    if (tracks.size <= CROWD) points.push(...trail.map(({ x, y }) => [x, y]));
    if (tracks.size > 1) continue;
    // A lone track has no size to go by, so leave room in proportion to its uncertainty.
    const room = 2 * Math.sqrt(state.cov_xx + state.cov_yy + (state.extent_xx + state.extent_yy || 0)) || 1;
    points.push([state.x - room, state.y - room], [state.x + room, state.y + room]);
  }
  return points;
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

/** The trails, boxes, outlines and ellipses of tracks of one colour. */
function drawPaths(pen, camera, tracks, { colour, width, fades, fill, least }) {
  const at = (row) => camera.toScreen(row.x, row.y);
  for (const [part, stroke] of LAYERS.trails.shown ? fades.entries() : []) {
    const edge = (trail, k) => Math.floor(((trail.length - 1) * k) / fades.length);
    pen.paint({ colour, stroke, width }, () => {
      for (const { trail } of tracks) pen.line(trail.slice(edge(trail, part), edge(trail, part + 1) + 1).map(at));
    });
  }
  pen.paint({ colour, stroke: 0.9, fill }, () => {
    for (const { state } of LAYERS.boxes.shown ? tracks : []) {
      if (state.length > 0 && state.heading != null) pen.polygon(corners(state).map(at));
    }
  });
  const trace = (state, covariance, sigmas, least) => {
    const radii = ellipseOf(covariance, sigmas * camera.scale);
    if (radii[0] > least) pen.ellipse(at(state), ...radii);
  };
  pen.paint({ colour, stroke: 0.9, width: 1.3, dash: [5, 3] }, () => {
    for (const { state } of LAYERS.boxes.shown ? tracks : []) {
      if (state.extent_xx > 0) trace(state, [state.extent_xx, state.extent_xy, state.extent_yy], SIGMAS.outline, 2);
    }
  });
  pen.paint({ colour, stroke: 0.7, fill }, () => {
    for (const { state } of LAYERS.ellipses.shown ? tracks : []) trace(state, [state.cov_xx, state.cov_xy, state.cov_yy], SIGMAS.plane, least);
  });
}

/** Of a box, in the world. */
function corners({ x, y, heading, length, width }) {
  const [c, s] = [Math.cos(heading) / 2, Math.sin(heading) / 2];
  const signs = [[1, 1], [1, -1], [-1, -1], [-1, 1]];
  return signs.map(([a, b]) => ({ x: x + a * length * c - b * width * s, y: y + a * length * s + b * width * c }));
}

/** A confirmed track is a disc, and any other a ring. A heading is a short line. */
function drawHead(pen, point, { state, colour, sure }) {
  const style = sure ? { fill: 1 } : { stroke: 1, width: 1.5 };
  pen.paint({ colour, ...style }, () => pen.ellipse(point, 3.5));
  if (state.heading != null) {
    pen.paint({ colour, stroke: 1, width: 1.5 }, () => pen.line([point, towards(point, state.heading, 13)]));
  }
}
