// Values that are no position, such as a virtual sensor's: a lane for each, against time.

import { ticks } from "./text.js";
import { INK, LAYERS, SIGMAS } from "./theme.js";

const MOST_LANES = 8;
const MOST_TRACKS = 16;
const [LEFT, RIGHT, BELOW] = [52, 18, 22]; // pixels

export const curves = {
  spacing: 0,

  draw(pen, { camera: { width, height }, tracks, smoothed, t, marks }) {
    const drawn = [...tracks].filter(({ trail }) => trail.length).slice(0, MOST_TRACKS);
    if (!drawn.length) return;
    marks.push([null, drawn[0]]);
    const rows = drawn.flatMap(({ trail }) => trail);
    const names = Object.keys(rows[0]).filter((name) => `var_${name}` in rows[0]).slice(0, MOST_LANES);
    const span = t - Math.min(...rows.map((row) => row.t)) || 1;
    const across = (time) => width - RIGHT - ((t - time) / span) * (width - LEFT - RIGHT);
    for (const [ago, text] of ticks(-span, 0, (70 * span) / width)) {
      const u = Math.round(across(t + ago)) + 0.5;
      pen.paint({ colour: INK.grid, stroke: 1 }, () => pen.line([[u, 0], [u, height - BELOW]]));
      pen.label(ago ? `${text} s` : "now", [u, height - 10], INK.label, "center");
    }
    const lane = (height - BELOW) / names.length;
    names.forEach((name, index) => {
      const edge = (row, side) => row[name] + side * SIGMAS.line * Math.sqrt(row[`var_${name}`]);
      const [low, high] = [Math.min(...rows.map((row) => edge(row, -1))), Math.max(...rows.map((row) => edge(row, 1)))];
      const [range, room, floor] = [high - low || 1, Math.max(lane - 30, 10), (index + 1) * lane - 8];
      const up = (value) => floor - ((value - low) / range) * room;
      const path = (trail, side) => trail.map((row) => [across(row.t), up(edge(row, side))]);
      for (const [value, text] of ticks(low, low + range, (28 * range) / room)) {
        const v = Math.round(up(value)) + 0.5;
        pen.paint({ colour: INK.grid, stroke: 1 }, () => pen.line([[LEFT, v], [width - RIGHT, v]]));
        pen.label(text, [LEFT - 8, v], INK.label, "right");
      }
      pen.label(name, [LEFT + 4, index * lane + 12], INK.text);
      for (const { trail, colour } of drawn) {
        if (LAYERS.ellipses.shown) {
          pen.paint({ colour, fill: 0.18 }, () => pen.polygon([...path(trail, 1), ...path(trail, -1).reverse()]));
        }
        pen.paint({ colour, stroke: 1, width: 1.6 }, () => pen.line(path(trail, 0)));
        pen.paint({ colour, fill: 1 }, () => pen.ellipse(path(trail.slice(-1), 0)[0], 3.5));
      }
      for (const { trail } of LAYERS.smoothed.shown ? smoothed : []) {
        pen.paint({ colour: INK.smoothed, stroke: 0.6 }, () => pen.line(path(trail, 0)));
      }
    });
  },
};
