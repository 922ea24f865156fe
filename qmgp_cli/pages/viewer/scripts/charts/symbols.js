// The symbols of the chart and of its key. They differ in shape as well as in colour, which style.css gives them.

import { svg } from "dom.js";

const circle = (r) => `m${-r},0 a${r},${r} 0 1 0 ${2 * r},0 a${r},${r} 0 1 0 ${-2 * r},0`;
const triangle = (r) => `m${-r},${-r} h${2 * r} l${-r},${2 * r}z`;

/** Each as a path about the current point, given its radius. */
const SHAPES = {
  observed: circle,
  filled: circle,
  "partly-observed": (r) => `m0,${-r} a${r},${r} 0 0 0 0,${2 * r}z`,
  doubted: (r) => `m0,${-1.5 * r} l${1.5 * r},${1.5 * r} l${-1.5 * r},${1.5 * r} l${-1.5 * r},${-1.5 * r}z`,
  replaced: (r) => `m${-r},${-r} l${2 * r},${2 * r} m0,${-2 * r} l${-2 * r},${2 * r}`,
  sensor: (r) => `m${-0.6 * r},${-0.6 * r} h${1.2 * r} v${1.2 * r} h${-1.2 * r}z`,
  event: (r) => triangle(1.3 * r),
  "off-below": (r) => `m${-r},${-3 * r} l${r},${r} l${r},${-r}`,
  "off-above": (r) => `m${-r},${3 * r} l${r},${-r} l${r},${r}`,
  band: (r) => `m${-2 * r},${-1.3 * r} h${4 * r} v${2.6 * r} h${-4 * r}z`,
  pause: (r) => `m0,${-2 * r} v${4 * r}`,
  season: (r) => `m${-2 * r},0 h${4 * r}`,
};

/** One path that holds this symbol at each point, an `x`, a `y` and a radius `r`. */
export function symbols(name, points) {
  const d = points.map(({ x, y, r }) => `M${x.toFixed(1)},${y.toFixed(1)} ${SHAPES[name](r)}`).join(" ");
  return points.length > 0 && svg("path", { class: name, d });
}

/** Draw into each `<svg data-symbol>` of the key the symbols that it names. */
export function drawKey() {
  for (const sample of document.querySelectorAll("[data-symbol]")) {
    sample.setAttribute("viewBox", "-8 -7 16 14");
    sample.append(...sample.dataset.symbol.split(" ").map((name) => symbols(name, [{ x: 0, y: 0, r: 3.5 }])));
  }
}
