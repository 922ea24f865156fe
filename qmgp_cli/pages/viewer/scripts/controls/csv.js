// Saving the chart's series as a table: a row for each place and date.

import { download } from "controls/download.js";
import { STATUS_NAMES } from "data/cube.js";
import { Pixel, Zone } from "data/places.js";
import { IS_ONE_IMAGE, WIDTH, scene } from "data/scene.js";
import { range } from "maths.js";

/** As in io/tables/write.py. A spreadsheet set for another locale starts a cell at a semicolon, a tab or a line end. */
const FORMULA_START = /(?:^|(?<=[;\t\n]))(?=[\s"]*[-=+@－＝＋＠])/g;
/** Without it, Excel takes UTF-8 for a local encoding. */
const BYTE_ORDER_MARK = "\ufeff";

export function saveCsv({ cube, places }) {
  const records = places.flatMap((each) => (IS_ONE_IMAGE ? alongItsRow(each) : [each])).flatMap((place) =>
    scene.dates.map((date, index) => recordOf(cube, place, date, place.reading(cube, index))),
  );
  const names = Object.keys(records[0]).filter((name) => records.some((record) => record[name] !== undefined));
  const lines = [names.map(asText), ...records.map((record) => names.map((name) => record[name]))];
  const text = lines.map((cells) => `${cells.join()}\n`).join("");
  const parts = /^[\0-\x7f]*$/.test(text) ? [text] : [BYTE_ORDER_MARK, text];
  download(new Blob(parts, { type: "text/csv" }), [cube.name], "csv");
}

function alongItsRow(place) {
  return place instanceof Zone ? [place] : range(WIDTH).map((column) => new Pixel(place.row, column));
}

/** Cells by the name of their column. A column that is undefined throughout is left out. */
function recordOf(cube, place, date, reading) {
  const spell = (value) => (Number.isFinite(value) ? cube.layers.value.spell(value) : undefined);
  const share = (percent) => (Number.isFinite(percent) ? percent / 100 : undefined);
  return {
    place: asText(place.name),
    zone: place.id && asText(place.id),
    row: place.inScene?.row,
    column: place.inScene?.column,
    longitude: place.degrees?.[0],
    latitude: place.degrees?.[1],
    date,
    // No variable's name can take the place of another column's, with a suffix.
    [`${cube.name}_fill`]: spell(reading?.value),
    [`${cube.name}_lower`]: spell(reading?.lower),
    [`${cube.name}_upper`]: spell(reading?.upper),
    [`${cube.name}_input`]: spell(reading?.input),
    [`${cube.name}_cloud`]: share(reading?.cloudPercent),
    status: STATUS_NAMES[reading?.status ?? 0],
    observed: share(reading?.observedPercent),
  };
}

/** A cell that no spreadsheet takes for a formula. A leading apostrophe makes it show the text as it is. */
function asText(text) {
  const harmless = text.replace(FORMULA_START, "'");
  return /[",;\t\r\n]/.test(harmless) ? `"${harmless.replaceAll('"', '""')}"` : harmless;
}
