// What can have a curve: a pixel or a zone. The two answer the same questions.
//
// Each has a `number`, a `name`, a `key` for the address, and a `centre` in the page's pixels.

import { degreesAt } from "data/graticule.js";
import { DATES, HEIGHT, IS_ONE_IMAGE, PIXELS, WIDTH, scene } from "data/scene.js";
import { clamp, range } from "maths.js";

export class Pixel {
  /** The page's pixel that is nearest to this row and column of it. */
  constructor(row, column) {
    this.row = clamp(Math.floor(row), 0, HEIGHT - 1);
    this.column = clamp(Math.floor(column), 0, WIDTH - 1);
    this.number = this.row * WIDTH + this.column;
    this.centre = { row: this.row + 0.5, column: this.column + 0.5 };
    this.inScene = { row: this.row * scene.stride, column: this.column * scene.stride };
    this.name = `Row ${this.inScene.row}, column ${this.inScene.column}`;
    this.key = `pixel:${this.inScene.row},${this.inScene.column}`;
    this.degrees = degreesAt(this.inScene);
  }

  /** In the input's own terms, unless those are degrees too. */
  get coordinates() {
    const { rows, columns } = scene;
    if (scene.isGeographic || !rows.labels || !columns.labels) return "";
    return `${columns.name} ${columns.labels[this.column]}, ${rows.name} ${rows.labels[this.row]}`;
  }

  reading(cube, date) {
    return cube.reading(date * PIXELS + this.number);
  }

  /** A reading for each step of the chart. */
  series(cube) {
    if (IS_ONE_IMAGE) return range(WIDTH).map((column) => cube.reading(this.row * WIDTH + column));
    return range(DATES).map((date) => this.reading(cube, date));
  }

  /** What another sensor saw here, in each of its images. */
  seenBy(sensor) {
    const area = sensor.values.codes.length / sensor.days.length;
    const own = sensor.rows[this.row] * sensor.width + sensor.columns[this.column];
    return sensor.days.map((_, image) => sensor.values.at(image * area + own));
  }
}

export class Zone {
  constructor({ name, pixels, centre, rings }, index) {
    this.index = index;
    this.id = name;
    this.number = PIXELS + index;
    this.name = `Zone ${name}`;
    this.key = `zone:${name}`;
    this.pixels = pixels;
    this.coordinates = `mean of ${pixels.toLocaleString("en")} pixels`;
    this.centre = centre && { row: onPage(centre[1]), column: onPage(centre[0]) };
    this.degrees = centre && degreesAt({ row: centre[1] - 0.5, column: centre[0] - 0.5 });
    this.rings = rings.map((ring) => ring.map(onPage));
    this.outline = new Path2D(this.rings.map((ring) => `M${ring.join(" ")}Z`).join(""));
  }

  reading(cube, date) {
    return cube.zoneReading(this.index, date);
  }

  /** In a single image, its one value stands across the columns that it spans. */
  series(cube) {
    if (!IS_ONE_IMAGE) return range(DATES).map((date) => this.reading(cube, date));
    const edges = this.rings.flat().filter((_, index) => index % 2 === 0).sort((a, b) => a - b);
    return range(WIDTH).map((column) => (column + 1 > edges[0] && column < edges.at(-1) ? this.reading(cube, 0) : null));
  }

  seenBy(sensor) {
    return sensor.days.map((_, image) => sensor.zones.at(this.index * sensor.days.length + image));
  }
}

/** From the whole scene's pixels to the page's, each of which is centred on the one that it stands for. */
function onPage(position) {
  return (position - 0.5) / scene.stride + 0.5;
}

export const zones = scene.zones.map((zone, index) => new Zone(zone, index));
const smallestFirst = zones.toSorted((a, b) => a.pixels - b.pixels);
const prober = new OffscreenCanvas(1, 1).getContext("2d");

/** The place at a point of the page's pixels, if any. Where zones overlap it is the smallest, so each can be reached. */
export function placeAt({ row, column }, withZones) {
  if (row < 0 || row >= HEIGHT || column < 0 || column >= WIDTH) return null;
  const zone = withZones && smallestFirst.find((each) => prober.isPointInPath(each.outline, column, row, "evenodd"));
  return zone || new Pixel(row, column);
}

/** The place that has this key, if any. */
export function placeOf(key) {
  const [, row, column] = key.match(/^pixel:(\d+),(\d+)$/) ?? [];
  return row ? placeAt({ row: row / scene.stride, column: column / scene.stride }) : zones.find((z) => z.key === key);
}
