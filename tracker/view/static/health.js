// The health of each service and sensor: at a glance in the header, and in full beside the panels.

import { byId, changed, count, duration, element } from "./text.js";

const MOST_NAMES = 4;

const section = (title, ...children) => element("section", "", element("h2", "", title), ...children);
const row = (left, right, mood = "dim") => element("div", "row", element("span", "", ...left), element("span", mood, right));
const note = (text, mood) => element("div", `note ${mood}`, text);
const tile = (value, caption) => element("div", "", element("b", "", value), element("span", "", caption));

/** The header's words, from the services' latest `$status` messages. A recording has none. */
export function stateOf(services, paused) {
  if (!services) return { text: "recording", mood: "dim" };
  if (!services.length) {
    const alarm = byId("panels").children.length ? "The service has stopped answering. What is drawn is old." : "";
    return { text: "waiting for the service", mood: "bad", alarm };
  }
  const heard = services.flatMap(({ sensors }) => Object.entries(sensors)).filter(([, { accepted }]) => accepted);
  const silent = heard.filter(([, { stale }]) => stale);
  if (silent.length && silent.length === heard.length) {
    const least = Math.min(...silent.map(([, sensor]) => sensor.silent));
    return { text: "no data", mood: "bad", alarm: `Every sensor has been silent for ${duration(Math.round(least))}.` };
  }
  const names = silent.length > MOST_NAMES ? `${silent.length} sensors` : silent.map(([name]) => name).join(", ");
  const text = `${paused ? "paused" : "live"}${names ? `, ${names} silent` : heard.length ? "" : ", nothing heard yet"}`;
  return { text, mood: paused || names || !heard.length ? "poor" : "good" };
}

export function showState({ text, mood, alarm = "" }) {
  if (!changed("state", [text, mood, alarm])) return;
  Object.assign(byId("state"), { textContent: text, className: `dot ${mood}` });
  Object.assign(byId("alarm"), { textContent: alarm, hidden: !alarm });
  byId("panels").classList.toggle("stale", mood === "bad");
}

/** `services` are their latest `$status` messages. */
export function showHealth(services) {
  if (!changed("health", services.map((status) => status.uptime))) return;
  byId("health").replaceChildren(
    ...services.flatMap((status) => [
      section(services.length > 1 ? status.service : "Service", ...serviceRows(status)),
      section("Sensors", ...Object.entries(status.sensors).flatMap(([name, sensor]) => sensorRows(name, sensor, status))),
    ]),
  );
}

/** `sources` are `$status` messages, or a recording's layout. */
export function showTrouble(sources) {
  const found = sources.flatMap(({ trouble }) => trouble ?? []);
  if (!changed("trouble", found)) return;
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
