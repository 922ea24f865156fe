// The view that the page opens with, unless its address says otherwise.

import { ALL_STEPS, ARE_CLUMPED } from "charts/axis.js";
import { FILLED, MASKED, REPLACED, cubes } from "data/cube.js";
import { Pixel, zones } from "data/places.js";
import { DATES, HEIGHT, PIXELS, WIDTH, scene } from "data/scene.js";
import { WHOLE_SCENE } from "maps/projection.js";
import { cheapest } from "maths.js";

/** On a date about this clouded, there is both something seen and something filled. */
const TELLING_SHARE = 0.4;

/** A date that shows what was done, and a central zone, or a central pixel where it was done and changed much. */
export function openingView() {
  const [cube] = cubes;
  const status = cube.has(REPLACED) ? REPLACED : FILLED;
  const date = cheapest(DATES, (each) => {
    const share = cube.share(each, status);
    return Math.abs(share - TELLING_SHARE) + (share === 0);
  });
  return {
    cube,
    date,
    places: [zones.length ? centralZone() : tellingPixel(cube, date, status)],
    camera: WHOLE_SCENE,
    span: ALL_STEPS,
    even: ARE_CLUMPED,
    sensor: scene.sensors[0] ?? null,
  };
}

function offCentre(row, column) {
  return Math.hypot(row / HEIGHT - 0.5, column / WIDTH - 0.5);
}

function centralZone() {
  return zones[cheapest(zones.length, (index) => offCentre(zones[index].centre?.row, zones[index].centre?.column))];
}

function tellingPixel(cube, date, status) {
  const [low, high] = cube.colourLimits;
  const pixel = cheapest(PIXELS, (each) => {
    const cell = date * PIXELS + each;
    const found = cube.status(cell);
    const change = Math.abs(cube.value(cell) - cube.input(cell)) / (high - low) || 0;
    return offCentre(Math.floor(each / WIDTH), each % WIDTH) + (found !== status) + (found === MASKED) - change;
  });
  return new Pixel(pixel / WIDTH, pixel % WIDTH);
}
