// The page: ask for a frame, draw it, rest, and ask again. A failed request is simply tried again.

import { Panel } from "./panel.js";
import { showHealth, showSelection, showTrouble } from "./sidebar.js";
import { byId, element } from "./text.js";
import { LAYERS } from "./theme.js";
import { Timeline } from "./timeline.js";

const PERIOD = 70; // milliseconds from one frame to the next, at least
const REST = 2; // times as long as the last frame took, so that a heavy scene leaves time for input
const RETRY = 500;

const panels = new Map();
let layout = {};
let timeline = null; // a recording's
let asked = null; // the query of the frame on show
let stamp = 0;
let paused = false;
let chosen = null; // the panel whose track is selected

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new DOMException(`${path}: ${response.status}`, "NetworkError");
  return response.json();
}

function setState(text, mood) {
  if (byId("state").textContent !== text) Object.assign(byId("state"), { textContent: text, className: `dot ${mood}` });
  byId("panels").classList.toggle("stale", mood === "bad");
}

function panelOf(name) {
  if (!panels.has(name)) {
    panels.set(name, new Panel(name, layout, choose));
    byId("panels").append(panels.get(name).card);
  }
  return panels.get(name);
}

function choose(panel, key) {
  for (const other of panels.values()) {
    other.selected = other === panel ? key : null;
    other.redraw();
  }
  showSelection((chosen = key ? panel : null));
}

function chooseNext() {
  const all = [...panels.values()].flatMap((panel) => [...panel.tracks].map(({ key }) => [panel, key]));
  const present = all.findIndex(([panel, key]) => panel === chosen && key === panel.selected);
  choose(...(all[(present + 1) % all.length] ?? []));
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
    panels.forEach((panel) => panel.redraw());
  };
  return button;
}

function rebuild(fresh) {
  // A restart of the service should not undo the user's pan and zoom.
  const cameras = new Map([...panels].map(([name, { camera }]) => [name, camera]));
  [layout, stamp, asked] = [fresh, 0, null];
  timeline = layout.runs ? new Timeline(layout.runs) : null;
  choose();
  panels.clear();
  byId("panels").replaceChildren();
  byId("title").textContent = layout.title;
  byId("timeline").hidden = byId("hindsight").hidden = !timeline;
  byId("layers").replaceChildren(...Object.entries(LAYERS).map(layerButton));
  for (const name of Object.keys(layout.trackers ?? {})) {
    const panel = panelOf(name);
    panel.camera = cameras.get(name) ?? panel.camera;
  }
}

async function refresh() {
  if (paused && !timeline) return setState("paused", "poor");
  const query = timeline ? timeline.advance(!paused) : `since=${stamp}`;
  if (timeline?.atEnd) setPaused(true);
  if (timeline && query === asked) return;
  const frame = layout.id ? await get(`frame?${query}`) : {};
  if (!layout.id || frame.layout !== layout.id) return rebuild(await get("layout"));
  if (paused && !timeline) return;
  [stamp, asked] = [frame.stamp, query];
  for (const [name, part] of Object.entries(frame.trackers)) panelOf(name).update(part, Boolean(timeline));
  if (frame.scene) panels.forEach((panel) => panel.show(frame.scene));
  showSelection(chosen);
  showHealth(frame.services ?? []);
  showTrouble(frame.services ?? [layout]);
  if (timeline) setState("recording", "dim");
  else if (frame.services.length) setState("live", "good");
  else setState("waiting for the service", "bad");
}

const fit = () => panels.forEach((panel) => panel.fit());
const togglePause = () => setPaused(!paused);
const KEYS = new Map([[" ", togglePause], ["f", fit], ["n", chooseNext], ["escape", () => choose()]]);

byId("fit").onclick = fit;
byId("pause").onclick = togglePause;
byId("time").oninput = () => setPaused(true);
document.onkeydown = (event) => {
  const action = KEYS.get(event.key.toLowerCase());
  const taken = event.key === " " && event.target.matches("button, select");
  if (!action || taken || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
};

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

for (;;) {
  const began = performance.now();
  try {
    await refresh();
  } catch (error) {
    console.warn(error);
    setState("reconnecting", "bad");
    await sleep(RETRY);
  }
  await new Promise(requestAnimationFrame); // a hidden page waits here, and asks for nothing
  await sleep(0); // until the frame has been painted
  const took = performance.now() - began;
  await sleep(Math.min(Math.max(PERIOD - took, REST * took), RETRY));
}
