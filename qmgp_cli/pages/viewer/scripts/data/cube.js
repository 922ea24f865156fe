// The variables that were filled.

import { DATES, PIXELS, scene } from "data/scene.js";

export const MASKED = 0;
export const OBSERVED = 1;
/** Observed and kept, but it may be cloud. */
export const DOUBTED = 2;
export const FILLED = 3;
export const REPLACED = 4;
/** Only a zone can be. */
export const PARTLY_OBSERVED = 5;
export const STATUS_NAMES = ["masked", "observed", "in doubt", "filled", "replaced", "partly observed"];

/** One outcome. Each of its values is NaN where there is none. */
class Cube {
  constructor(outcome) {
    Object.assign(this, outcome);
    /** For each date, how many of its cells have each status. */
    this.counts = scene.dates.map((_, date) => {
      const counts = STATUS_NAMES.map(() => 0);
      for (let cell = date * PIXELS; cell < (date + 1) * PIXELS; cell++) counts[this.status(cell)]++;
      return counts;
    });
  }

  status(cell) {
    const { codes, base } = this.layers.status;
    return base + codes[cell];
  }

  /** Whether any cell has this status. */
  has(status) {
    return this.counts.some((counts) => counts[status] > 0);
  }

  /** The share of a date's cells that have this status, of those that are not masked. */
  share(date, status) {
    return this.counts[date][status] / (PIXELS - this.counts[date][MASKED] || 1);
  }

  value(cell) {
    return this.layers.value.at(cell);
  }

  /** What the input held, whether it was kept or replaced. */
  input(cell) {
    const status = this.status(cell);
    if (status === REPLACED) return this.layers.original.at(cell);
    return status === FILLED ? NaN : this.value(cell);
  }

  /** Of the interval. An observation has one only if it is in doubt, in a run that is cleaned. */
  width(cell) {
    const { value, below, above } = this.layers;
    const steps = below.at(cell) + above.at(cell);
    return steps || this.status(cell) >= FILLED ? steps * value.step : NaN;
  }

  /** All that is known of a cell, or null if it is masked. */
  reading(cell) {
    const status = this.status(cell);
    if (status === MASKED) return null;
    const { below, above, cloudPercent } = this.layers;
    const value = this.value(cell);
    return {
      status,
      value,
      lower: value - below.at(cell) * this.layers.value.step,
      upper: value + above.at(cell) * this.layers.value.step,
      width: this.width(cell),
      input: this.input(cell),
      cloudPercent: cloudPercent?.at(cell) ?? NaN,
      observedPercent: NaN,
    };
  }

  /** The same of a zone's mean. */
  zoneReading(zone, date) {
    const read = (layer) => this.zones[layer].at(zone * DATES + date);
    const [value, lower, upper, observedPercent] = ["value", "lower", "upper", "observedPercent"].map(read);
    const status = { 0: FILLED, 100: OBSERVED }[observedPercent] ?? PARTLY_OBSERVED;
    const width = upper - lower || (status === OBSERVED ? NaN : 0);
    return { status, value, lower, upper, width, input: NaN, cloudPercent: NaN, observedPercent };
  }

  /** The `seasons` or the `events` of a place, each as an object. */
  marks(kind, place) {
    const table = this[kind];
    if (!table) return [];
    const rowAt = (index) => Object.fromEntries(Object.entries(table).map(([name, each]) => [name, each.at(index)]));
    return Array.from(table.place.indicesOf(place.number), rowAt);
  }

  format(value) {
    return this.layers.value.format(value);
  }
}

export const cubes = scene.outcomes.map((outcome) => new Cube(outcome));
