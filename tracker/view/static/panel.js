// One tracker's card. Each has its own camera, since trackers differ in place and scale.

import { Camera } from "./camera.js";
import { curves } from "./curves.js";
import { map } from "./map.js";
import { Pen } from "./pen.js";
import { ring } from "./ring.js";
import { sideHeight } from "./side.js";
import { clock, counted, element } from "./text.js";
import { Tracks } from "./tracks.js";

const DRAWINGS = { map, ring, curves };
const REACH = 18; // pixels within which a click picks a track
const SLIP = 4; // pixels that a click may move without being a drag

export class Panel {
  camera = new Camera();
  tracks = new Tracks();
  smoothed = new Tracks();
  scene = { sensors: {}, pictures: {} };
  selected = null; // a track's key
  high = false; // whether its tracks have a height
  #drawing = null;
  #run = null;
  #pending = false;

  /** `onPick` is told this panel and the key of the track that was clicked, if any. */
  constructor(name, layout, onPick) {
    const { estimator = "", sensors = [] } = layout.trackers?.[name] ?? {};
    Object.assign(this, { name, unit: layout.length_unit ?? "" });
    this.sensors = sensors.map((sensor) => [sensor, layout.geometry[sensor]]);
    this.canvas = element("canvas");
    this.summary = element("span", "summary", "no estimate yet");
    const enlarge = Object.assign(element("button", "", "⤢"), { title: "Show alone, or with the others" });
    const header = element("header", "", element("h2", "", name), element("span", "dim", estimator), this.summary, enlarge);
    this.card = element("section", "panel", header, this.canvas);
    enlarge.onclick = () => this.card.classList.toggle("alone");
    this.#listen((point) => onPick(this, this.#trackNear(point)?.key));
    new ResizeObserver(() => this.#resize()).observe(this.canvas);
  }

  get pictures() {
    return this.scene.pictures[this.name] ?? [];
  }

  /** Take a tracker's part of a frame. With `whole`, its trail replaces the one so far. */
  update(part, whole) {
    if (whole || part.run !== this.#run) this.tracks = new Tracks();
    this.#drawing = DRAWINGS[part.kind] ?? this.#drawing;
    [this.t, this.bounds, this.#run] = [part.t, part.bounds, part.run];
    const spacing = this.#drawing?.spacing ?? 0;
    this.tracks.update(part, spacing);
    if (part.tracks.lon && part.tracks.probability) this.unit = "deg"; // only a grid's x is its longitude
    if (!this.high && part.kind === "map" && part.tracks.z) {
      this.high = true;
      this.#resize();
    }
    this.smoothed = new Tracks();
    if (part.smoothed) this.smoothed.update(part.smoothed, spacing);
    this.summary.textContent = `${counted(this.tracks.size, "track")} · ${clock(part.t)}`;
    this.redraw();
  }

  show(scene) {
    this.scene = scene;
    this.redraw();
  }

  fit() {
    this.camera.refit();
    this.redraw();
  }

  redraw() {
    if (this.#pending) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      if (this.canvas.width) this.#draw();
    });
  }

  #draw() {
    const context = this.canvas.getContext("2d");
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    const pen = new Pen(context);
    (this.#drawing ?? map).draw(pen, this);
    const track = this.tracks.byKey.get(this.selected);
    const point = track && this.#drawing?.locate(this, track);
    if (point) pen.paint({ colour: "#fff", stroke: 0.9, width: 1.3, dash: [4, 3] }, () => pen.ellipse(point, 11));
  }

  #resize() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.camera.resize(width, height - sideHeight(this));
    if (width && height) this.#draw();
  }

  #trackNear([u, v]) {
    let [nearest, least] = [null, REACH];
    for (const track of this.tracks) {
      const [trackU, trackV] = this.#drawing?.locate(this, track) ?? [u, v];
      const distance = Math.hypot(trackU - u, trackV - v);
      if (distance < least) [nearest, least] = [track, distance];
    }
    return nearest;
  }

  #listen(onClick) {
    const canvas = this.canvas;
    let [held, dragged] = [null, false];
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      [held, dragged] = [[event.offsetX, event.offsetY], false];
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = ({ offsetX: u, offsetY: v }) => {
      if (!held || !(dragged ||= Math.hypot(u - held[0], v - held[1]) > SLIP)) return;
      this.camera.pan(u - held[0], v - held[1]);
      held = [u, v];
      this.redraw();
    };
    canvas.onpointerup = () => held && !dragged && onClick(held);
    canvas.onlostpointercapture = () => (held = null);
    canvas.ondblclick = () => this.fit();
    const zoom = (event) => {
      event.preventDefault();
      this.camera.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
      this.redraw();
    };
    canvas.addEventListener("wheel", zoom, { passive: false });
  }
}
