// Strokes, fills and labels on a canvas. Points are [u, v], in pixels.

import { FONT, INK } from "./theme.js";

export const TURN = 2 * Math.PI;

const LINE = 13; // pixels that a label is high
const CLEAR = 7; // pixels from a point to its tag
const LONGEST = 32; // characters

const shortened = (text) => (text.length > LONGEST ? `${text.slice(0, LONGEST - 1)}…` : text);

export class Pen {
  #area = [-Infinity, -Infinity, Infinity, Infinity]; // left, top, right and bottom, as is each of…
  #taken = []; // …the boxes that labels fill

  constructor(context) {
    this.context = context;
    Object.assign(context, { font: FONT, lineJoin: "bevel" }).save();
  }

  /** From now on, draw only in this rectangle. */
  confine(u, v, width, height) {
    const context = this.context;
    context.restore();
    context.save();
    this.#area = [u, v, u + width, v + height];
    if (!u && height === context.canvas.clientHeight) return; // clipping slows every stroke
    context.beginPath();
    context.rect(u, v, width, height);
    context.clip();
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
    this.context.fillText(shortened(text), u, v);
  }

  /** A label on a dark ground, so that no line runs through it. */
  plate(text, [u, v], colour, textAlign = "left") {
    const width = this.context.measureText(shortened(text)).width;
    const left = u - width * { left: 0, center: 0.5, right: 1 }[textAlign];
    this.#taken.push([left - 2, v - LINE / 2, left + width + 2, v + LINE / 2]);
    this.paint({ colour: INK.backing, fill: 0.85 }, () => this.context.rect(left - 2, v - LINE / 2, width + 4, LINE));
    this.label(text, [u, v], colour, textAlign);
  }

  /** A label at whichever corner of a point is free of others. If none is, it is left out. */
  tag(text, [u, v], colour) {
    const [width, [left, top, right, bottom]] = [this.context.measureText(shortened(text)).width + 4, this.#area];
    if (!(u > left && u < right && v > top && v < bottom)) return;
    for (const [across, down] of [[1, -1], [-1, -1], [1, 1], [-1, 1]]) {
      const [u0, v0] = [across > 0 ? u + CLEAR : u - CLEAR - width, down > 0 ? v + CLEAR / 2 : v - CLEAR / 2 - LINE];
      const box = [u0, v0, u0 + width, v0 + LINE];
      const meets = (other) => other[0] < box[2] && box[0] < other[2] && other[1] < box[3] && box[1] < other[3];
      if (box[0] < left || box[1] < top || box[2] > right || box[3] > bottom || this.#taken.some(meets)) continue;
      this.#taken.push(box);
      Object.assign(this.context, { strokeStyle: INK.backing, lineWidth: 3, textAlign: "left", textBaseline: "middle" });
      this.context.setLineDash([]);
      this.context.strokeText(shortened(text), u0 + 2, v0 + LINE / 2);
      return this.label(text, [u0 + 2, v0 + LINE / 2], colour);
    }
  }
}

/** Of a covariance's ellipse, so many standard deviations out: its longer and shorter radius, and its angle. */
export function ellipseOf([xx, xy, yy], sigmas) {
  const [mean, spread] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
  return [sigmas * Math.sqrt(mean + spread), sigmas * Math.sqrt(Math.max(mean - spread, 0)), Math.atan2(2 * xy, xx - yy) / 2];
}

/** The point of the screen that is `pixels` away from another, at an anticlockwise angle. */
export const towards = ([u, v], angle, pixels) => [u + pixels * Math.cos(angle), v - pixels * Math.sin(angle)];
