// The colours of the maps. They are the same in a light theme, in a dark one, and on paper.

export const VIRIDIS = ["#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725"];
export const MAGMA = ["#fcfdbf", "#fec287", "#fb8761", "#e55064", "#b5367a", "#812581", "#4f127b", "#1c1044", "#000004"];
/** None is near the orange of what was replaced, or the amber of doubt. */
export const PLACE_COLOURS = ["#2479c7", "#cf3a94", "#26994a", "#8a63dd", "#0e9fae", "#96744e"];
export const SHADES = 256;

/** What gives an element the colour of the place at this index. A dark theme lightens it. */
export function styleOfPlace(index) {
  return `--colour: ${PLACE_COLOURS[index]}`;
}

/** One that style.css names. */
export function namedColour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

/** Fill a canvas from left to right with colours that run through `stops`. */
export function paintRamp(canvas, stops) {
  const context = canvas.getContext("2d");
  const gradient = context.createLinearGradient(0, 0, canvas.width, 0);
  stops.forEach((colour, index) => gradient.addColorStop(index / (stops.length - 1), colour));
  context.fillStyle = gradient;
  context.fillRect(0, 0, canvas.width, canvas.height);
  return context;
}

/** SHADES such colours, each as one pixel of an image. */
export function palette(stops) {
  const context = paintRamp(new OffscreenCanvas(SHADES, 1), stops);
  return new Uint32Array(context.getImageData(0, 0, SHADES, 1).data.buffer);
}
