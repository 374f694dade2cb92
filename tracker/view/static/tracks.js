// One tracker's tracks: their present state, and the trail of each.

import { colourOf } from "./theme.js";

const TRAIL_POINTS = 4000; // in all: the more tracks, the shorter and coarser each trail
const LONGEST_TRAIL = 300;
const ABSENCE = 50; // updates for which a trail is kept, since a lost track may be found again

function rowsOf(table) {
  // Rows that start as copies of one blank share a shape, which makes them quick to fill and read.
  const blank = Object.fromEntries(Object.keys(table).map((name) => [name, null]));
  const rows = (table.id ?? []).map(() => ({ ...blank }));
  for (const [name, cells] of Object.entries(table)) {
    for (let index = 0; index < rows.length; index++) rows[index][name] = cells[index];
  }
  return rows;
}

// Services that share the targets give the same ids, so the target is part of the key.
const keyOf = (row) => `${row.id} ${row.target || ""}`;

export class Tracks {
  /** By key: `{key, name, colour, state, trail}`. The last two are a row and a list of rows. */
  byKey = new Map();
  #known = new Map();
  #updates = 0;

  /** `spacing` is the least time between the points of a trail. */
  update({ tracks, trail }, spacing) {
    this.#updates++;
    this.byKey = new Map();
    for (const state of rowsOf(tracks)) {
      const key = keyOf(state);
      const name = state.target || String(state.id);
      const track = this.#known.get(key) ?? { key, name, colour: colourOf(state.id), trail: [] };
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

  get size() {
    return this.byKey.size;
  }

  [Symbol.iterator]() {
    return this.byKey.values();
  }
}
