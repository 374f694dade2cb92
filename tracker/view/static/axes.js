// The grid of a map, in lengths or in degrees. Its labels are drawn last, so that nothing hides them.

import { LON_LAT, latitude, longitude, near } from "./earth.js";
import { figure, ticks } from "./text.js";
import { INK } from "./theme.js";

const PIECES = 8; // of a meridian or a parallel, which may be curved

/** Draw the grid's lines. Returns its labels: `[text, u]` along the bottom, and `[text, v]` up the left. */
export function drawGrid(pen, { camera, earth }) {
  const { lines, ...labels } = (earth && graticule(camera, earth)) || squares(camera);
  for (const [points, colour] of lines) pen.paint({ colour, stroke: 1 }, () => pen.line(points));
  return labels;
}

export function labelGrid(pen, { camera: { width, height, scale }, unit, earth }, { bottom, left, inDegrees }) {
  for (const [text, u] of bottom) if (u > 40 && u < width - 50) pen.plate(text, [u, height - 9], INK.label, "center");
  for (const [text, v] of left) if (v > 8 && v < height - 22) pen.plate(text, [6, v], INK.label);
  if (!inDegrees) return pen.plate(unit, [width - 8, height - 9], INK.text, "right");
  if (earth === LON_LAT) return;
  const [[length]] = ticks(1e-9, 200 / scale, 50 / scale);
  const [from, to, v] = [width - 12 - length * scale, width - 12, height - 26];
  pen.paint({ colour: INK.text, stroke: 1 }, () => pen.line([[from, v - 4], [from, v], [to, v], [to, v - 4]]));
  pen.plate(`${figure(length)} ${unit}`, [(from + to) / 2, v - 11], INK.text, "center");
}

function squares(camera) {
  const { width, height } = camera;
  const [[x0, y1], [x1, y0]] = [camera.toWorld(0, 0), camera.toWorld(width, height)];
  const gap = (Math.max(Math.abs(x0), Math.abs(x1)) > 1e4 ? 80 : 50) / camera.scale;
  const crisp = (pixel) => Math.round(pixel) + 0.5;
  const bottom = ticks(x0, x1, gap).map(([x, text]) => [text, crisp(camera.toScreen(x, 0)[0]), x]);
  const left = ticks(y0, y1, gap).map(([y, text]) => [text, crisp(camera.toScreen(0, y)[1]), y]);
  const ink = (value) => (value ? INK.grid : INK.axis);
  const upright = bottom.map(([, u, x]) => [[[u, 0], [u, height]], ink(x)]);
  return { bottom, left, lines: [...upright, ...left.map(([, v, y]) => [[[0, v], [width, v]], ink(y)])] };
}

/** Nothing, if the map shows more than the frame can place. */
function graticule(camera, earth) {
  const { width, height } = camera;
  const degreesAt = (u, v) => earth.degrees(...camera.toWorld(u, v));
  const middle = degreesAt(width / 2, height / 2)[1];
  const rim = [0, 0.5, 1].flatMap((i) => [0, 0.5, 1].map((j) => degreesAt(i * width, j * height)));
  const [lats, lons] = [rim.map(([lat]) => lat), rim.map(([, lon]) => near(lon, middle))];
  const [south, north, west, east] = [lats, lons].flatMap((all) => [Math.min(...all), Math.max(...all)]);
  if (!(south < north && west < east)) return null;
  const spread = (from, to) => Array.from({ length: PIECES + 1 }, (_, k) => from + ((to - from) * k) / PIECES);
  const at = (lat, lon) => camera.toScreen(...earth.place(lat, lon));
  const decimals = (text) => text.split(".")[1]?.length ?? 0;
  const meridians = ticks(west, east, (90 * (east - west)) / width);
  const parallels = ticks(south, north, (70 * (north - south)) / height);
  const [footLat, edgeLon] = [degreesAt(width / 2, height)[0], near(degreesAt(0, height / 2)[1], middle)];
  return {
    inDegrees: true,
    bottom: meridians.map(([lon, text]) => [longitude(lon, decimals(text)), at(footLat, lon)[0]]),
    left: parallels.map(([lat, text]) => [latitude(lat, decimals(text)), at(lat, edgeLon)[1]]),
    lines: [
      ...meridians.map(([lon]) => [spread(south, north).map((lat) => at(lat, lon)), INK.grid]),
      ...parallels.map(([lat]) => [spread(west, east).map((lon) => at(lat, lon)), INK.grid]),
    ],
  };
}
