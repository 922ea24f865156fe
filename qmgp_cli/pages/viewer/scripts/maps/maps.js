// The three maps: the input, the fill and the interval's width.

import { choosePlace, zoomMaps } from "actions.js";
import { onGestures } from "controls/gestures.js";
import { hideTooltip, showTooltip } from "controls/tooltip.js";
import { DOUBTED, REPLACED } from "data/cube.js";
import { placeAt } from "data/places.js";
import { byId } from "dom.js";
import { MAGMA, PLACE_COLOURS, VIRIDIS, namedColour } from "maps/colours.js";
import { areaOf, drawChosen, drawEdges, drawHovered, drawScale, drawZones, edgesOf, hatch } from "maps/overlays.js";
import { Panel } from "maps/panel.js";
import { Projection } from "maps/projection.js";
import { extent } from "maths.js";
import { state, update, watch } from "state.js";
import { describeDegrees, describeReading, letterOf, withUnits } from "words.js";

const input = new Panel("input", VIRIDIS, (cube, cell) => cube.input(cell));
const fill = new Panel("fill", VIRIDIS, (cube, cell) => cube.value(cell));
const width = new Panel("width", MAGMA, (cube, cell) => cube.width(cell));
const panels = [input, fill, width];

/** Where the date's observations were replaced, and where they are in doubt. */
let spoilt = null;

export function setUpMaps() {
  const painted = ["cube", "date", "fitColours", "outlines"];
  watch(painted, paint);
  watch([...painted, "camera", "places", "hovered", "zones"], draw);
  watch(["cube", "date", "places"], caption);
  watch(["map"], ({ map }) => (byId("maps").dataset.shown = map));
  panels.forEach(listen);
}

function paint({ cube, date, fitColours, outlines }) {
  const own = fitColours && extent([...input.limitsOn(cube, date), ...fill.limitsOn(cube, date)]);
  const widest = (fitColours && width.limitsOn(cube, date)[1]) || cube.widest;
  input.paint(cube, date, own || cube.colourLimits);
  fill.paint(cube, date, own || cube.colourLimits);
  width.paint(cube, date, [0, widest]);
  spoilt = outlines && { replaced: edgesOf(cube, date, REPLACED), doubted: areaOf(cube, date, DOUBTED) };
}

function draw({ camera, places, hovered, zones }) {
  const projection = new Projection(camera);
  for (const panel of panels) {
    const context = panel.draw(projection);
    if (panel === input && spoilt) {
      hatch(context, projection, spoilt.doubted, namedColour("doubted"));
      drawEdges(context, projection, spoilt.replaced, namedColour("replaced"));
    }
    if (zones) drawZones(context, projection);
    if (panel === fill) drawScale(context, projection);
    if (hovered) drawHovered(context, projection, hovered);
    places.forEach((place, index) => {
      drawChosen(context, projection, place, PLACE_COLOURS[index], places.length > 1 && letterOf(index));
    });
  }
}

/** Each caption has the last place's number, wherever the pointer is. Among several, it says whose that is. */
function caption({ cube, date, places }) {
  const reading = places.at(-1).reading(cube, date);
  const whose = places.length > 1 ? `${letterOf(places.length - 1)}: ` : "";
  if (!reading) return panels.forEach((panel) => panel.caption(`${whose}masked`));
  const number = (value, otherwise) => (Number.isNaN(value) ? otherwise : withUnits(cube.format(value), cube));
  input.caption(whose + number(reading.input, reading.observedPercent ? `${reading.observedPercent}% observed` : "gap"));
  fill.caption(whose + number(reading.value));
  width.caption(whose + number(reading.width, "observed"));
}

function listen({ canvas }) {
  const inScene = (point) => new Projection(state.camera).toScene(point);
  const placeUnder = (point) => placeAt(inScene(point), state.zones);
  onGestures(canvas, {
    tap(point, event) {
      const place = placeUnder(point);
      if (place) choosePlace(place, state.compare || event.shiftKey);
    },
    drag: (by) => update({ camera: new Projection(state.camera).dragged(by) }),
    zoom: (factor, point) => zoomMaps(factor, inScene(point)),
    isZoomed: () => state.camera.zoom > 1,
    hover(point) {
      const place = point && placeUnder(point);
      if (place?.key !== state.hovered?.key) update({ hovered: place });
      if (!place) return hideTooltip();
      showTooltip(canvas, point, ({ cube, date }) => [
        place.name,
        describeReading(cube, place.reading(cube, date)),
        place.degrees && describeDegrees(place.degrees),
      ]);
    },
  });
}
