// Longitude and latitude, between the rows and columns at which the page was given them.

import { scene } from "data/scene.js";
import { indexAt } from "maths.js";

/** `[longitude, latitude]` as text, at a row and column of the whole scene; null if they are unknown. */
export function degreesAt({ row, column }) {
  if (!scene.graticule) return null;
  const { rows, columns, degrees, decimals } = scene.graticule;
  const corners = neighbours(rows, row).flatMap(([top, down]) =>
    neighbours(columns, column).map(([left, across]) => [...degrees[top][left], down * across]),
  );
  if (corners.flat().includes(null)) return null;
  const first = corners[0][0];
  let longitude = first;
  let latitude = 0;
  for (const [east, north, weight] of corners) {
    longitude += weight * aroundGreenwich(east - first);
    latitude += weight * north;
  }
  return [aroundGreenwich(longitude), latitude].map((angle) => angle.toFixed(decimals));
}

/** The one or two nodes about a position, each with its weight. */
function neighbours(nodes, position) {
  if (nodes.length === 1) return [[0, 1]];
  const index = indexAt(nodes, position);
  const before = Math.min(Math.max(Math.floor(index), 0), nodes.length - 2);
  return [
    [before, 1 - (index - before)],
    [before + 1, index - before],
  ];
}

function aroundGreenwich(longitude) {
  return longitude - 360 * Math.round(longitude / 360);
}
