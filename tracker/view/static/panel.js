// One tracker's card. Each has a separate camera, since trackers differ in place and scale.

import { curves } from "./curves.js";
import { Earth, LON_LAT } from "./earth.js";
import { listen } from "./gestures.js";
import { map } from "./map.js";
import { Pen } from "./pen.js";
import { ring } from "./ring.js";
import { sideHeight } from "./side.js";
import { clock, counted, element } from "./text.js";
import { INK } from "./theme.js";
import { Tracks } from "./tracks.js";

const DRAWINGS = { map, ring, curves };
const REACH = 18; // pixels within which a click picks a track
const ZOOM = 1.6; // at each press of a button

const button = (text, title, onclick) => Object.assign(element("button", "", text), { title, ariaLabel: title, onclick });

export class Panel {
  tracks = new Tracks();
  smoothed = new Tracks(true);
  scene = { sensors: {}, pictures: {} };
  counts = {}; // by table and name, as in `$status`
  chosen = null; // the page's choice, if that is of this tracker
  marks = []; // each `[point, track]` that was last drawn, and so can be clicked
  high = false; // whether its tracks have a height
  earth = null; // how its frame lies in degrees, if it does
  #drawing = null;
  #run = null;
  #heard = null; // when the last live estimate came
  #pending = false;

