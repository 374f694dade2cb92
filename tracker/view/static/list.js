// The list of every track, to search and to sort.

import { courseOf, speedOf } from "./selection.js";
import { byId, count, duration, element } from "./text.js";

const MOST_ROWS = 60;
const PERIOD = 500; // milliseconds for which the rows hold still…
const PERIOD_EACH = 3; // …and more for each track, since a long list is slow to sort

const byName = new Intl.Collator("en", { numeric: true }).compare;
const byNumber = (a, b) => (a ?? -1) - (b ?? -1);

// By heading: a track's text, what it is sorted by, and how.
const COLUMNS = {
  Name: [(track) => `${track.name} ${track.state.class ?? ""}`.trim(), (track, panel) => `${panel.name} ${track.name}`, byName],
  Speed: [speedOf, (track) => track.speed, byNumber],
  Course: [(track, panel) => courseOf(track, panel).split(" ")[0], courseOf, byName],
  Age: [({ age }) => (age < 1 ? "now" : duration(Math.round(age))), (track) => track.age, byNumber],
};

export class TrackList {
  #order = "Name";
  #sign = 1;
  #chosen = null;
  #due = 0;

  /** `onPick` is told the choice of a track. */
  constructor(panels, onPick) {
    Object.assign(this, { panels, onPick });
    for (const heading of Object.keys(COLUMNS)) {
      const button = Object.assign(element("button", "", heading), { onclick: () => this.#sort(heading) });
      byId("track-headings").append(element("th", "", button));
    }
    byId("search").oninput = () => this.show(this.#chosen, true);
    byId("search").onkeydown = ({ key }) => void (key === "Enter" && byId("track-rows").firstChild?.click());
  }

  show(chosen, urgent) {
    this.#chosen = chosen;
    if (!urgent && performance.now() < this.#due) return;
    const wanted = byId("search").value.trim().toLowerCase();
    const [, keyOf, compare] = COLUMNS[this.#order];
    const prefix = (panel) => (this.panels.size > 1 ? `${panel.name} · ` : "");
    const all = [...this.panels.values()].flatMap((panel) => [...panel.tracks].map((track) => ({ panel, track, key: keyOf(track, panel) })));
    this.#due = performance.now() + PERIOD + PERIOD_EACH * all.length;
    const found = all.filter(({ panel, track }) => `${prefix(panel)}${COLUMNS.Name[0](track)}`.toLowerCase().includes(wanted));
    found.sort((a, b) => this.#sign * compare(a.key, b.key));

    // Rows are kept and rewritten, since one that is replaced under a finger loses the click.
    const body = byId("track-rows");
    const listed = found.slice(0, MOST_ROWS);
    while (body.rows.length > listed.length) body.lastChild.remove();
    while (body.rows.length < listed.length) body.append(element("tr", "", ...Object.keys(COLUMNS).map(() => element("td"))));
    listed.forEach(({ panel, track }, k) => {
      const row = body.rows[k];
      Object.values(COLUMNS).forEach(([text], c) => (row.cells[c].textContent = (c ? "" : prefix(panel)) + text(track, panel)));
      row.style.setProperty("--swatch", track.colour);
      row.className = track.stale ? "dim" : "";
      row.ariaSelected = chosen?.tracker === panel.name && !chosen.smoothed && [track.key, `=${track.state.target}`].includes(chosen.key);
      row.onclick = () => this.onPick(track.choice(panel.name));
    });
    const rest = found.length - listed.length;
    byId("track-note").textContent = rest ? `and ${count(rest)} more` : found.length ? "" : wanted ? "No track matches." : "None just now.";
    byId("tracks").hidden = !this.panels.size;
    for (const cell of byId("track-headings").cells) {
      cell.ariaSort = cell.textContent !== this.#order ? null : this.#sign > 0 ? "ascending" : "descending";
    }
  }

  #sort(heading) {
    [this.#order, this.#sign] = [heading, heading === this.#order ? -this.#sign : 1];
    this.show(this.#chosen, true);
  }
}
