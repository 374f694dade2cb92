// Beside the panels: the health of each service and sensor, and the state of the chosen track.

import { byId, count, duration, element, figure } from "./text.js";

const section = (title, ...children) => element("section", "", element("h2", "", title), ...children);
const row = (left, right, mood = "dim") => element("div", "row", element("span", "", ...left), element("span", mood, right));
const note = (text, mood) => element("div", `note ${mood}`, text);
const tile = (value, caption) => element("div", "", element("b", "", value), element("span", "", caption));

let shownHealth = null;

/** `services` are their latest `$status` messages. */
export function showHealth(services) {
  const beats = services.map((status) => status.uptime).join();
  if (beats === shownHealth) return;
  shownHealth = beats;
  byId("health").replaceChildren(
    ...services.flatMap((status) => [
      section(services.length > 1 ? status.service : "Service", ...serviceRows(status)),
      section("Sensors", ...Object.entries(status.sensors).flatMap(([name, sensor]) => sensorRows(name, sensor, status))),
    ]),
  );
}

let shownTrouble = null;

/** `sources` are `$status` messages, or a recording's layout. */
export function showTrouble(sources) {
  const found = sources.flatMap(({ trouble }) => trouble ?? []);
  if (JSON.stringify(found) === shownTrouble) return;
  shownTrouble = JSON.stringify(found);
  byId("trouble").hidden = !found.length;
  byId("trouble").replaceChildren(
    element("h2", "", "Trouble"),
    ...found.flatMap(({ subject, text }) => [element("div", "bad", subject), element("p", "", text)]),
  );
}

function serviceRows({ rate, step, lag, processed, refused, dropped, refusals, log }) {
  return [
    element(
      "div",
      "tiles",
      tile(count(rate), "messages/s"),
      tile(duration(lag), "longest wait"),
      tile(duration(step?.p50), "step, p50"),
      tile(duration(step?.p99), "step, p99"),
    ),
    row(["processed"], count(processed)),
    row(["refused"], count(refused), refused ? "poor" : "dim"),
    ...Object.entries(refusals).map(([code, number]) => note(`${count(number)} ${code}`, "dim")),
    row(["dropped"], count(dropped), dropped ? "bad" : "dim"),
    ...(log?.fault ? [element("div", "bad", `The log has failed: ${log.fault}`)] : []),
  ];
}

function sensorRows(name, { rate, stale, silent, accepted, missing }, { trackers, trouble = [] }) {
  const health = !accepted ? "not heard yet" : stale ? `silent for ${duration(Math.round(silent))}` : `${rate.toFixed(rate < 100 ? 1 : 0)} Hz`;
  const doubts = Object.values(trackers)
    .flatMap(({ innovations }) => Object.entries(innovations[name] ?? {}))
    .filter(([, { verdict }]) => verdict.startsWith("noise is set"))
    .map(([column, { verdict }]) => `${column} ${verdict.split(":")[0]}`);
  if (missing) doubts.push(`${count(missing)} missing`);
  const troubled = doubts.length || trouble.some(({ subject }) => subject === `sensor ${name}`);
  const mood = stale ? "bad" : !accepted ? "dim" : troubled ? "poor" : "good";
  const title = [element("span", `dot ${mood}`), name];
  return [row(title, health, stale ? "bad" : "dim"), ...[...new Set(doubts)].map((text) => note(text, "poor"))];
}

function unitOf(column, length) {
  const units = { t: "s", heading: "rad", turn_rate: "rad/s", lon: "deg", lat: "deg" };
  if (/^(x|y|z|alt|size|length|width|height)$/.test(column)) return length;
  if (/^(vx|vy|vz|speed)$/.test(column)) return length && `${length}/s`;
  if (/^(ax|ay|az)$/.test(column)) return length && `${length}/s²`;
  if (/^cov_/.test(column)) return length && `${length}²`;
  return Object.hasOwn(units, column) ? units[column] : "";
}

/** Show the state of the panel's chosen track. A track that has ended keeps its last. */
export function showSelection(panel) {
  const card = byId("selection");
  card.hidden = !panel;
  if (!panel) return;
  const track = panel.tracks.byKey.get(panel.selected);
  if (!track) return card.style.setProperty("--swatch", "var(--dim)");
  card.style.setProperty("--swatch", track.colour);
  byId("selection-name").textContent = `${panel.name} · ${track.name}`;
  const length = "cov_xx" in track.state ? panel.unit : ""; // a virtual sensor's y may be anything
  byId("selection-state").replaceChildren(
    ...Object.entries(track.state)
      .filter(([column, value]) => value !== null && value !== "" && column !== "target")
      .flatMap(([column, value]) => [
        element("dt", "", column),
        element("dd", "", `${figure(value)} ${unitOf(column, length)}`.trim()),
      ]),
  );
}
