// Which part of a plane a canvas shows. It follows the content until the user pans or zooms.

const MARGIN = 34; // pixels
const ELBOW_ROOM = 30; // pixels between a track that is sought and its nearest neighbour
const MOST_ZOOM = 30; // to get that room

export class Camera {
  x = 0;
  y = 0;
  scale = 20; // pixels per unit of length
  width = 1;
  height = 1;
  #mode = "fit"; // then "follow", or "manual"
  #fitting = Infinity; // the scale that last showed everything
  #heights = [0, 0];
  locked = false; // whether the chosen track is kept in the middle

  get manual() {
    return this.#mode === "manual";
  }

  toScreen(x, y) {
    return [this.width / 2 + (x - this.x) * this.scale, this.height / 2 - (y - this.y) * this.scale];
  }

  toWorld(u, v) {
    return [this.x + (u - this.width / 2) / this.scale, this.y - (v - this.height / 2) / this.scale];
  }

  shows(x, y) {
    return 2 * this.scale * Math.abs(x - this.x) < this.width && 2 * this.scale * Math.abs(y - this.y) < this.height;
  }

  resize(width, height) {
    Object.assign(this, { width, height });
    if (this.#mode === "follow") this.#mode = "fit";
  }

  refit() {
    [this.#mode, this.locked, this.#heights] = ["fit", false, [0, 0]];
  }

  /** Stop following the content. */
  hold() {
    this.#mode = "manual";
  }

  set(x, y, scale = this.scale) {
    if (Number.isFinite(x + y)) Object.assign(this, { x, y, scale }).hold();
  }

  /** Show a point, whose nearest neighbour is a `gap` away. A view that already does so stays. */
  reveal(x, y, gap) {
    const wanted = Math.min(ELBOW_ROOM / gap, MOST_ZOOM * Math.min(this.#fitting, this.scale));
    if (wanted > this.scale || !this.shows(x, y)) this.set(x, y, Math.max(wanted, this.scale));
  }

  pan(du, dv) {
    [this.#mode, this.locked] = ["manual", false];
    this.x -= du / this.scale;
    this.y += dv / this.scale;
  }

  /** Zoom about a point of the screen. */
  zoom(factor, u, v) {
    const [x, y] = this.toWorld(u, v);
    this.scale = Math.min(Math.max(this.scale * factor, 1e-7), 1e7);
    const [movedU, movedV] = this.toScreen(x, y);
    this.set(this.x + (movedU - u) / this.scale, this.y - (movedV - v) / this.scale);
  }

  /** Keep these points in sight. The view moves only if one leaves it or they fill too little. */
  follow(points) {
    if (this.#mode === "manual") return;
    let [left, right, bottom, top] = [Infinity, -Infinity, Infinity, -Infinity];
    for (const [x, y] of points) {
      if (!Number.isFinite(x) || !Number.isFinite(y)) continue;
      left = Math.min(left, x);
      right = Math.max(right, x);
      bottom = Math.min(bottom, y);
      top = Math.max(top, y);
    }
    if (left > right) return;
    const room = (pixels) => Math.max(pixels - 2 * MARGIN, pixels / 2);
    const fitting = Math.min(room(this.width) / (right - left), room(this.height) / (top - bottom));
    const scale = Number.isFinite(fitting) ? fitting : this.scale;
    const [u0, v0] = this.toScreen(left, top);
    const [u1, v1] = this.toScreen(right, bottom);
    const inside = Math.min(u0, v0, this.width - u1, this.height - v1) > MARGIN / 4;
    if (this.#mode === "follow" && inside && scale < 2 * this.scale) return;
    Object.assign(this, { x: (left + right) / 2, y: (bottom + top) / 2, scale });
    [this.#mode, this.#fitting] = ["follow", scale];
  }

  /** The range of the side view. Like `follow`, it holds still for as long as it can. */
  fitHeights(heights) {
    let [low, high] = [Infinity, -Infinity];
    for (const z of heights) if (Number.isFinite(z)) [low, high] = [Math.min(low, z), Math.max(high, z)];
    if (!(low < high)) [low, high] = low === high ? [low - 1, high + 1] : [-1, 1];
    const [bottom, top] = this.#heights;
    const room = 0.05 * (high - low);
    if (low < bottom || high > top || top - bottom > 2 * (high - low)) this.#heights = [low - room, high + room];
    return this.#heights;
  }
}
