// What is drawn over a map: outlines, zones, the chosen places and a scale.

import { Zone, zones } from "data/places.js";
import { HEIGHT, PIXELS, WIDTH, scene } from "data/scene.js";
import { clamp, roundDown } from "maths.js";

const DARK = "#000b";
const MARKER_ARM = 7;

const allZones = new Path2D();
for (const zone of zones) allZones.addPath(zone.outline);

/** The edges between a date's cells of this status and the rest, in pixels of the scene. */
export function edgesOf(cube, date, status) {
  const path = new Path2D();
  if (!cube.share(date, status)) return path;
  const has = (row, column) =>
    row >= 0 && row < HEIGHT && column >= 0 && column < WIDTH &&
    cube.status(date * PIXELS + row * WIDTH + column) === status;
  for (let row = 0; row <= HEIGHT; row++) {
    for (let column = 0; column <= WIDTH; column++) {
      if (has(row, column) !== has(row - 1, column)) {
        path.moveTo(column, row);
        path.lineTo(column + 1, row);
      }
      if (has(row, column) !== has(row, column - 1)) {
        path.moveTo(column, row);
        path.lineTo(column, row + 1);
      }
    }
  }
  return path;
}

export function drawEdges(context, projection, edges, colour) {
  stroke(context, projection.pathToMap(edges), [colour, clamp(projection.across / 2, 0.5, 1.5)]);
}

/** Cells are hatched, so that their colours still show. Without a dark edge, amber is lost on a ramp's yellow. */
export function hatch(context, projection, area, colour) {
  const lines = new Path2D();
  for (let x = -projection.height; x < projection.width; x += 9) {
    lines.moveTo(x, projection.height);
    lines.lineTo(x + projection.height, 0);
  }
  context.save();
  context.clip(projection.pathToMap(area));
  stroke(context, lines, ["#0007", 2], [colour, 1]);
  context.restore();
}

/** A date's cells of this status, in pixels of the scene. */
export function areaOf(cube, date, status) {
  const path = new Path2D();
  if (!cube.share(date, status)) return path;
  for (let row = 0; row < HEIGHT; row++) {
    const has = (column) => column < WIDTH && cube.status(date * PIXELS + row * WIDTH + column) === status;
    for (let column = 0; column < WIDTH; column++) {
      const start = column;
      while (has(column)) column++;
      if (column > start) path.rect(start, row, column - start, 1);
    }
  }
  return path;
}

export function drawZones(context, projection) {
  stroke(context, projection.pathToMap(allZones), ["#0006", 2], ["#fff", 0.8]);
}

/** The place under the pointer. */
export function drawHovered(context, projection, place) {
  stroke(context, shapeOf(place, projection, 0), [DARK, 3.5], ["#fff", 1.5]);
}

/** A place that is in the chart, with its letter if it has one. */
export function drawChosen(context, projection, place, colour, letter) {
  stroke(context, shapeOf(place, projection, MARKER_ARM), ["#fff", 5], [colour, 2.5]);
  if (!letter || !place.centre) return;
  const { x, y } = projection.toMap(place.centre);
  const aside = place instanceof Zone ? 0 : projection.across / 2 + 12;
  // It lies on the side of the map's middle, so that it is in sight.
  const inwards = (position, size) => position + (position < size / 2 ? aside : -aside);
  drawLabel(context, letter, inwards(x, projection.width), inwards(y, projection.height) + 4);
}

/** A scale bar in the scene's lower left corner, if its distances are in metres. */
export function drawScale(context, { width, height, across, down, left, top }) {
  if (scene.distanceUnit !== "m") return;
  const metres = roundDown(((width / 4) * scene.columns.spacing) / across);
  const length = (metres / scene.columns.spacing) * across;
  const x = Math.max(left, 0) + 10;
  const y = Math.min(top + HEIGHT * down, height) - 10;
  stroke(context, new Path2D(`M${x},${y - 4} v4 h${length} v-4`), [DARK, 3.5], ["#fff", 1.5]);
  drawLabel(context, metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`, x + length / 2, y - 6);
}

/** A zone's outline, or a box round a pixel with arms of this length. */
function shapeOf(place, projection, arm) {
  if (place instanceof Zone) return projection.pathToMap(place.outline);
  const { x, y } = projection.toMap(place.centre);
  const halfWidth = Math.max(projection.across / 2 + 2, 5);
  const halfHeight = Math.max(projection.down / 2 + 2, 5);
  const path = new Path2D();
  path.rect(x - halfWidth, y - halfHeight, 2 * halfWidth, 2 * halfHeight);
  for (const [dx, dy] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
    path.moveTo(x + dx * halfWidth, y + dy * halfHeight);
    path.lineTo(x + dx * (halfWidth + arm), y + dy * (halfHeight + arm));
  }
  return path;
}

/** Each pen is a colour and a width. A light one on a dark one shows on any map. */
function stroke(context, path, ...pens) {
  for (const [strokeStyle, lineWidth] of pens) Object.assign(context, { strokeStyle, lineWidth }).stroke(path);
}

function drawLabel(context, text, x, y) {
  Object.assign(context, { font: "600 12px system-ui, sans-serif", textAlign: "center" });
  Object.assign(context, { strokeStyle: DARK, lineWidth: 3, fillStyle: "#fff" });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}
