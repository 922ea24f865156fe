// The view, kept after the # of the address, so that a reload or a link restores it.
//
// It names things as the input does, and so still holds for a page that is made again with more dates.

import { MOST_PLACES } from "actions.js";
import { ALL_STEPS } from "charts/axis.js";
import { cubes } from "data/cube.js";
import { placeOf } from "data/places.js";
import { scene } from "data/scene.js";
import { MOST_ZOOM } from "maps/projection.js";
import { state, update, watch } from "state.js";

/** Browsers limit how often the address may change, so during a drag it waits. */
const WAIT_MILLISECONDS = 300;
const SWITCHES = ["compare", "fitColours", "outlines", "zones", "even", "fitAxis", "seasons", "events"];

/** Two images may bear one date, as Terra's and Aqua's do. The second is then "2020-05-01.2". */
const DATE_KEYS = scene.dates.map((name, date) => {
  const first = scene.dates.indexOf(name);
  return date === first ? name : `${name}.${date - first + 1}`;
});

const spell = (numbers) => [numbers.map((number) => +number.toFixed(4)).join()];
const numbersIn = (text) => text.split(",").map(Number).filter(Number.isFinite);

/** For each key of the state: its texts, and the value that texts stand for, which is undefined if they make no sense. */
const FIELDS = {
  cube: {
    name: "variable",
    write: (cube) => [cube.name],
    read: ([name]) => cubes.find((cube) => cube.name === name),
  },
  date: {
    write: (date) => [DATE_KEYS[date]],
    read: ([key]) => (DATE_KEYS.includes(key) ? DATE_KEYS.indexOf(key) : undefined),
  },
  places: {
    name: "place",
    write: (places) => places.map((place) => place.key),
    read(keys) {
      const places = [...new Set(keys)].map(placeOf).filter(Boolean);
      return places.length ? places.slice(-MOST_PLACES) : undefined;
    },
  },
  camera: {
    write: ({ zoom, row, column }) => spell([zoom, row * scene.stride, column * scene.stride]),
    read([text]) {
      const [zoom, row, column] = numbersIn(text);
      const isValid = zoom >= 1 && column !== undefined;
      const camera = { zoom: Math.min(zoom, MOST_ZOOM), row: row / scene.stride, column: column / scene.stride };
      return isValid ? camera : undefined;
    },
  },
  span: {
    write: spell,
    read([text]) {
      const [first, last] = numbersIn(text);
      return first >= 0 && first < last && last <= ALL_STEPS[1] ? [first, last] : undefined;
    },
  },
  map: {
    write: (name) => [name],
    read: ([text]) => ["input", "fill", "width"].find((name) => name === text),
  },
  sensor: {
    write: (sensor) => [sensor?.name ?? ""],
    read: ([name]) => scene.sensors.find((sensor) => sensor.name === name) ?? null,
  },
  ...Object.fromEntries(SWITCHES.map((key) => [key, { write: (isOn) => [`${+isOn}`], read: ([text]) => text === "1" }])),
};

/** The date, the places, and whatever else is not as the page opens. */
function write(opening) {
  const parts = [];
  for (const [key, { name = key, write }] of Object.entries(FIELDS)) {
    const texts = write(state[key]);
    const isUsual = key !== "date" && key !== "places" && `${texts}` === `${write(opening[key])}`;
    if (!isUsual) parts.push(...texts.map((text) => [name, text]));
  }
  const fragment = `#${new URLSearchParams(parts)}`.replace(/%2C|%3A/g, decodeURIComponent);
  if (fragment !== location.hash) history.replaceState(null, "", fragment);
}

function read(opening) {
  const parts = new URLSearchParams(location.hash.slice(1));
  const view = {};
  for (const [key, { name = key, read }] of Object.entries(FIELDS)) {
    const value = parts.has(name) ? read(parts.getAll(name)) : undefined;
    view[key] = value === undefined ? opening[key] : value;
  }
  return view;
}

/** Take the view from the address, and keep the two alike from now on. */
export function followAddress() {
  if (location.protocol === "about:") return; // a notebook's frame has no address of its own
  const opening = { ...state };
  let waiting = null;
  const flush = () => {
    if (waiting === null) return;
    clearTimeout(waiting);
    waiting = null;
    write(opening);
  };
  Object.assign(state, read(opening));
  addEventListener("hashchange", () => update(read(opening)));
  watch(Object.keys(FIELDS), () => (waiting ??= setTimeout(flush, WAIT_MILLISECONDS)));
  for (const end of ["pointerup", "click", "change", "keyup"]) addEventListener(end, flush);
}
