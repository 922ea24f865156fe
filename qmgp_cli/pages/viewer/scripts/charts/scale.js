// A vertical axis.

import { clamp, roundDown } from "maths.js";

/** Beyond the limits at either end, as a share of their range. */
const PADDING = 0.04;
const PIXELS_A_TICK = 48;

/** From values between two limits to the screen, between `top` and `bottom`. */
export class Scale {
  constructor([least, greatest], top, bottom) {
    const padding = PADDING * (greatest - least || Math.abs(greatest) || 1);
    this.low = least - padding;
    this.high = greatest + padding;
    this.top = top;
    this.bottom = bottom;
  }

  /** A value that is off the scale lies at its end. */
  y(value) {
    return this.bottom - clamp((value - this.low) / (this.high - this.low), 0, 1) * (this.bottom - this.top);
  }

  /** Each a `y` and a `label`. */
  ticks() {
    const step = roundDown((this.high - this.low) / Math.max((this.bottom - this.top) / PIXELS_A_TICK, 2));
    const decimals = clamp(-Math.floor(Math.log10(step)), 0, 20);
    const ticks = [];
    for (let count = Math.ceil(this.low / step); count * step <= this.high; count++) {
      ticks.push({ y: this.y(count * step), label: (count * step).toFixed(decimals).replace("-", "−") });
    }
    return ticks;
  }
}
