// One tracker's tracks: their present state, and the trail of each.

import { colourOf } from "./theme.js";

const TRAIL_POINTS = 6000; // in all: the more tracks, the shorter and coarser each trail
const LONGEST_TRAIL = 300;

function* rowsOf(table) {
  const names = Object.keys(table);
  for (let index = 0; index < (table.id?.length ?? 0); index++) {
    const row = {};
    for (const name of names) row[name] = table[name][index];
    yield row;
  }
}

// Services that share the targets give the same ids, so the target is part of the key.
const keyOf = (row) => `${row.id} ${row.target || ""}`;

export class Tracks {
  /** By key: `{key, name, colour, state, trail}`. The last two are a row and a list of rows. */
  byKey = new Map();

  /** `spacing` is the least time between the points of a trail. */
  update({ tracks, trail }, spacing) {
    const before = this.byKey;
    this.byKey = new Map();
    for (const state of rowsOf(tracks)) {
      const key = keyOf(state);
      const name = state.target || String(state.id);
      const track = before.get(key) ?? { key, name, colour: colourOf(state.id), trail: [] };
      track.state = state;
      this.byKey.set(key, track);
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

  /** The tracks by colour, so that a thousand of them take only a few strokes. */
  byColour() {
    const groups = new Map();
    for (const track of this) {
      if (!groups.has(track.colour)) groups.set(track.colour, []);
      groups.get(track.colour).push(track);
    }
    return groups;
  }
}
