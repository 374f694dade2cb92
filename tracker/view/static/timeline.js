// The time slider of a recording.

import { byId, clock } from "./text.js";

const [runs, slider, speeds] = ["run", "time", "speed"].map(byId);

export class Timeline {
  #runs;
  #since = performance.now();

  /** Each run is `{run, start, end}`. */
  constructor(spans) {
    this.#runs = spans;
    runs.replaceChildren(...spans.map(({ run, start }) => new Option(`run ${run}, from ${clock(start)}`)));
    runs.hidden = spans.length < 2;
    runs.onchange = () => this.#open();
    // From slow motion up to a speed at which the longest run takes a few seconds.
    const longest = Math.max(...spans.map(({ start, end }) => end - start));
    const factors = [0.25, 1];
    while (factors.at(-1) < longest / 10) factors.push(4 * factors.at(-1));
    speeds.replaceChildren(...factors.map((factor) => new Option(`${factor}×`, factor)));
    speeds.value = factors.find((factor) => factor >= 1 && longest / factor < 1200);
    this.#open();
  }

  get atEnd() {
    return Number(slider.value) >= Number(slider.max);
  }

  rewind() {
    slider.value = 0;
  }

  /** Move on by the time since the last call, if `playing`, and give the query for that moment. */
  advance(playing) {
    const now = performance.now();
    const elapsed = Math.min(now - this.#since, 500) / 1000;
    this.#since = now;
    if (playing) slider.value = Number(slider.value) + elapsed * speeds.value;
    const { run, start, end } = this.#runs[runs.selectedIndex];
    const t = this.atEnd ? end : start + Number(slider.value);
    byId("clock").textContent = clock(t);
    return `run=${run}&t=${t}`;
  }

  #open() {
    const { start, end } = this.#runs[runs.selectedIndex];
    Object.assign(slider, { min: 0, max: (end - start).toFixed(3), value: 0 });
  }
}
