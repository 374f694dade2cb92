// Tracks from the side, in a strip under their map. It shares the map's x, and fits their heights.

import { ticks } from "./text.js";
import { INK, LAYERS } from "./theme.js";

const SHARE = 0.28; // of the canvas
const SIGMAS = 1.96; // a bar this long each way holds 95%
const MARGIN = 12; // pixels

/** The pixels that the strip takes, which are none unless the tracks have a height. */
export const sideHeight = (panel) => (panel.high ? Math.round(SHARE * panel.canvas.clientHeight) : 0);

export function drawSide(pen, panel, tracks, smoothed) {
  const { camera } = panel;
  const [top, height] = [camera.height, sideHeight(panel)];
  const reach = ({ cov_zz }) => SIGMAS * Math.sqrt(cov_zz ?? 0);
  let [low, high] = [Infinity, -Infinity];
  for (const { state, trail } of tracks) {
    for (const z of [state.z - reach(state), state.z + reach(state), ...trail.map((row) => row.z)]) {
      if (Number.isFinite(z)) [low, high] = [Math.min(low, z), Math.max(high, z)];
    }
  }
  if (!(low < high)) [low, high] = low === high ? [low - 1, high + 1] : [-1, 1];
  const scale = (height - 2 * MARGIN) / (high - low);
  const level = (z) => top + MARGIN + (high - z) * scale;
  const at = ({ x, z }) => [camera.toScreen(x, 0)[0], level(z)];
  const rule = (v, colour, from) => pen.paint({ colour, stroke: 1 }, () => pen.line([[from, v], [camera.width, v]]));

  pen.context.clearRect(0, top, camera.width, height);
  rule(top + 0.5, INK.axis, 0);
  for (const [z, text] of ticks(low, high, 24 / scale)) {
    rule(Math.round(level(z)) + 0.5, z ? INK.grid : INK.axis, 12 + 6 * text.length);
    pen.label(text, [6, level(z)], INK.label);
  }
  pen.label("z, from the side", [camera.width - 8, top + MARGIN], INK.text, "right");
  for (const [group, ink] of [[tracks], [smoothed, INK.smoothed]]) {
    for (const { state, trail, colour } of group) {
      pen.paint({ colour: ink ?? colour, stroke: 0.7 }, () => {
        if (LAYERS.trails.shown) pen.line(trail.map(at));
        if (LAYERS.ellipses.shown) pen.line([-1, 1].map((way) => at({ x: state.x, z: state.z + way * reach(state) })));
      });
      pen.dots([at(state)], ink ? 3 : 5, ink ?? colour);
    }
  }
}
