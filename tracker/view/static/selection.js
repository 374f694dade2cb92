// The card of the chosen track: its state in plain words, live beside smoothed.

import { LON_LAT, latitude, longitude } from "./earth.js";
import { Pen, TURN, ellipseOf } from "./pen.js";
import { byId, duration, element, figure, fixed, timeOfDay } from "./text.js";
import { INK, SIGMAS } from "./theme.js";
import { nameOf } from "./tracks.js";

const KNOT = 1852 / 3600; // m/s
const AT_REST = 0.005; // units a second, below which a course means nothing
const WORDED = /^(t|id|target|status|detection|v?[xyz]|v_east|v_north|lat|lon|alt|speed|heading|pitch|roll|turn_rate|length|width|height|size|class|(v_)?(bearing|elevation)|extent_.*|cov(ariance)?_.*|var_.*)$/;

const angle = (radians) => `${fixed((360 * radians) / TURN, 1)}°`;

/** On the Earth, as a compass has it. Elsewhere, anticlockwise from x. */
function direction(radians, earth) {
  const degrees = (Math.round((360 * (earth ? TURN / 4 - radians : radians)) / TURN) % 360 + 360) % 360;
  return earth ? `${String(degrees).padStart(3, "0")}°` : `${degrees}° from x`;
}

const onMap = ({ state }) => state.y != null;

/** One axis need not be a length, so it has no unit, and its rate has a sign. */
export function speedOf(track, { unit }) {
  const { speed, state } = track;
  if (speed == null) return "";
  return onMap(track) ? `${fixed(speed, 2)} ${unit}/s` : state.v_bearing == null ? `${figure(state.vx)}/s` : `${angle(speed)}/s`;
}

export function courseOf(track, { earth }) {
  return onMap(track) && track.speed >= AT_REST ? direction(Math.atan2(track.velocity[1], track.velocity[0]), earth) : "";
}

/** A track's rows, each a label and its text. What does not apply is empty. */
function describe(track, panel) {
  const { state, stale, age, speed } = track;
  const { earth, metre } = panel;
  const angular = state.cov_bearing != null;
  const unit = earth === LON_LAT || angular ? "°" : onMap(track) ? ` ${panel.unit}` : "";
  const given = (column, word) => (state[column] == null ? "" : word(state[column]));
  const length = (value) => `${fixed(value, 2)}${unit}`;
  const sigmas = (onMap(track) || state.elevation != null ? SIGMAS.plane : SIGMAS.line) * (angular ? 360 / TURN : 1);
  const [reach] = track.covariance ? ellipseOf(track.covariance, sigmas) : [];
  const outline = (xx) => ellipseOf([xx, state.extent_xy, state.extent_yy], 2 * SIGMAS.outline).slice(0, 2);
  const placed = state.cov_xx !== undefined || angular; // a virtual sensor's y may be anything
  const others = Object.entries(state).filter(([column, value]) => {
    return value !== null && value !== "" && (placed ? !WORDED.test(column) : !/^(t|id|target|status|detection|var_.*)$/.test(column));
  });
  const band = (column) => given(`var_${column}`, (variance) => ` ± ${figure(SIGMAS.line * Math.sqrt(variance))}`);
  const place = [
    ["Class", given("class", String)],
    ["Latitude", given("lat", latitude)],
    ["Longitude", given("lon", longitude)],
    ["Altitude", given("alt", (alt) => `${fixed(alt, 1)} m`)],
    ...(state.lat == null ? ["x", "y", "z"] : []).map((axis) => [axis, given(axis, length)]),
    ["Bearing", given("bearing", angle)],
    ["Elevation", given("elevation", angle)],
    ["Accuracy", reach >= 0 ? `within ${figure(Number(reach.toPrecision(2)))}${unit}` : ""],
    ["Speed", speedOf(track, panel)],
    ["In knots", earth && onMap(track) && speed != null ? fixed(speed / metre / KNOT, 1) : ""],
    ["Course", courseOf(track, panel)],
    ["Climb", given("vz", (vz) => `${length(vz)}/s`)],
    ["Heading", given("heading", (heading) => direction(heading, earth))],
    ["Turning", given("turn_rate", (rate) => `${angle(Math.abs(rate))}/s ${rate < 0 ? "right" : "left"}`)],
    ["Pitch", given("pitch", (pitch) => `${angle(Math.abs(pitch))} ${pitch > 0 ? "down" : "up"}`)],
    ["Roll", given("roll", (roll) => `${angle(Math.abs(roll))} ${roll < 0 ? "left" : "right"}`)],
    ["Extent", given("extent_xx", (xx) => outline(xx).map((across) => fixed(across, 2)).join(" × ") + unit)],
    ["Extent in z", given("extent_zz", (zz) => length(2 * SIGMAS.outline * Math.sqrt(zz)))],
    ...["Length", "Width", "Height", "Size"].map((label) => [label, given(label.toLowerCase(), length)]),
  ];
  return new Map([
    ["Status", stale ? "stale" : (state.status ?? "")],
    ["Time", timeOfDay(state.t)],
    ["Age", age < 0.05 ? "0 s" : duration(age < 10 ? Number(age.toFixed(1)) : Math.round(age))],
    ...(placed ? place : []),
    ...others.map(([column, value]) => [column[0].toUpperCase() + column.slice(1).replaceAll("_", " "), figure(value) + band(column)]),
  ]);
}

