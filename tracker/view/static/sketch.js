// Drawing a line or a zone, which gives the config's text for it. Nothing is sent anywhere.

import { drawBoundary } from "./boundaries.js";
import { byId } from "./text.js";
import { INK } from "./theme.js";

export class Sketch {
  #kind = null; // "line" or "zone"
  #panel = null;
  #corners = [];
  #scale = 1; // the finest at which a corner was clicked

  constructor(onChange) {
    this.onChange = onChange;
    for (const kind of ["line", "zone"]) byId(`draw-${kind}`).onclick = () => this.#begin(kind === this.#kind ? null : kind);
    byId("sketch-close").onclick = () => this.close();
    byId("sketch-undo").onclick = () => this.#show(this.#corners.slice(0, -1));
    byId("sketch-name").oninput = () => this.#show(this.#corners);
    byId("sketch-text").onfocus = ({ target }) => target.select();
  }

  get active() {
    return this.#kind !== null;
  }

  close() {
    this.#begin(null);
  }

  /** A corner on another map starts afresh there. */
  add(panel, corner) {
    const earlier = panel.name === this.#panel?.name ? this.#corners : [];
    this.#scale = Math.max(earlier.length ? this.#scale : 0, panel.camera.scale);
    this.#panel = panel;
    this.#show([...earlier, corner]);
  }

  draw(pen, { name, camera }) {
    if (name !== this.#panel?.name) return;
    drawBoundary(pen, camera, { corners: this.#corners, closed: this.#kind === "zone" }, INK.reading);
    pen.dots(this.#corners.map((corner) => camera.toScreen(...corner)), 6, INK.reading);
  }

  #begin(kind) {
    [this.#kind, this.#panel] = [kind, null];
    for (const each of ["line", "zone"]) byId(`draw-${each}`).ariaPressed = each === kind;
    byId("sketch").hidden = !kind;
    byId("sketch-title").textContent = `New ${kind}`;
    byId("sketch-name").value = `${kind}1`;
    this.#show([]);
    byId("sketch").scrollIntoView({ block: "nearest" });
  }

  #show(corners) {
    this.#corners = corners;
    const enough = corners.length >= (this.#kind === "zone" ? 3 : 2);
    byId("sketch-text").value = enough ? this.#text() : "";
    this.onChange();
  }

  /** To a tenth of a pixel. */
  #text() {
    const { earth, name: tracker } = this.#panel;
    const pixel = 1 / this.#scale / (earth ? earth.metre * 111_195 : 1);
    const decimals = Math.min(Math.max(Math.ceil(1 - Math.log10(pixel)), 0), 12);
    const pairs = this.#corners.map((corner) => (earth ? earth.degrees(...corner) : corner).map((n) => n.toFixed(decimals)));
    const name = byId("sketch-name").value.trim();
    return [
      `[${this.#kind}s.${/^[\w-]+$/.test(name) ? name : JSON.stringify(name)}]`,
      `${earth ? "degrees" : "points"} = [${pairs.map((pair) => `[${pair.join(", ")}]`).join(", ")}]`,
      `trackers = [${JSON.stringify(tracker)}]\n`,
    ].join("\n");
  }
}
