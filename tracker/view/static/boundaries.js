// The config's lines and zones on a map, with their counts.

import { TURN, towards } from "./pen.js";
import { count } from "./text.js";
import { INK } from "./theme.js";

/** Each line and zone that can be placed, with its `corners` in the panel's frame. */
export function placeBoundaries({ lines, zones, earth, counts }) {
  return Object.entries({ lines, zones }).flatMap(([table, shapes]) =>
    Object.entries(shapes).flatMap(([name, { points, degrees }]) => {
      const corners = points ?? (earth && degrees.map((pair) => earth.place(...pair)));
      return corners ? [{ name, corners, closed: table === "zones", tallies: counts[table]?.get(name) }] : [];
    }),
  );
}

export function drawBoundary(pen, camera, { corners, closed }, colour = INK.boundary) {
  const points = corners.map((corner) => camera.toScreen(...corner));
  const style = closed ? { fill: 0.07, dash: [6, 4], width: 1.3 } : { width: 2 };
  pen.paint({ colour, stroke: 0.9, ...style }, () => (closed ? pen.polygon(points) : pen.line(points)));
  if (closed || points.length < 2) return;
  const [a, b] = points.slice(Math.floor(points.length / 2) - 1);
  const [middle, right] = [[(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], Math.atan2(a[1] - b[1], b[0] - a[0]) - TURN / 4];
  const tip = towards(middle, right, 16);
  pen.paint({ colour, stroke: 0.9, width: 1.5 }, () => {
    pen.line([middle, tip]);
    pen.line([towards(tip, right + 2.6, 6), tip, towards(tip, right - 2.6, 6)]);
  });
}

export function labelBoundary(pen, camera, { name, corners, closed, tallies }) {
  const figures = !tallies ? "" : closed ? ` · ${count(tallies.inside)}` : ` · ${count(tallies.to_right)} / ${count(tallies.to_left)}`;
  const corner = corners.find((place) => camera.shows(...place));
  if (corner) pen.tag(name + figures, camera.toScreen(...corner), INK.boundary);
}
