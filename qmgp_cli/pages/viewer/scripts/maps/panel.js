// One map, with its caption and its key.

import { MASKED } from "data/cube.js";
import { HEIGHT, PIXELS, WIDTH } from "data/scene.js";
import { byId } from "dom.js";
import { SHADES, namedColour, paintRamp, palette } from "maps/colours.js";
import { clamp } from "maths.js";

/** Screen pixels for each of the layout's, at least: enough for paper and for the saved picture. */
const LEAST_SHARPNESS = 2;

export class Panel {
  /** `read(cube, cell)` gives the number that it shows, in colours that run through `stops`. */
  constructor(name, stops, read) {
    this.name = name;
    this.read = read;
    this.figure = byId(`${name}-map`);
    this.canvas = this.figure.querySelector(".map");
    this.colours = palette(stops);
    this.blank = palette([namedColour("blank"), namedColour("blank")])[0];
    this.image = new OffscreenCanvas(WIDTH, HEIGHT);
    paintRamp(this.figure.querySelector(".ramp"), stops);
  }

  /** The span of all but the extreme hundredths of what it shows on a date; nothing, if it shows nothing. */
  limitsOn(cube, date) {
    const image = new Float32Array(PIXELS).map((_, pixel) => this.read(cube, date * PIXELS + pixel));
    const sorted = image.filter(Number.isFinite).sort();
    return sorted.length ? [0.01, 0.99].map((share) => sorted[Math.floor(share * sorted.length)]) : [];
  }

  /** Colour the scene on this date, from `low` to `high`. Masked pixels stay transparent. */
  paint(cube, date, [low, high]) {
    const picture = new ImageData(WIDTH, HEIGHT);
    const pixels = new Uint32Array(picture.data.buffer);
    for (let pixel = 0; pixel < PIXELS; pixel++) {
      const cell = date * PIXELS + pixel;
      if (cube.status(cell) === MASKED) continue;
      const value = this.read(cube, cell);
      const shade = high > low ? Math.floor(((value - low) / (high - low)) * SHADES) : SHADES / 2;
      pixels[pixel] = Number.isNaN(value) ? this.blank : this.colours[clamp(shade, 0, SHADES - 1)];
    }
    this.image.getContext("2d").putImageData(picture, 0, 0);
    this.figure.querySelector(".low").textContent = cube.format(low);
    this.figure.querySelector(".high").textContent = cube.format(high);
  }

  /** Show what was painted, and return the context in which to draw over it. */
  draw({ width, height, across, down, left, top }) {
    const sharpness = Math.max(devicePixelRatio, LEAST_SHARPNESS);
    this.canvas.width = Math.round(width * sharpness);
    this.canvas.height = Math.round(height * sharpness);
    const context = this.canvas.getContext("2d");
    context.scale(sharpness, sharpness);
    context.lineJoin = "round";
    context.imageSmoothingEnabled = across * sharpness < 1;
    context.drawImage(this.image, left, top, WIDTH * across, HEIGHT * down);
    return context;
  }

  caption(text) {
    this.figure.querySelector("output").textContent = text;
  }
}
