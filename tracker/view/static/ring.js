// A loop of cells, with the belief standing out from it. Cell 0 is at the top.

import { TURN, towards } from "./pen.js";
import { ticks } from "./text.js";
import { INK, LAYERS } from "./theme.js";

const TALLEST = 0.3; // the bar of the likeliest cell, where the ring's radius is 1

/** The size of the ring, which only its belief tells. Until that comes, it ends at the last track. */
const cellCount = ({ pictures, tracks }) =>
  pictures[0]?.belief?.cells ?? 1 + Math.max(1, ...[...tracks].map(({ state }) => state.cell));

const onRing = (camera, share, radius) =>
  towards(camera.toScreen(0, 0), TURN / 4 - TURN * share, radius * camera.scale);

export const ring = {
  spacing: 0,

  draw(pen, panel) {
    const { camera, tracks } = panel;
    camera.follow([[-1.15, -1.15], [1.15, 1.15]]); // the margin has room for the rest of a bar
    const cells = cellCount(panel);
    const at = (cell, radius = 1) => onRing(camera, cell / cells, radius);
    const centre = camera.toScreen(0, 0);
    pen.paint({ colour: INK.axis, stroke: 1, width: 3 }, () => pen.ellipse(centre, camera.scale));
    for (const [cell, text] of ticks(0, cells - 1, Math.max((70 * cells) / (TURN * camera.scale), 1))) {
      pen.paint({ colour: INK.label, stroke: 0.6 }, () => pen.line([at(cell), at(cell, 1 - 6 / camera.scale)]));
      pen.label(text, at(cell, 1 - 32 / camera.scale), INK.label, "center");
    }
    for (const { belief } of LAYERS.beliefs.shown ? panel.pictures : []) {
      const values = belief?.values[0] ?? [];
      const [peak, width] = [Math.max(...values), cells / values.length];
      pen.paint({ colour: INK.belief, fill: 0.8 }, () =>
        values.forEach((value, k) => {
          const [from, to] = [0.1, 0.9].map((edge) => (k + edge) * width - 0.5);
          const top = 1.02 + TALLEST * Math.sqrt(value / peak);
          pen.polygon([at(from, 1.02), at(from, top), at(to, top), at(to, 1.02)]);
        }),
      );
    }
    pen.paint({ colour: INK.reading, stroke: 1, width: 1.5 }, () => {
      for (const [name] of LAYERS.detections.shown ? panel.sensors : []) {
        panel.scene.sensors[name]?.columns.cell?.forEach((cell) => pen.cross(at(cell, 1 - 15 / camera.scale), 3.5));
      }
    });
    for (const track of tracks) {
      const { state, trail, colour } = track;
      panel.marks.push([at(state.cell), track]);
      const recent = LAYERS.trails.shown ? trail.slice(-12) : [];
      recent.forEach(({ cell }, k) => pen.paint({ colour, fill: (0.6 * k) / recent.length }, () => pen.ellipse(at(cell), 3)));
      pen.paint({ colour, fill: 1 }, () => pen.ellipse(at(state.cell), 5.5));
    }
    for (const { state } of LAYERS.smoothed.shown ? panel.smoothed : []) {
      pen.dots([at(state.cell)], 4, INK.smoothed);
    }
    [...tracks].slice(0, 8).forEach(({ state, colour }, k) => {
      const text = `cell ${state.cell} · ${(100 * state.probability).toFixed(1)}%`;
      pen.label(`${state.target ?? ""} ${text}`.trim(), [centre[0], centre[1] + 16 * k], colour, "center");
    });
  },
};
