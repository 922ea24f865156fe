// Where the scene lies on the maps, which all have one size and one camera.

import { HEIGHT, WIDTH, scene } from "data/scene.js";
import { clamp } from "maths.js";

const FEWEST_PIXELS_SHOWN = 6;

export const MOST_ZOOM = Math.max(Math.max(WIDTH, HEIGHT) / FEWEST_PIXELS_SHOWN, 1);
export const WHOLE_SCENE = { zoom: 1, row: HEIGHT / 2, column: WIDTH / 2 };

/** A camera's view. A pixel is `across` wide and `down` high, and the scene's corner is at `left` and `top`. */
export class Projection {
  constructor({ zoom, row, column }) {
    const { clientWidth: width, clientHeight: height } = document.querySelector(".map");
    const aspect = scene.rows.spacing / scene.columns.spacing;
    this.width = width;
    this.height = height;
    this.across = zoom * Math.min(width / WIDTH, height / (HEIGHT * aspect));
    this.down = this.across * aspect;
    /** As near to the one given as keeps the scene in view. */
    this.camera = {
      zoom,
      row: keptInView(row, height / this.down, HEIGHT),
      column: keptInView(column, width / this.across, WIDTH),
    };
    this.left = width / 2 - this.camera.column * this.across;
    this.top = height / 2 - this.camera.row * this.down;
  }

  /** From the scene's pixels to the map's, and back. */
  toMap({ row, column }) {
    return { x: this.left + column * this.across, y: this.top + row * this.down };
  }

  toScene({ x, y }) {
    return { row: (y - this.top) / this.down, column: (x - this.left) / this.across };
  }

  pathToMap(path) {
    const moved = new Path2D();
    moved.addPath(path, new DOMMatrix([this.across, 0, 0, this.down, this.left, this.top]));
    return moved;
  }

  /** The camera after the map is dragged so far. */
  dragged({ x, y }) {
    const { zoom, row, column } = this.camera;
    return new Projection({ zoom, row: row - y / this.down, column: column - x / this.across }).camera;
  }

  /** The camera that magnifies by `factor`, and leaves the point `about` where it is on the map. */
  magnified(factor, about) {
    const zoom = clamp(this.camera.zoom * factor, 1, MOST_ZOOM);
    const shrink = this.camera.zoom / zoom;
    const row = about.row + (this.camera.row - about.row) * shrink;
    const column = about.column + (this.camera.column - about.column) * shrink;
    return new Projection({ zoom, row, column }).camera;
  }

  /** The camera that has this point in sight. It moves only if it must. */
  revealing(point) {
    const { x, y } = this.toMap(point);
    const isInSight = x >= 0 && x <= this.width && y >= 0 && y <= this.height;
    return isInSight ? this.camera : new Projection({ ...this.camera, ...point }).camera;
  }
}

function keptInView(middle, shown, size) {
  const half = Math.min(shown, size) / 2;
  return clamp(middle, half, size - half);
}
