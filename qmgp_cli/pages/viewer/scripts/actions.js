// What a user can do, by whichever of the mouse, a finger or a key.

import { Axis } from "charts/axis.js";
import { Pixel } from "data/places.js";
import { DATES, IS_ONE_IMAGE } from "data/scene.js";
import { PLACE_COLOURS } from "maps/colours.js";
import { Projection } from "maps/projection.js";
import { clamp } from "maths.js";
import { state, update } from "state.js";

export const ZOOM_STEP = 1.6;
export const MOST_PLACES = PLACE_COLOURS.length;
const PLAY_MILLISECONDS = 450;

let film = null;

export function chooseDate(wanted) {
  const date = clamp(wanted, 0, DATES - 1);
  update({ date, span: IS_ONE_IMAGE ? state.span : new Axis(state).revealing(date) });
}

export function togglePlaying() {
  if (IS_ONE_IMAGE) return;
  clearInterval(film);
  if (!state.playing) film = setInterval(() => chooseDate((state.date + 1) % DATES), PLAY_MILLISECONDS);
  update({ playing: !state.playing });
}

/** Show this place alone or, when comparing, beside the others. There, choosing it again takes it away. */
export function choosePlace(place, isAdded = state.compare) {
  const others = state.places.filter((each) => each.key !== place.key);
  if (!isAdded) update({ places: [place] });
  else if (others.length === state.places.length) update({ places: [...others, place].slice(-MOST_PLACES) });
  else if (others.length) update({ places: others });
}

/** The pixel of the last place, or the one at its centre. */
export function currentPixel() {
  const { row, column } = state.places.at(-1).centre ?? state.camera;
  return new Pixel(row, column);
}

/** Put the pixel so many rows and columns away in the last place's stead. */
export function movePlace(rows, columns) {
  const { row, column } = currentPixel();
  const pixel = new Pixel(row + rows, column + columns);
  const others = state.places.slice(0, -1).filter((each) => each.key !== pixel.key);
  update({ places: [...others, pixel], camera: new Projection(state.camera).revealing(pixel.centre) });
}

/** The step of the chart that its cursor is on: the date or, in a single image, the column. */
export function currentStep() {
  return IS_ONE_IMAGE ? currentPixel().column : state.date;
}

export function chooseStep(step) {
  if (IS_ONE_IMAGE) movePlace(0, step - currentStep());
  else chooseDate(step);
}

/** A factor of 0 shows all. */
export function zoomMaps(factor, about = currentPixel().centre) {
  update({ camera: new Projection(state.camera).magnified(factor, about) });
}

/** Likewise, about a fractional step. */
export function zoomCharts(factor, about = currentStep()) {
  update({ span: new Axis(state).magnified(factor, about) });
}
