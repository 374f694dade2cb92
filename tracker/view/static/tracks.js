// One tracker's tracks: their present state, and the trail of each.

import { INK, colourOf } from "./theme.js";

const TRAIL_POINTS = 4000; // in all: the more tracks, the shorter and coarser each trail
const LONGEST_TRAIL = 300;
const ABSENCE = 50; // updates for which a trail is kept, since a lost track may be found again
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

// A name outlasts its id, and services that share the targets give the same ids.
export const keyOf = (row) => (row.target ? `=${row.target}` : String(row.id));

export const nameOf = (key) => key.replace(/^=/, "");

class Track {
  trail = []; // rows, as is its `state`
  age = 0; // seconds since that state
  stale = false;

  constructor(key, id, smoothed) {
    Object.assign(this, { key, smoothed, name: nameOf(key), hue: smoothed ? INK.smoothed : colourOf(id) });
  }

  get colour() {
    return this.stale ? INK.stale : this.hue;
  }

  /** On the level: east and north where those are known, and else along x and y. */
  get velocity() {
    const { v_east, v_north, vx, vy, speed, heading } = this.state;
    if (v_east != null) return [v_east, v_north];
    if (vx != null) return [vx, vy ?? 0];
    return speed != null && heading != null ? [speed * Math.cos(heading), speed * Math.sin(heading)] : null;
  }

  get speed() {
    return this.velocity && Math.hypot(...this.velocity);
  }

  distanceTo({ state }) {
    return Math.hypot(state.x - this.state.x, state.y - this.state.y, state.z - this.state.z || 0);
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

  constructor(smoothed = false) {
    this.smoothed = smoothed;
  }

  /** `spacing` is the least time between the points of a trail. */
  update({ tracks, trail }, spacing) {
    this.#updates++;
    this.byKey = new Map();
    for (const state of rowsOf(tracks)) {
      const key = keyOf(state);
      const track = this.#known.get(key) ?? new Track(key, state.id, this.smoothed);
      track.state = state;
      track.seen = this.#updates;
      this.byKey.set(key, track);
      this.#known.set(key, track);
    }
    for (const { key, seen } of this.#known.values()) {
      if (this.#updates - seen > ABSENCE) this.#known.delete(key);
    }
    const most = Math.min(Math.max(TRAIL_POINTS / this.size, 4), LONGEST_TRAIL);
    spacing *= Math.max(40 / most, 1);
    for (const row of rowsOf(trail)) {
      const points = this.byKey.get(keyOf(row))?.trail;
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

  /** The one of these that is of the same target as a track of another set, whose ids are others. */
  twinOf(track) {
    if (track.state.target) return this.byKey.get(track.key);
    const unnamed = [...this].filter(({ state }) => !state.target);
    if (track.state.cov_xx == null) return unnamed.length === 1 ? unnamed[0] : undefined;
    const spread = ({ state }) => state.cov_xx + state.cov_yy;
    const near = unnamed.filter((other) => track.distanceTo(other) <= TWIN * Math.sqrt(spread(track) + spread(other)));
    return near.sort((a, b) => track.distanceTo(a) - track.distanceTo(b))[0];
  }

  get size() {
    return this.byKey.size;
  }

  [Symbol.iterator]() {
    return this.byKey.values();
  }
}
