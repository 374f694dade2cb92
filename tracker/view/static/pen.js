// Strokes, fills and labels on a canvas. Points are [u, v], in pixels.

import { FONT } from "./theme.js";

export const TURN = 2 * Math.PI;

export class Pen {
  constructor(context) {
    this.context = context;
    Object.assign(context, { font: FONT, lineJoin: "bevel" });
  }

  /** Let `trace` add shapes to one path, then fill and stroke it with these opacities. */
  paint({ colour, stroke = 0, fill = 0, width = 1, dash = [] }, trace) {
    const context = this.context;
    context.beginPath();
    trace();
    if (fill) Object.assign(context, { fillStyle: colour, globalAlpha: fill }).fill();
    context.setLineDash(dash);
    if (stroke) {
      Object.assign(context, { strokeStyle: colour, globalAlpha: stroke, lineWidth: width }).stroke();
    }
    context.globalAlpha = 1;
  }

  /** Fill small squares. On whole pixels and outside any path, thousands take a millisecond. */
  dots(points, side, fillStyle, globalAlpha = 1) {
    const context = Object.assign(this.context, { fillStyle, globalAlpha });
    for (const point of points) {
      context.fillRect(Math.round(point[0] - side / 2), Math.round(point[1] - side / 2), side, side);
    }
    context.globalAlpha = 1;
  }

  line(points) {
    if (points.length) this.context.moveTo(points[0][0], points[0][1]);
    for (let k = 1; k < points.length; k++) this.context.lineTo(points[k][0], points[k][1]);
  }

  polygon(points) {
    this.line(points);
    this.context.closePath();
  }

  /** `angle` is that of the first radius, anticlockwise. */
  ellipse([u, v], first, second = first, angle = 0) {
    this.context.moveTo(u + first * Math.cos(angle), v - first * Math.sin(angle));
    this.context.ellipse(u, v, first, second, -angle, 0, TURN);
  }

  cross([u, v], arm) {
    this.line([[u - arm, v - arm], [u + arm, v + arm]]);
    this.line([[u - arm, v + arm], [u + arm, v - arm]]);
  }

  label(text, [u, v], colour, textAlign = "left", textBaseline = "middle") {
    Object.assign(this.context, { fillStyle: colour, textAlign, textBaseline });
    this.context.fillText(text.length > 32 ? `${text.slice(0, 31)}…` : text, u, v);
  }
}

/** The point of the screen that is `pixels` away from another, at an anticlockwise angle. */
export const towards = ([u, v], angle, pixels) => [u + pixels * Math.cos(angle), v - pixels * Math.sin(angle)];
