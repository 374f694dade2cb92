// The time of a recording: its slider, its steps of one message, and the time to type.

import { byId, clock, exactTime, readTime } from "./text.js";

const [runs, slider, speeds, field] = ["run", "time", "speed", "clock"].map(byId);

export class Timeline {
  #runs;
  #since = performance.now();
  #steps = 0; // messages to move by at the next frame
  #stepping = null; // the time from which the frame on its way was asked to move
  #typing = false;

  /** Each run is `{run, start, end}`. `onMove` is called when the time is set by hand. */
  constructor(spans, onMove) {
    Object.assign(this, { onMove });
    this.#runs = spans;
    runs.replaceChildren(...spans.map(({ run, start }) => new Option(`run ${run}, from ${clock(start)}`)));
    runs.hidden = spans.length < 2;
    runs.onchange = () => this.rewind();
    // From slow motion up to a speed at which the longest run takes a few seconds.
    const longest = Math.max(...spans.map(({ start, end }) => end - start));
    const factors = [0.25, 1];
    while (factors.at(-1) < longest / 10) factors.push(4 * factors.at(-1));
    speeds.replaceChildren(...factors.map((factor) => new Option(`${factor}×`, factor)));
    speeds.value = factors.find((factor) => factor >= 1 && longest / factor < 1200);
    slider.oninput = () => this.go(Number(slider.value) >= Number(slider.max) ? this.#span.end : this.#span.start + Number(slider.value));
    byId("earlier").onclick = () => this.step(-1);
    byId("later").onclick = () => this.step(1);
    field.onfocus = () => this.#startTyping();
    field.onblur = () => this.#stopTyping();
    field.onkeydown = ({ key }) => void (key === "Enter" ? this.#goToTyped() : key === "Escape" && field.blur());
    this.rewind();
  }

  get #span() {
    return this.#runs[runs.selectedIndex];
  }

  get run() {
    return this.#span.run;
  }

  get atEnd() {
    return this.t >= this.#span.end;
  }

  rewind() {
    this.#set(this.#span.start);
  }

  /** To a time of this run or another, or as near to it as the recording goes. */
  go(t, run = this.run) {
    const gap = (span) => (span.run === run ? Math.max(span.start - t, t - span.end, 0) : Infinity);
    const nearest = this.#runs.reduce((best, span) => (gap(span) < gap(best) ? span : best), this.#span);
    runs.selectedIndex = this.#runs.indexOf(nearest);
    this.#set(t);
    this.onMove();
  }

  step(messages) {
    this.#steps += messages;
    this.onMove();
  }

  /** Move on by the time since the last call, if `playing`, and give the query for that moment. */
  advance(playing) {
    const [now, steps] = [performance.now(), this.#steps];
    if (playing) this.#set(this.t + (Math.min(now - this.#since, 500) / 1000) * speeds.value);
    [this.#since, this.#steps, this.#stepping] = [now, 0, steps ? this.t : null];
    return `run=${this.run}&t=${encodeURIComponent(this.t)}&step=${steps}`;
  }

  /** Take the time of the frame that has come, which only the view can tell after a step. */
  arrive(t) {
    if (this.#stepping === this.t) this.go(t);
  }

  #set(t) {
    const { start, end } = this.#span;
    this.t = Math.min(Math.max(t, start), end);
    Object.assign(slider, { min: 0, max: (end - start).toFixed(3), value: this.t - start });
    if (!this.#typing) field.value = exactTime(this.t);
  }

  #startTyping() {
    this.#typing = true;
    this.onMove();
    field.select();
  }

  #stopTyping() {
    [this.#typing, field.ariaInvalid] = [false, false];
    this.#set(this.t);
  }

  #goToTyped() {
    const t = readTime(field.value, this.t);
    field.ariaInvalid = !Number.isFinite(t);
    if (!Number.isFinite(t)) return;
    this.go(t);
    field.blur();
  }
}
