// All that the page was given, by workflow/view/scene.py:
//
//   name, facts, notices   of the run
//   level                  of the intervals
//   dates, days            each image's name and time
//   calendar               the day on which each month starts, if the images have dates
//   rows, columns          those that the page holds, which are one in `stride` of the whole scene's
//   graticule              longitude and latitude, if they are known
//   outcomes               each variable's layers, its zones' curves, and its seasons and events
//   zones                  their names and outlines
//   sensors                the auxiliary series
//
// A pixel's number is row × WIDTH + column, and a cell's is date × PIXELS + pixel.

import { unpackAll } from "data/numbers.js";

export const scene = await unpackAll(JSON.parse(document.getElementById("scene").textContent));

export const HEIGHT = scene.rows.count;
export const WIDTH = scene.columns.count;
export const PIXELS = HEIGHT * WIDTH;
export const DATES = scene.dates.length;
/** A single image has no series in time, so its chart runs along a row. */
export const IS_ONE_IMAGE = DATES === 1;
