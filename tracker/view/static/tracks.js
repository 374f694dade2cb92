// One tracker's tracks: their present state, and the trail of each.

import { INK, colourOf } from "./theme.js";

const TRAIL_POINTS = 4000; // in all: the more tracks, the shorter and coarser each trail
const LONGEST_TRAIL = 300;
const ABSENCE = 50; // updates for which a trail is kept, since a lost track may be found again
const STEPS = 200; // that a drawing against time goes back
const TWIN = 4; // standard deviations within which a live and a smoothed track are of one target

function rowsOf(table) {
  // Rows that start as copies of one blank share a shape, which makes them quick to fill and read.
  const blank = Object.fromEntries(Object.keys(table).map((name) => [name, null]));
  const rows = (table.id ?? []).map(() => ({ ...blank }));
  for (const [name, cells] of Object.entries(table)) {
    for (let index = 0; index < rows.length; index++) rows[index][name] = cells[index];
  }
  return rows;
}

// A name outlasts its id, and services that share the targets give the same ids. But a track with
// an `existence` was found by association, and may gain its name later.
export const keyOf = (row) => (row.target && row.existence == null ? `=${row.target}` : String(row.id));

export const nameOf = (key) => key.replace(/^=/, "");

class Track {
  trail = []; // rows, as is its `state`
  age = 0; // seconds since that state
  stale = false;

  constructor(key, id, smoothed) {
    Object.assign(this, { key, smoothed, hue: smoothed ? INK.smoothed : colourOf(id) });
  }

  get name() {
    return this.state?.target || nameOf(this.key);
  }

  get sure() {
    return (this.state.status ?? "confirmed") === "confirmed" && !this.stale;
  }

  /** A direction is a unit vector. */
  get place() {
    const { x, y, z, bearing, elevation, cov_bearing } = this.state;
    if (cov_bearing == null) return [x, y ?? 0, z ?? 0];
    const level = Math.cos(elevation ?? 0);
    return [level * Math.cos(bearing), level * Math.sin(bearing), Math.sin(elevation ?? 0)];
  }

  /** The covariance of its place on the level, or across the line of sight: xx, xy and yy. */
  get covariance() {
    const { cov_xx, cov_xy, cov_yy, cov_bearing, cov_bearing_elevation, cov_elevation, elevation } = this.state;
    if (cov_bearing == null) return cov_xx == null ? null : [cov_xx, cov_xy ?? 0, cov_yy ?? 0];
    const level = Math.cos(elevation ?? 0);
    return [cov_bearing * level ** 2, (cov_bearing_elevation ?? 0) * level, cov_elevation ?? 0];
  }

  get colour() {
    return this.stale ? INK.stale : this.hue;
  }

  /** On the level: east and north where those are known, and else along x and y. Of a direction: across and up. */
  get velocity() {
    const { v_east, v_north, vx, vy, speed, heading, v_bearing, v_elevation, elevation } = this.state;
    if (v_bearing != null) return [v_bearing * Math.cos(elevation ?? 0), v_elevation ?? 0];
    if (v_east != null) return [v_east, v_north];
    if (vx != null) return [vx, vy ?? 0];
    return speed != null && heading != null ? [speed * Math.cos(heading), speed * Math.sin(heading)] : null;
  }

  get speed() {
    return this.velocity && Math.hypot(...this.velocity);
  }

  distanceTo({ place }) {
    return Math.hypot(...this.place.map((value, axis) => value - place[axis]));
  }

  /** What the page remembers of a track that is chosen. */
  choice(tracker) {
    return { tracker, key: this.key, smoothed: this.smoothed };
  }
}

export class Tracks {
  byKey = new Map();
  #known = new Map();
  #updates = 0;
  #times = []; // of the latest steps
  since = Infinity; // where a drawing against time begins

  constructor(smoothed = false) {
    this.smoothed = smoothed;
  }

  /** `spacing` is the least time between the points of a trail. With `keepsEnded`, a trail outlasts its track. */
  update({ t, tracks, trail, since }, { spacing = 0, keepsEnded = false }) {
    this.#updates++;
    const steps = STEPS * (tracks.target && !tracks.existence ? tracks.id.length : 1); // a named target has separate ones
    if (keepsEnded) this.#times = [...new Set([...this.#times, ...(trail.t ?? []), t])].slice(-steps);
    this.since = since ?? this.#times[0] ?? Infinity;
    this.byKey = new Map();
    for (const state of rowsOf(tracks)) {
      const key = keyOf(state);
      const track = this.#known.get(key) ?? new Track(key, state.id, this.smoothed);
      track.state = state;
      track.seen = this.#updates;
      this.byKey.set(key, track);
      this.#known.set(key, track);
    }
    for (const { key, seen, trail: points } of this.#known.values()) {
      if (this.#updates - seen > ABSENCE && !(keepsEnded && points.at(-1)?.t > this.since)) this.#known.delete(key);
    }
    const most = Math.min(Math.max(TRAIL_POINTS / this.size, keepsEnded ? STEPS : 4), LONGEST_TRAIL);
    spacing *= Math.max(40 / most, 1);
    for (const row of rowsOf(trail)) {
      const key = keyOf(row);
      if (keepsEnded && !this.#known.has(key)) this.#known.set(key, Object.assign(new Track(key, row.id, this.smoothed), { seen: 0 }));
      const points = (keepsEnded ? this.#known : this.byKey).get(key)?.trail;
      if (!points) continue;
      if (points.length > 1 && points.at(-1).t - points.at(-2).t < spacing) points.pop();
      points.push(row);
      if (points.length > most) points.splice(0, points.length - most);
    }
  }

  /** Returns whether any has become stale, or fresh again. */
  age(now, staleAfter) {
    let changed = false;
    for (const track of this) {
      track.age = Math.max(now - track.state.t, 0);
      changed ||= track.stale !== track.age > staleAfter;
      track.stale = track.age > staleAfter;
    }
    return changed;
  }

  /** By its key, or by the key that its name would give it. */
  find(key) {
    return this.byKey.get(key) ?? [...this].find(({ state }) => `=${state.target}` === key);
  }

  /** The one of these that is of the same target as a track of another set, whose ids are others. */
  twinOf(track) {
    const { target, existence } = track.state;
    const namesake = target && this.find(`=${target}`);
    if (namesake || (target && existence == null)) return namesake;
    const unnamed = [...this].filter(({ state }) => !state.target || (!target && state.existence != null));
    if (!track.covariance) return unnamed.length === 1 ? unnamed[0] : undefined;
    const spread = ({ covariance }) => covariance[0] + covariance[2];
    const near = unnamed.filter((other) => track.distanceTo(other) <= TWIN * Math.sqrt(spread(track) + spread(other)));
    return near.sort((a, b) => track.distanceTo(a) - track.distanceTo(b))[0];
  }

  /** The present tracks, and then those that have ended. */
  get all() {
    return [...this, ...[...this.#known.values()].filter(({ key }) => !this.byKey.has(key))];
  }

  get size() {
    return this.byKey.size;
  }

  [Symbol.iterator]() {
    return this.byKey.values();
  }
}
