// The map from the side, in a strip under it. It shares the map's x, and fits the heights.

import { ellipseOf } from "./pen.js";
import { drawDetections, drawLandmarks, drawStanding, landmarksOf, locatedDetections } from "./sensors.js";
import { ticks } from "./text.js";
import { INK, LAYERS, SIGMAS } from "./theme.js";

const SHARE = 0.28; // of the canvas
const MARGIN = 14; // pixels

/** The pixels that the strip takes, which are none unless the tracks have a height. */
export const sideHeight = (panel) => (panel.high ? Math.round(SHARE * panel.canvas.clientHeight) : 0);

const reach = ({ cov_zz }) => SIGMAS.line * Math.sqrt(cov_zz ?? 0);

/** The heights that should stay in sight. */
function* heights(tracks, sensors) {
  for (const { state, trail } of tracks) {
    const room = Math.max(reach(state), (state.height ?? 0) / 2, SIGMAS.outline * Math.sqrt(state.extent_zz ?? 0));
    yield* [state.z - room, state.z + room, ...trail.map((row) => row.z)];
  }
  for (const sensor of sensors) {
    if (sensor.standing) yield sensor.pose[3] ?? 0;
    for (const [, place] of landmarksOf(sensor)) yield place[2];
    for (const place of locatedDetections(sensor)) yield place[2];
  }
}

/** `tracks` are live or smoothed, and `named` those of them that get a label. */
export function drawSide(pen, panel, sensors, tracks, named) {
  const { camera } = panel;
  const [top, height] = [camera.height, sideHeight(panel)];
  const [low, high] = camera.fitHeights(heights(tracks, sensors));
  const scale = (height - 2 * MARGIN) / (high - low);
  const project = ([x, , z = 0]) => [camera.toScreen(x, 0)[0], top + MARGIN + (high - z) * scale];
  const at = ({ x, z }) => project([x, 0, z]);
  const rule = (v, colour) => pen.paint({ colour, stroke: 1 }, () => pen.line([[0, v], [camera.width, v]]));
  const levels = ticks(low, high, 24 / scale).map(([z, text]) => [text, Math.round(project([0, 0, z])[1]) + 0.5, z]);

  pen.confine(0, top, camera.width, height);
  rule(top + 0.5, INK.axis);
  for (const [, v, z] of levels) rule(v, z ? INK.grid : INK.axis);
  if (LAYERS.detections.shown) {
    for (const sensor of sensors) drawDetections(pen, locatedDetections(sensor).filter((place) => place.length > 2).map(project), sensor);
  }
  for (const track of tracks) {
    const { state, trail, colour } = track;
    const box = [[-1, -1], [1, -1], [1, 1], [-1, 1]].map(([i, j]) => ({ x: state.x + i * halfBreadth(state), z: state.z + (j * state.height) / 2 }));
    pen.paint({ colour, stroke: 0.7 }, () => {
      if (LAYERS.trails.shown) pen.line(trail.map(at));
      if (LAYERS.ellipses.shown) pen.line([-1, 1].map((way) => at({ x: state.x, z: state.z + way * reach(state) })));
      if (LAYERS.boxes.shown && state.height > 0) pen.polygon(box.map(at));
    });
    if (LAYERS.boxes.shown && state.extent_zz > 0) {
      const inPixels = [state.extent_xx * camera.scale ** 2, state.extent_xz * camera.scale * scale, state.extent_zz * scale ** 2];
      pen.paint({ colour, stroke: 0.7, dash: [5, 3] }, () => pen.ellipse(at(state), ...ellipseOf(inPixels, SIGMAS.outline)));
    }
    pen.dots([at(state)], track.smoothed ? 3 : 5, colour);
    panel.marks.push([at(state), track]);
  }
  for (const [text, v] of levels) pen.plate(text, [6, v], INK.label);
  pen.plate(`z in ${panel.unit}, from the side`, [camera.width - 8, top + MARGIN], INK.text, "right");
  for (const { name, state, colour } of named) pen.tag(name, at(state), colour);
  for (const sensor of LAYERS.sensors.shown ? sensors : []) {
    drawLandmarks(pen, landmarksOf(sensor).map(([name, place]) => [name, project(place)]));
    const [x, , heading, z = 0, pitch = 0] = sensor.pose ?? [];
    if (sensor.standing) drawStanding(pen, sensor.name, project([x, 0, z]), Math.cos(heading) < 0 ? Math.PI + pitch : -pitch);
  }
}

/** Half of what a box takes along x. */
const halfBreadth = ({ length, width, heading }) => (Math.abs(length * Math.cos(heading)) + Math.abs(width * Math.sin(heading))) / 2;
