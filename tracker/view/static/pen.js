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

  line(points) {
    points.forEach(([u, v], index) => this.context[index ? "lineTo" : "moveTo"](u, v));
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

  square([u, v], side) {
    this.context.rect(u - side / 2, v - side / 2, side, side);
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
