// What a mouse or fingers do on a canvas: one pointer taps or pans, and two also zoom.

const SLIP = 5; // pixels that a tap may move without being a drag

const middle = (points) => [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
const apart = ([a, b = a]) => Math.hypot(a[0] - b[0], a[1] - b[1]);

/** `tap` and `zoom` are told a point of the canvas, and `pan` a step in pixels. */
export function listen(canvas, { tap, pan, zoom }) {
  const held = new Map();
  let dragged = false;
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    dragged = held.size > 0;
    held.set(event.pointerId, [event.offsetX, event.offsetY]);
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = ({ pointerId, offsetX: u, offsetY: v }) => {
    if (!held.has(pointerId) || !(dragged ||= apart([held.get(pointerId), [u, v]]) > SLIP)) return;
    const before = [...held.values()];
    const after = [...held.set(pointerId, [u, v]).values()];
    const [from, to] = [middle(before), middle(after)];
    pan(to[0] - from[0], to[1] - from[1]);
    if (apart(before) && apart(after)) zoom(apart(after) / apart(before), to);
  };
  canvas.onpointerup = ({ pointerId }) => void (held.has(pointerId) && !dragged && tap(held.get(pointerId)));
  canvas.onlostpointercapture = ({ pointerId }) => void held.delete(pointerId);
  const scroll = (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), [event.offsetX, event.offsetY]);
  };
  canvas.addEventListener("wheel", scroll, { passive: false });
}
