// Tracks on a plane, over their sensors and beliefs.

import { TURN, towards } from "./pen.js";
import { drawDetections, drawSensors, placeSensors, sensorExtent } from "./sensors.js";
import { ticks } from "./text.js";
import { INK, LAYERS } from "./theme.js";

const SIGMAS = 2.448; // an ellipse this wide holds 95% of a Gaussian in the plane
const CROWD = 150; // more tracks than this in sight are drawn small, with no names
const FADES = [0.28, 0.55, 0.9]; // the opacity of a trail's parts, the oldest first

const positionOf = ({ x, y }) => [x, y];

export const map = {
  spacing: 0.08,

  locate: (panel, track) => panel.camera.toScreen(...positionOf(track.state)),

  draw(pen, panel) {
    const { camera, tracks } = panel;
    const sensors = placeSensors(panel);
    camera.follow(extent(panel, sensors));
    const at = (row) => camera.toScreen(...positionOf(row));
    drawGrid(pen, camera, panel.unit);
    if (LAYERS.sensors.shown) drawSensors(pen, camera, sensors);
    if (LAYERS.beliefs.shown) panel.pictures.forEach((picture) => drawPicture(pen, camera, picture));
    const inSight = [...tracks].filter((track) => {
      const [u, v] = at(track.state);
      return u > 0 && v > 0 && u < camera.width && v < camera.height;
    });
    const crowded = inSight.length > CROWD;
    const groups = tracks.byColour();
    for (const [colour, group] of groups) {
      if (LAYERS.trails.shown) drawTrails(pen, at, group, colour, crowded ? 1 : 1.8);
      if (LAYERS.ellipses.shown) drawEllipses(pen, camera, group, { colour, stroke: 0.7, fill: crowded ? 0 : 0.13 });
    }
    if (LAYERS.detections.shown) drawDetections(pen, camera, sensors);
    if (LAYERS.smoothed.shown) {
      const smoothed = [...panel.smoothed];
      if (LAYERS.trails.shown) drawTrails(pen, at, smoothed, INK.smoothed, 1);
      if (LAYERS.ellipses.shown) drawEllipses(pen, camera, smoothed, { colour: INK.smoothed, stroke: 0.5 });
      pen.paint({ colour: INK.smoothed, fill: 0.9 }, () => smoothed.forEach(({ state }) => pen.square(at(state), 4)));
    }
    for (const [colour, group] of groups) drawHeads(pen, at, group, colour, crowded);
    for (const { name, state, colour } of crowded ? [] : inSight) {
      if (tracks.size > 1 || state.target) pen.label(name, towards(at(state), TURN / 8, 13), colour);
    }
  },
};

function* extent({ tracks, pictures, bounds }, sensors) {
  yield* sensorExtent(sensors);
  yield* bounds ?? [];
  for (const { belief } of pictures) if (belief?.y) yield* [0, 1].map((k) => [belief.x[k], belief.y[k]]);
  for (const { state, trail } of tracks) {
    const [x, y] = positionOf(state);
    // A lone track has no size of its own, so leave room in proportion to its uncertainty.
    const room = tracks.size === 1 ? 2 * Math.sqrt(state.cov_xx + state.cov_yy) || 1 : 0;
    yield* [[x - room, y - room], [x + room, y + room]];
    if (tracks.size <= CROWD) yield* trail.map(positionOf);
  }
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
  if (particles) {
    pen.paint({ colour: INK.belief, fill: 0.6 }, () => {
      particles.x.forEach((x, k) => pen.square(camera.toScreen(x, particles.y[k]), 1.6));
    });
  }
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

function drawTrails(pen, at, tracks, colour, width) {
  FADES.forEach((stroke, part) =>
    pen.paint({ colour, stroke, width }, () => {
      for (const { trail } of tracks) {
        const [from, to] = [part, part + 1].map((k) => Math.floor(((trail.length - 1) * k) / FADES.length));
        pen.line(trail.slice(from, to + 1).map(at));
      }
    }),
  );
}

function drawEllipses(pen, camera, tracks, style) {
  pen.paint(style, () => {
    for (const { state } of tracks) {
      const { cov_xx: xx, cov_xy: xy, cov_yy: yy } = state;
      const [mean, spread] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
      const [long, short] = [mean + spread, Math.max(mean - spread, 0)].map((v) => SIGMAS * Math.sqrt(v) * camera.scale);
      const angle = Math.atan2(2 * xy, xx - yy) / 2;
      if (long > 4) pen.ellipse(camera.toScreen(...positionOf(state)), long, short, angle);
    }
  });
}

/** A confirmed track is a disc, and any other a ring. A heading is a short line. */
function drawHeads(pen, at, tracks, colour, crowded) {
  for (const confirmed of [true, false]) {
    pen.paint({ colour, fill: Number(confirmed), stroke: Number(!confirmed), width: crowded ? 1 : 1.5 }, () => {
      for (const { state } of tracks) {
        if ((state.status === "confirmed") !== confirmed) continue;
        if (crowded) pen.square(at(state), 3.5);
        else pen.ellipse(at(state), 3.5);
      }
    });
  }
  pen.paint({ colour, stroke: 1, width: 1.5 }, () => {
    for (const { state } of crowded ? [] : tracks) {
      if (state.heading != null) pen.line([at(state), towards(at(state), state.heading, 13)]);
    }
  });
}
