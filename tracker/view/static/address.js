// The page's address keeps the place: the moment of a recording, each pan and zoom, and the chosen track.

const PERIOD = 500; // milliseconds between changes, since browsers ration them

let written = -PERIOD;

export function readAddress() {
  const query = new URLSearchParams(location.hash.slice(1));
  const number = (key) => (Number.isFinite(parseFloat(query.get(key))) ? parseFloat(query.get(key)) : null);
  const views = query.getAll("view").map((text) => text.split(",").map((part, k) => (k ? Number(part) : part)));
  const [tracker, key] = [query.get("tracker"), query.get("track")];
  return {
    run: number("run"),
    t: number("t"),
    views: views.filter(([, x, y, scale]) => Number.isFinite(x + y + scale) && scale > 0),
    chosen: key && { tracker, key, smoothed: query.has("smoothed") },
  };
}

export function writeAddress(timeline, cameras, chosen) {
  const query = new URLSearchParams(timeline ? { run: timeline.run, t: timeline.t } : {});
  for (const [name, camera] of cameras) {
    if (camera.manual) query.append("view", [name, ...[camera.x, camera.y, camera.scale].map((n) => +n.toPrecision(10))]);
  }
  if (chosen) Object.entries({ tracker: chosen.tracker, track: chosen.key }).forEach((pair) => query.set(...pair));
  if (chosen?.smoothed) query.set("smoothed", 1);
  if (`${query}` === location.hash.slice(1) || performance.now() - written < PERIOD) return;
  written = performance.now();
  history.replaceState(null, "", `#${query}`);
}
