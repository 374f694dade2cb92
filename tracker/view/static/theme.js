// The colours of the canvas, and the layers that can be switched off.

export const INK = {
  grid: "#18212e",
  axis: "#2a374a",
  label: "#8a99ad",
  text: "#dde5f0",
  sensor: "#7aa2d6",
  reading: "#ffd166",
  belief: "#b79cff",
  smoothed: "#ffffff",
  chosen: "#ffffff",
  stale: "#5b6676",
  boundary: "#d9b38c",
  backing: "#0d131c",
  sky: "#25527d",
  ground: "#5c4426",
};

// The standard deviations that hold 95% of a Gaussian, and at which an evenly filled ellipse has its edge.
export const SIGMAS = { line: 1.96, plane: 2.448, outline: 2 };

// No track is yellow, which is kept for readings.
const TRACKS = ["#a3e061", "#4cc9f0", "#ff8fab", "#5fe0b0", "#ff9f5a", "#8fa8ff", "#e98cf0", "#ff7070"];

export const colourOf = (id) => TRACKS[Math.abs(Math.trunc(id)) % TRACKS.length] ?? TRACKS[0];

export const FONT = '11px system-ui, "Liberation Sans", sans-serif';

export const LAYERS = {
  sensors: { colour: INK.sensor, shown: true },
  detections: { colour: INK.reading, shown: true },
  beliefs: { colour: INK.belief, shown: true },
  trails: { colour: TRACKS[1], shown: true },
  ellipses: { colour: TRACKS[3], shown: true },
  boxes: { colour: TRACKS[4], shown: true },
  names: { colour: INK.text, shown: true },
  zones: { colour: INK.boundary, shown: true },
  smoothed: { colour: INK.smoothed, shown: true },
};
