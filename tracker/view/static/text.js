// Elements and figures. Whatever comes from the wire enters the page here, and only as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export const count = (number) => Math.round(number).toLocaleString("en");

export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** With a proper minus sign, which zero never has. */
export const fixed = (value, decimals) => value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−");

/** Three significant digits or all the whole ones, and at most six decimals. */
export function figure(value) {
  if (typeof value !== "number") return String(value ?? "–");
  return Number(value.toFixed(Math.min(Math.max(2 - Math.floor(Math.log10(Math.abs(value))), 0), 6)))
    .toLocaleString("en", { maximumFractionDigits: 6, signDisplay: "negative" })
    .replace("-", "−");
}

const shown = new Map();

/** Whether a part of the page has to be written again, to show this. */
export function changed(part, content) {
  const [before, text] = [shown.get(part), JSON.stringify(content)];
  shown.set(part, text);
  return text !== before;
}

export function duration(seconds) {
  if (seconds == null) return "–";
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"]];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? units.at(-1);
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}

// A time is from any epoch. One that can only be Unix time is shown as a date, in UTC.
const isUnix = (t) => t >= 5e8 && t <= 5e9;
const dated = (t, from, to) => new Date(Math.round(1000 * t)).toISOString().slice(from, to).replace("T", " ");

export const clock = (t) => (isUnix(t) ? `${dated(t, 0, 19)} UTC` : `t = ${t.toFixed(1)} s`);

export const timeOfDay = (t) => (isUnix(t) ? `${dated(t, 11, 19)} UTC` : `${fixed(t, 2)} s`);

export const exactTime = (t) => (isUnix(t) ? dated(t, 0, 23) : `${t.toFixed(3)} s`);

/** Seconds, a date and time, or a time on the day of `now`. Without Unix time, 1:30 is 90 s. Else NaN. */
export function readTime(text, now) {
  const typed = text.trim().replace(/\s*(s|UTC|Z)$/i, "").replace("−", "-");
  const [, day, time] = typed.match(/^(?:(\d{4}-\d\d-\d\d)[ T]+)?(\d+(?::\d\d){1,2}(?:\.\d+)?)$/) ?? [];
  if (!time) return typed ? Number(typed) : NaN;
  const parts = time.split(":").map(Number);
  const seconds = parts.reduce((sum, part) => 60 * sum + part);
  if (!isUnix(now)) return day ? NaN : seconds;
  return Date.parse(day ?? dated(now, 0, 10)) / 1000 + seconds * 60 ** (3 - parts.length);
}

/** Round values from `low` to `high`, at least `gap` apart, each with its label. */
export function ticks(low, high, gap) {
  const power = 10 ** Math.floor(Math.log10(gap));
  const step = power * [1, 2, 5, 10].find((multiple) => power * multiple >= gap);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 20);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 200);
  const values = Array.from({ length }, (_, k) => (first + k) * step + 0);
  return values.map((value) => [value, fixed(value, decimals)]);
}
