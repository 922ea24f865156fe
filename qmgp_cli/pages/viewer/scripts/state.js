// What is being looked at. All that is drawn follows from this, and only `update` changes it.

export const state = {
  cube: null,
  date: 0,
  /** The pixels and zones in the chart. The last is the one that the captions name. */
  places: [],
  /** The maps' magnification, and the row and column in their middle. */
  camera: null,
  /** The first and last step that the charts show, as fractional indices. */
  span: null,
  /** The one that a narrow window shows. */
  map: "fill",
  /** The other sensor's series that is in the chart, if any. */
  sensor: null,

  // Each of these has a checkbox of that id.
  compare: false,
  fitColours: false,
  outlines: true,
  zones: true,
  even: false,
  fitAxis: false,
  seasons: true,
  events: true,

  // These are no part of the address.
  playing: false,
  /** The place under the pointer. */
  hovered: null,
};

const watchers = [];

/** Call `draw` whenever one of these keys of the state changes. */
export function watch(keys, draw) {
  watchers.push({ keys, draw });
}

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => changes[key] !== state[key]);
  Object.assign(state, changes);
  for (const { keys, draw } of watchers) {
    if (keys.some((key) => changed.includes(key))) draw(state);
  }
}

export function drawAll() {
  for (const { draw } of watchers) draw(state);
}
