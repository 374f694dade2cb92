// The page: ask for a frame, draw it, rest, and ask again. A failed request is simply tried again.

import { readAddress, writeAddress } from "./address.js";
import { Camera } from "./camera.js";
import { showCounts, showEvents } from "./events.js";
import { showHealth, showState, showTrouble, stateOf } from "./health.js";
import { TrackList } from "./list.js";
import { Panel } from "./panel.js";
import { showSelection } from "./selection.js";
import { Sketch } from "./sketch.js";
import { byId, element } from "./text.js";
import { LAYERS } from "./theme.js";
import { Timeline } from "./timeline.js";

const PERIOD = 70; // milliseconds from one frame to the next, at least
const REST = 2; // times as long as the last frame took, so that a heavy scene leaves time for input
const RETRY = 500;
const PULSE = 1000; // milliseconds between checks that the view still answers, while nothing is asked
const PATIENCE = 5000;

const panels = new Map();
const cameras = new Map(); // by tracker; they outlast a restart of the service or of the view
const list = new TrackList(panels, reveal);
const sketch = new Sketch(redraw);
let layout = {};
let timeline = null; // a recording's
let asked = null; // the query of the frame on show
let answered = 0; // when the view last did
let stamp = 0;
let paused = false;
let chosen = null; // the `tracker`, and the `key` of a track that is `smoothed` or live

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw new DOMException(`${path}: ${response.status}`, "NetworkError");
  answered = performance.now();
  return response.json();
}

function redraw() {
  panels.forEach((panel) => panel.redraw());
}

function cameraOf(name) {
  if (!cameras.has(name)) cameras.set(name, new Camera());
  return cameras.get(name);
}

function panelOf(name) {
  if (!panels.has(name)) {
    const panel = new Panel(name, layout, cameraOf(name), sketch, choose);
    panel.chosen = chosen?.tracker === name ? chosen : null;
    byId("panels").append(panels.set(name, panel).get(name).card);
  }
  return panels.get(name);
}

function choose(choice = null) {
  chosen = choice;
  for (const panel of panels.values()) {
    panel.chosen = chosen?.tracker === panel.name ? chosen : null;
    if (!panel.chosen) panel.camera.locked = false;
  }
  byId("selection").hidden = !chosen;
  redraw();
  showSidebar(true);
  if (chosen) byId("selection").scrollIntoView({ block: "nearest" });
}

function reveal(choice) {
  choose(choice);
  panels.get(choice.tracker)?.reveal();
}

function chooseNext() {
  const all = [...panels.values()].flatMap(({ name, tracks }) => [...tracks].map((track) => track.choice(name)));
  const present = all.findIndex(({ tracker, key }) => tracker === chosen?.tracker && key === chosen.key);
  if (all.length) reveal(all[(present + 1) % all.length]);
}

function toggleFollow() {
  const panel = panels.get(chosen.tracker);
  panel.camera.locked = !panel.camera.locked;
  panel.redraw();
  showSelection(panel);
}

function showSidebar(urgent = false) {
  if (chosen && panels.has(chosen.tracker)) showSelection(panels.get(chosen.tracker));
  list.show(chosen, urgent);
}

function setPaused(value) {
  paused = value;
  if (!paused && timeline?.atEnd) timeline.rewind();
  byId("pause").textContent = paused ? "Play" : "Pause";
}

function layerButton([name, layer]) {
  const button = Object.assign(element("button", "", name), { ariaPressed: layer.shown });
  button.style.setProperty("--swatch", layer.colour);
  button.hidden = name === "smoothed" && !timeline;
  button.onclick = () => {
    button.ariaPressed = layer.shown = !layer.shown;
    redraw();
  };
  return button;
}

function goToAddress() {
  const place = readAddress();
  if (place.t !== null) timeline?.go(place.t, place.run);
  for (const [name, ...view] of place.views) cameraOf(name).set(...view);
  choose(place.chosen);
}