  /** `onPick` is told the choice of the track that was clicked, if any. */
  constructor(name, layout, camera, sketch, onPick) {
    const { estimator = "", sensors = [], stale = Infinity, lines = {}, zones = {} } = layout.trackers?.[name] ?? {};
    Object.assign(this, { name, camera, sketch, stale, lines, zones, unit: layout.length_unit ?? "", metre: layout.metre ?? 1 });
    this.sensors = sensors.map((sensor) => [sensor, layout.geometry[sensor]]);
    this.canvas = element("canvas");
    this.summary = element("span", "summary", "no estimate yet");
    const buttons = [
      button("−", "Zoom out", () => this.#zoom(1 / ZOOM)),
      button("+", "Zoom in", () => this.#zoom(ZOOM)),
      button("⤢", "Show alone, or with the others", () => this.card.classList.toggle("alone")),
    ];
    const header = element("header", "", element("h2", "", name), element("span", "dim", estimator), this.summary, ...buttons);
    this.card = element("section", "panel", header, this.canvas);
    listen(this.canvas, {
      tap: (point) => (sketch.active ? this.#sketchAt(point) : onPick(this.#trackNear(point)?.choice(name))),
      pan: (du, dv) => this.#pan(du, dv),
      zoom: (factor, point) => this.#zoom(factor, point),
    });
    this.canvas.ondblclick = () => sketch.active || this.fit();
    new ResizeObserver(() => this.#resize()).observe(this.canvas);
  }

  get pictures() {
    return this.scene.pictures[this.name] ?? [];
  }

  /** The chosen track as it is live, and as it is smoothed. Either may not exist just now. */
  get selection() {
    if (!this.chosen) return [];
    const [mine, others] = this.chosen.smoothed ? [this.smoothed, this.tracks] : [this.tracks, this.smoothed];
    const track = mine.find(this.chosen.key);
    const pair = [track, track && others.twinOf(track)];
    return this.chosen.smoothed ? pair.reverse() : pair;
  }

  /** Take a tracker's part of a frame. A recording's is for a `moment`, and has the whole trail. */
  update(part, moment) {
    const whole = moment !== undefined;
    if (whole || part.run !== this.#run) this.tracks = new Tracks();
    this.#drawing = DRAWINGS[part.kind] ?? this.#drawing;
    [this.t, this.bounds, this.#run] = [moment ?? part.t, part.bounds, part.run];
    this.#heard = whole ? null : performance.now();
    this.tracks.update(part, this.#drawing ?? {});
    this.smoothed = new Tracks(true);
    if (part.smoothed) this.smoothed.update(part.smoothed, this.#drawing ?? {});
    if (part.tracks.lon && part.tracks.lon[0] === part.tracks.x[0] && part.tracks.probability) this.earth = LON_LAT;
    if (!this.high && part.kind === "map" && part.tracks.z) {
      this.high = true;
      this.show(this.scene);
      this.#resize();
    }
    this.summary.textContent = `${counted(this.tracks.size, "track")} · ${clock(part.t)}`;
    this.redraw();
  }

  show(scene) {
    this.scene = scene;
    if (this.earth !== LON_LAT) this.earth = scene.origin ? new Earth(scene.origin, this.high, this.metre) : null;
    this.redraw();
  }

  /** At each frame: age the tracks, which goes on while nothing is heard, and add up each service's counts. */
  tick(statuses) {
    const now = this.t + (this.#heard === null ? 0 : (performance.now() - this.#heard) / 1000);
    const counts = { lines: new Map(), zones: new Map(), approaches: new Map() };
    for (const [table, sums] of Object.entries(counts)) {
      for (const [name, tallies] of statuses.flatMap((status) => Object.entries(status?.[table] ?? {}))) {
        const added = Object.entries(tallies).map(([tally, number]) => [tally, number + (sums.get(name)?.[tally] ?? 0)]);
        sums.set(name, Object.fromEntries(added));
      }
    }
    const flat = (all) => JSON.stringify(Object.values(all).map((sums) => [...sums]));
    const changes = [this.tracks.age(now, this.stale), this.smoothed.age(now, this.stale), flat(counts) !== flat(this.counts)];
    if (statuses.length) this.counts = counts;
    if (changes.includes(true)) this.redraw();
  }

  fit() {
    this.camera.refit();
    this.redraw();
  }

  /** Bring the chosen track into sight, and near enough to tell it from its neighbours. */
  reveal() {
    const track = this.selection.find(Boolean);
    if (!track || this.#drawing !== map) return;
    const gaps = [...this.tracks].map((other) => (other === track ? Infinity : track.distanceTo(other)));
    this.camera.reveal(track.state.x, track.state.y, gaps.reduce((least, gap) => Math.min(least, gap), Infinity));
    this.card.scrollIntoView({ block: "nearest" });
    this.redraw();
  }

  redraw() {
    if (this.#pending) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      if (this.canvas.width && this.canvas.isConnected) this.#draw();
    });
  }

  #draw() {
    const context = this.canvas.getContext("2d");
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    const [pen, selection] = [new Pen(context), this.selection];
    const track = selection.find(Boolean);
    if (track && this.camera.locked && this.#drawing === map) this.camera.set(track.state.x, track.state.y);
    this.marks = [];
    (this.#drawing ?? map).draw(pen, this);
    pen.confine(0, 0, this.canvas.clientWidth, this.canvas.clientHeight);
    for (const [point] of this.marks.filter(([point, marked]) => point && marked === track)) {
      pen.paint({ colour: INK.chosen, stroke: 0.9, width: 1.3, dash: [4, 3] }, () => pen.ellipse(point, 11));
    }
  }

  #pan(du, dv) {
    this.camera.pan(du, dv);
    this.redraw();
  }

  #zoom(factor, point = [this.camera.width / 2, this.camera.height / 2]) {
    this.camera.zoom(factor, ...point);
    this.redraw();
  }

  #resize() {
    if (!this.canvas.isConnected) return;
    const { clientWidth: width, clientHeight: height } = this.canvas;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.camera.resize(width, height - sideHeight(this));
    if (width && height) this.#draw();
  }

  #sketchAt([u, v]) {
    if ((this.#drawing ?? map) !== map || v > this.camera.height) return;
    this.camera.hold();
    this.sketch.add(this, this.camera.toWorld(u, v));
  }

  /** A mark with no point, as of a curve, is anywhere. */
  #trackNear([u, v]) {
    let [nearest, least] = [null, REACH];
    for (const [point, track] of this.marks) {
      const distance = point ? Math.hypot(point[0] - u, point[1] - v) : 0;
      if (distance < least) [nearest, least] = [track, distance];
    }
    return nearest;
  }
}
