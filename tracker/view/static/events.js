// Beside the panels: the counts of each line, zone and approach, and the latest events.

import { byId, changed, count, counted, duration, element, fixed, timeOfDay } from "./text.js";
import { keyOf } from "./tracks.js";

const TALLIES = {
  lines: ({ to_right, to_left }) => `${count(to_right)} with the arrow, ${count(to_left)} against`,
  zones: ({ entered, inside }) => `${count(inside)} inside, ${count(entered)} entered`,
  approaches: ({ warnings }) => counted(warnings, "warning"),
};

const WORDS = new Map([
  ["crossed", ({ name, direction }) => `crossed ${name} ${direction > 0 ? "with" : "against"} its arrow`],
  ["entered", ({ name }) => `entered ${name}`],
  ["left", (event) => `left ${event.name} after ${duration(event.duration)}`],
  ["approach", ({ other, other_target, distance, time_to }, unit) =>
    `will pass ${fixed(distance, 1)} ${unit} from ${other_target ?? other ?? "the platform"} in ${duration(time_to)}`],
]);

export function showCounts(panels) {
  const rows = [...panels.values()].flatMap((panel) =>
    Object.entries(panel.counts).flatMap(([table, sums]) =>
      [...sums].map(([name, tallies]) => [panels.size > 1 ? `${panel.name} · ${name}` : name, TALLIES[table](tallies)]),
    ),
  );
  if (!changed("counts", rows)) return;
  byId("counts").hidden = !rows.length;
  byId("counts").replaceChildren(
    element("h2", "", "Counts"),
    ...rows.map(([name, text]) => element("div", "row", element("span", "", name), element("span", "dim", text))),
  );
}

/** `onPick` is told the choice of an event's track, and its time. */
export function showEvents(events, panels, onPick) {
  if (!changed("events", events)) return;
  byId("events").hidden = !events.length;
  byId("event-rows").replaceChildren(
    ...events.toReversed().map((event) => {
      const words = WORDS.get(event.event)?.(event, panels.get(event.tracker)?.unit ?? "") ?? event.event;
      const who = `${panels.size > 1 ? `${event.tracker} · ` : ""}${event.target ?? event.id}`;
      const text = element("span", event.event === "approach" ? "poor" : "", `${who} ${words}`);
      const onclick = () => onPick({ tracker: event.tracker, key: keyOf(event), smoothed: false }, event.t);
      return Object.assign(element("div", "row", text, element("span", "dim", timeOfDay(event.t))), { onclick });
    }),
  );
}