function rebuild(fresh) {
  const [first, before] = [!layout.id, timeline];
  [layout, stamp, asked] = [fresh, 0, null];
  timeline = layout.runs ? new Timeline(layout.runs, () => setPaused(true)) : null;
  if (before) timeline?.go(before.t, before.run);
  panels.clear();
  byId("panels").replaceChildren();
  byId("title").textContent = layout.title;
  byId("timeline").hidden = byId("hindsight").hidden = !timeline;
  byId("layers").replaceChildren(...Object.entries(LAYERS).map(layerButton));
  Object.keys(layout.trackers ?? {}).forEach(panelOf);
  if (first) goToAddress();
}

async function load() {
  const done = await get("progress");
  Object.assign(byId("loading"), { hidden: done >= 1, value: done });
  if (done >= 1) return rebuild(await get("layout"));
  showState({ text: `replaying and smoothing: ${Math.floor(100 * done)}%`, mood: "poor" });
}

function show(frame) {
  const services = frame.services ?? [];
  for (const [name, part] of Object.entries(frame.trackers)) panelOf(name).update(part, frame.t);
  if (frame.scene) panels.forEach((panel) => panel.show(frame.scene));
  const counts = frame.counts ? [frame.counts] : services.map(({ trackers }) => trackers);
  panels.forEach((panel) => panel.tick(counts.map((all) => all[panel.name])));
  showSidebar(paused);
  showCounts(panels);
  showEvents(frame.events, panels, (choice, t) => {
    timeline?.go(t);
    reveal(choice);
  });
  showHealth(services);
  showTrouble(frame.services ?? [layout]);
}

async function refresh() {
  if (!layout.id) return load();
  const query = timeline ? timeline.advance(!paused) : `since=${stamp}`;
  if (timeline?.atEnd) setPaused(true);
  const frozen = timeline ? query === asked : paused;
  if (frozen && performance.now() - answered < PULSE) return;
  const frame = await get(`frame?${query}`);
  if (frame.layout !== layout.id) return load();
  showState(stateOf(frame.services, paused));
  if (frozen || (paused && !timeline)) return;
  [stamp, asked] = [frame.stamp, query];
  timeline?.arrive(frame.t);
  show(frame);
}

const fit = () => panels.forEach((panel) => panel.fit());
const togglePause = () => setPaused(!paused);
const KEYS = new Map([
  [" ", togglePause],
  ["f", fit],
  ["n", chooseNext],
  ["/", () => byId("search").focus()],
  ["arrowleft", () => timeline?.step(-1)],
  ["arrowright", () => timeline?.step(1)],
  ["escape", () => (sketch.active ? sketch.close() : choose())],
]);

function actionFor(event) {
  const typing = event.target.matches("input:not([type=range]), textarea") && event.key !== "Escape";
  return typing || event.ctrlKey || event.metaKey || event.altKey ? null : KEYS.get(event.key.toLowerCase());
}

byId("fit").onclick = fit;
byId("pause").onclick = togglePause;
byId("follow").onclick = toggleFollow;
byId("selection-close").onclick = () => choose();
window.onhashchange = goToAddress;
document.onkeydown = (event) => {
  const action = actionFor(event);
  if (!action) return;
  event.preventDefault();
  action();
};
document.onkeyup = (event) => void (actionFor(event) && event.preventDefault()); // or Space would click a button

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

for (;;) {
  const began = performance.now();
  try {
    await refresh();
    if (layout.id) writeAddress(timeline, cameras, chosen);
  } catch (error) {
    console.warn(error);
    showState({ text: "reconnecting", mood: "bad", alarm: "The view has stopped answering. What is drawn is old." });
    showHealth([]);
    answered = 0;
    await sleep(RETRY);
  }
  await new Promise(requestAnimationFrame); // a hidden page waits here, and asks for nothing
  await sleep(0); // until the frame has been painted
  const took = performance.now() - began;
  await sleep(Math.min(Math.max(PERIOD - took, REST * took), RETRY));
}
