// What is no place on a map, against time: a lane for each value, with its 95% band. That is a
// virtual sensor's values, a track on one axis, or the angles of a direction.

import { TURN } from "./pen.js";
import { directionsOf, placeSensors } from "./sensors.js";
import { ticks } from "./text.js";
import { INK, LAYERS, SIGMAS } from "./theme.js";

const MOST_LANES = 8;
const MOST_TRACKS = 200;
const [LEFT, RIGHT, BELOW] = [52, 18, 22]; // pixels
const JUMP = TURN / 4; // a bearing that changes by more has wrapped, or passed overhead

const DEGREES = { factor: 360 / TURN, unit: "°" };
const LANES = [
  { name: "x", variance: "cov_xx", read: ({ pose, columns: { x = [] } }) => x.map((value) => value + pose[0]) },
  { name: "bearing", variance: "cov_bearing", ...DEGREES, jump: JUMP, read: (sensor) => directionsOf(sensor).map(([bearing]) => bearing) },
  { name: "elevation", variance: "cov_elevation", ...DEGREES, read: (sensor) => directionsOf(sensor).map(([, elevation]) => elevation) },
];

function lanesOf(row) {
  const values = Object.keys(row).filter((name) => `var_${name}` in row).map((name) => ({ name, variance: `var_${name}` }));
  return [...LANES.filter(({ variance }) => variance in row), ...values].slice(0, MOST_LANES);
}

/** The stretches of a trail that a line may join. */
function stretches(trail, { name, jump = Infinity }) {
  const found = [];
  trail.forEach((row, k) => (k && Math.abs(row[name] - trail[k - 1][name]) < jump ? found.at(-1).push(row) : found.push([row])));
  return found;
}

const edge = (row, { name, variance }, side) => row[name] + side * SIGMAS.line * Math.sqrt(row[variance]);

/** A position's band may be as wide as the world, as a bearing's is overhead, so it sets no scale. */
function rangeOf(lane, rows, bounds) {
  const values = lane.read ? [...rows.map((row) => row[lane.name]), ...bounds] : rows.flatMap((row) => [edge(row, lane, -1), edge(row, lane, 1)]);
  const [low, high] = [Math.min, Math.max].map((end) => values.reduce((a, b) => end(a, b)));
  const room = lane.read ? Math.max(0.03 * (high - low), 3 * Math.sqrt(rows.reduce((least, row) => Math.min(least, row[lane.variance]), Infinity))) : 0;
  return [low - room, high + room - (low - room) || 1];
}

export const curves = {
  spacing: 0,
  keepsEnded: true,

  draw(pen, panel) {
    const { camera: { width, height }, t, marks } = panel;
    const since = Math.min(panel.tracks.since, t);
    const shown = (tracks) => tracks.all.filter(({ trail }) => trail.length).slice(0, MOST_TRACKS);
    const [live, smoothed] = [shown(panel.tracks), LAYERS.smoothed.shown ? shown(panel.smoothed) : []];
    const rows = [...live, ...smoothed].flatMap(({ trail }) => trail);
    const span = t - since || 1;
    const across = (time) => width - RIGHT - ((t - time) / span) * (width - LEFT - RIGHT);
    for (const [ago, text] of ticks(-span, 0, (70 * span) / width)) {
      const u = Math.round(across(t + ago)) + 0.5;
      pen.paint({ colour: INK.grid, stroke: 1 }, () => pen.line([[u, 0], [u, height - BELOW]]));
      pen.label(ago ? `${text} s` : "now", [u, height - 10], INK.label, "center");
    }
    const lanes = rows.length ? lanesOf(rows[0]) : [];
    const tall = (height - BELOW) / lanes.length;
    lanes.forEach((lane, index) => {
      const { name, factor = 1, unit = "" } = lane;
      const [low, range] = rangeOf(lane, rows, panel.bounds?.map((corner) => corner[index]) ?? []);
      const [room, floor] = [Math.max(tall - 30, 10), (index + 1) * tall - 8];
      const up = (value) => floor - ((value - low) / range) * room;
      const path = (trail, side = 0) => trail.map((row) => [across(row.t), up(edge(row, lane, side))]);
      const pieces = ({ trail }) => stretches(trail, lane);

      pen.confine(0, index * tall, width, tall);
      for (const [value, text] of ticks(factor * low, factor * (low + range), (28 * factor * range) / room)) {
        const v = Math.round(up(value / factor)) + 0.5;
        pen.paint({ colour: INK.grid, stroke: 1 }, () => pen.line([[LEFT, v], [width - RIGHT, v]]));
        pen.label(text + unit, [LEFT - 8, v], INK.label, "right");
      }
      pen.confine(LEFT, index * tall, width - LEFT, tall);
      for (const track of live) {
        pen.paint({ colour: track.colour, fill: 0.18 }, () => {
          for (const piece of LAYERS.ellipses.shown ? pieces(track) : []) pen.polygon([...path(piece, 1), ...path(piece, -1).reverse()]);
        });
        pen.paint({ colour: track.colour, stroke: 1, width: 1.6 }, () => pieces(track).forEach((piece) => pen.line(path(piece))));
      }
      pen.paint({ colour: INK.smoothed, stroke: 0.6 }, () => smoothed.flatMap(pieces).forEach((piece) => pen.line(path(piece))));
      pen.paint({ colour: INK.reading, stroke: 0.9, width: 1.2 }, () => {
        for (const sensor of lane.read && LAYERS.detections.shown ? placeSensors(panel) : []) {
          for (const value of lane.read(sensor)) pen.cross([across(panel.scene.sensors[sensor.name].t), up(value)], 3);
        }
      });
      pen.plate(name, [LEFT + 4, index * tall + 12], INK.text);
      for (const track of [...panel.tracks, ...(LAYERS.smoothed.shown ? panel.smoothed : [])]) {
        const [[head], { colour }] = [path([track.state]), track];
        if (track.smoothed) pen.dots([head], 3, colour, 0.9);
        else pen.paint({ colour, ...(track.sure ? { fill: 1 } : { stroke: 1, width: 1.5 }) }, () => pen.ellipse(head, 3.5));
        if (lane.read) marks.push([head, track]);
        if (!track.smoothed && LAYERS.names.shown && (panel.tracks.size > 1 || track.state.target)) pen.tag(track.name, head, colour);
      }
    });
    if (panel.tracks.size && !lanes[0]?.read) marks.push([null, [...panel.tracks][0]]);
  },
};
