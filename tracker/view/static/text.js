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

/** Three decimals, or three digits of a number that is smaller than those would show. */
export function figure(value) {
  if (typeof value !== "number" || Number.isInteger(value)) return String(value ?? "–");
  return Math.abs(value) >= 0.1 ? value.toFixed(3) : value.toPrecision(3);
}

export function duration(seconds) {
  if (seconds == null) return "–";
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"]];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? units.at(-1);
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}

/** A time from any epoch. One that can only be Unix time is shown as a date. */
export function clock(t) {
  if (t < 5e8 || t > 5e9) return `t = ${t.toFixed(1)} s`;
  return `${new Date(1000 * t).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

/** Round values from `low` to `high`, at least `gap` apart, each with its label. */
export function ticks(low, high, gap) {
  const power = 10 ** Math.floor(Math.log10(gap));
  const step = power * [1, 2, 5, 10].find((multiple) => power * multiple >= gap);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 20);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 200);
  const values = Array.from({ length }, (_, k) => (first + k) * step + 0);
  return values.map((value) => [value, value.toFixed(decimals).replace("-", "−")]);
}
