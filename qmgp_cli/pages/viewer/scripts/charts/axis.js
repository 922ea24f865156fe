// The horizontal axis that the slider and the chart share. A step of it is a date or, in a single image, a column.

import { months } from "data/calendar.js";
import { IS_ONE_IMAGE, WIDTH, scene } from "data/scene.js";
import { byId } from "dom.js";
import { clamp, indexAt, median, range, valueAt } from "maths.js";

/** A curve stops at a pause that is longer than both of these, such as a winter without images. */
const LONG_PAUSE = { days: 90, usualSteps: 6 };
/** Dates come in clumps if the usual step is under this share of the mean one. */
const CLUMPED_BELOW = 0.25;
/** Between the plot's edge and the steps at its ends, so that their symbols are whole. */
const PADDING = 10;
const MONTHS_A_TICK = [1, 2, 3, 6, 12, 24, 60, 120, 600];
const MONTH_LABEL_PIXELS = 80;

export const LABELS = IS_ONE_IMAGE ? range(WIDTH).map((column) => `column ${column * scene.stride}`) : scene.dates;
export const ALL_STEPS = [0, Math.max(LABELS.length - 1, 1)];

const EVEN = range(ALL_STEPS[1] + 1);
const DAYS = scene.days.at(-1) > scene.days[0] ? scene.days : EVEN;
const PAUSES = DAYS.slice(1).map((day, step) => day - DAYS[step]);
const LONGEST_BRIDGED = Math.max(LONG_PAUSE.days, LONG_PAUSE.usualSteps * median(PAUSES));

export const ARE_CLUMPED = median(PAUSES) < (CLUMPED_BELOW * (DAYS.at(-1) - DAYS[0])) / PAUSES.length;

export const isLongPause = (days) => days > LONGEST_BRIDGED;
export const followsPause = (step) => isLongPause(PAUSES[step - 1]);
export const HAS_PAUSES = PAUSES.some(isLongPause);

/** The axis of a state, between `left` and `right` on the screen. Its steps lie at their days, or `even`ly. */
export class Axis {
  constructor({ span, even, sensor }) {
    // While a phone turns, the chart may for a moment have no room at all.
    const clientWidth = Math.max(byId("series").clientWidth, 160);
    const margin = clientWidth < 600 ? 40 : 56;
    this.left = margin;
    this.right = clientWidth - (sensor ? margin : 4);
    this.length = this.right - this.left - 2 * PADDING;
    this.span = span;
    this.positions = even ? EVEN : DAYS;
    [this.from, this.to] = span.map((step) => valueAt(this.positions, step));
    /** Those that are in sight. */
    this.steps = range(LABELS.length).filter((step) => this.shows(this.x(step)));
    /** The usual distance between them. */
    this.room = median(this.steps.slice(1).map((step) => this.x(step) - this.x(step - 1))) ?? this.length;
  }

  get isZoomed() {
    return this.span[0] > ALL_STEPS[0] || this.span[1] < ALL_STEPS[1];
  }

  shows(x) {
    return x >= this.left && x <= this.right;
  }

  /** Of a step, which may be fractional. */
  x(step) {
    return this.left + PADDING + (this.length * (valueAt(this.positions, step) - this.from)) / (this.to - this.from);
  }

  xOfDay(day) {
    return this.x(indexAt(DAYS, day));
  }

  /** The inverse of `x`. */
  stepAt(x) {
    return indexAt(this.positions, this.from + ((x - this.left - PADDING) / this.length) * (this.to - this.from));
  }

  nearestStep(x) {
    return clamp(Math.round(this.stepAt(x)), 0, LABELS.length - 1);
  }

  /** The span that magnifies by `factor`, and leaves the step `about` where it is. At most, two steps fill it. */
  magnified(factor, about) {
    const { positions, from, to } = this;
    const before = clamp(Math.floor(about), 0, positions.length - 2);
    const narrowest = this.positions === EVEN ? 1 : Math.min(PAUSES[before], median(PAUSES)) || 1;
    const shrink = clamp(1 / factor, Math.min(narrowest / (to - from), 1), (positions.at(-1) - positions[0]) / (to - from));
    const pivot = clamp(valueAt(positions, about), from, to);
    return this.#spanOf(pivot + (from - pivot) * shrink, (to - from) * shrink);
  }

  /** The span after the chart is dragged so many pixels. */
  dragged(pixels) {
    const width = this.to - this.from;
    return this.#spanOf(this.from - (pixels / this.length) * width, width);
  }

  /** The span that has this step in sight. It moves only if it must. */
  revealing(step) {
    const width = this.to - this.from;
    return this.steps.includes(step) ? this.span : this.#spanOf(this.positions[step] - width / 2, width);
  }

  #spanOf(from, width) {
    const first = this.positions[0];
    const last = this.positions.at(-1);
    if (width > 0.9999 * (last - first)) return ALL_STEPS;
    const start = clamp(from, first, last - width);
    return [start, start + width].map((position) => clamp(indexAt(this.positions, position), ...ALL_STEPS));
  }

  /** Each an `x` and a `label`: months or years if there are some, and otherwise some of the steps. */
  ticks() {
    const ticks = this.positions === scene.days ? this.#monthTicks() : [];
    return ticks.length >= 2 ? ticks : this.#stepTicks();
  }

  #monthTicks() {
    const shown = months.filter(({ day }) => day >= this.from && day <= this.to);
    const stride = MONTHS_A_TICK.find((count) => (shown.length / count) * MONTH_LABEL_PIXELS <= this.length);
    return shown
      .filter(({ year, number }) => (12 * year + number) % stride === 0)
      .map(({ day, year, name }) => ({ x: this.xOfDay(day), label: stride >= 12 ? `${year}` : `${name} ${year}` }));
  }

  /** The first of each clump comes before the others, as far as there is room. */
  #stepTicks() {
    const opensClump = (step) => step === 0 || followsPause(step);
    const halfWidth = ({ label }) => 3.5 * label.length + 8;
    const ticks = [];
    for (const step of [...this.steps.filter(opensClump), ...this.steps]) {
      const tick = { x: this.x(step), label: LABELS[step] };
      if (ticks.every((other) => Math.abs(other.x - tick.x) >= halfWidth(other) + halfWidth(tick))) ticks.push(tick);
    }
    return ticks;
  }
}