/** An artificial horizon: the world as the vehicle sees it. */
function drawHorizon(canvas, { roll, pitch }) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const context = canvas.getContext("2d");
  const [pen, perRadian] = [new Pen(context), 1.1 * height];
  context.scale(devicePixelRatio, devicePixelRatio);
  context.translate(width / 2, height / 2);
  context.save();
  context.rotate(-roll);
  context.translate(0, -pitch * perRadian);
  for (const [colour, top] of [[INK.sky, -2 * width], [INK.ground, 0]]) {
    pen.paint({ colour, fill: 1 }, () => context.rect(-width, top, 2 * width, 2 * width));
  }
  pen.paint({ colour: INK.text, stroke: 0.6 }, () => {
    for (let tens = -8; tens <= 8; tens++) pen.line([-1, 1].map((side) => [side * (tens ? 12 : width), (tens * perRadian * TURN) / 36]));
  });
  context.restore();
  pen.paint({ colour: INK.reading, stroke: 1, width: 2 }, () => pen.line([[-45, 0], [-8, 0], [0, 6], [8, 0], [45, 0]]));
}

export function showSelection(panel) {
  const selection = panel.selection;
  const track = selection.find(Boolean);
  const columns = selection.map((one, k) => one && [k ? "smoothed" : "live", describe(one, panel)]).filter(Boolean);
  const labels = new Set(columns.flatMap(([, rows]) => [...rows.keys()].filter((label) => rows.get(label))));
  const row = (tag, label, texts) => element("tr", "", element("th", "", label), ...texts.map((text) => element(tag, "", text)));
  byId("selection").style.setProperty("--swatch", track?.colour ?? "var(--dim)");
  byId("selection-name").textContent = `${panel.name} · ${track?.name ?? nameOf(panel.chosen.key)}`;
  byId("selection-note").textContent = !track ? "There is no such track at this time." : track.stale ? `Silent for ${duration(Math.round(track.age))}. These were its last values.` : "";
  byId("follow").hidden = Boolean(track?.covariance) && !onMap(track);
  byId("follow").ariaPressed = panel.camera.locked;
  byId("selection-state").replaceChildren(
    ...(selection[1] ? [row("th", "", columns.map(([title]) => title))] : []),
    ...[...labels].map((label) => row("td", label, columns.map(([, rows]) => rows.get(label) || "–"))),
  );
  byId("horizon").hidden = track?.state.roll == null || track.state.pitch == null;
  if (!byId("horizon").hidden) drawHorizon(byId("horizon"), track.state);
}
