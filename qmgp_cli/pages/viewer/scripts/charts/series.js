// The chart of the chosen places.

import { chooseStep, currentStep, zoomCharts } from "actions.js";
import { Axis, LABELS, followsPause } from "charts/axis.js";
import { drawCurve, drawSensor } from "charts/curve.js";
import { LANE_HEIGHT, describeMarks, drawMarks, marksOf } from "charts/marks.js";
import { Scale } from "charts/scale.js";
import { onGestures } from "controls/gestures.js";
import { hideTooltip, showTooltip } from "controls/tooltip.js";
import { dateOfMark, dayOfMark } from "data/calendar.js";
import { byId, html, redraw, svg } from "dom.js";
import { styleOfPlace } from "maps/colours.js";
import { cheapest, clamp, extent } from "maths.js";
import { state, update, watch } from "state.js";
import { describeReading, letterOf, withUnits } from "words.js";

const MARGIN = { top: 4, bottom: 20 };

const chart = byId("series");

export function setUpSeries() {
  watch(["cube", "date", "places", "span", "even", "fitAxis", "seasons", "events", "sensor"], draw);
  onGestures(chart, {
    tap(point) {
      // A finger cannot hover, so it reads a mark by tapping it.
      if (point.y <= lanesEnd(state)) hover(point);
      else chooseStep(new Axis(state).nearestStep(point.x));
    },
    drag: ({ x }) => update({ span: new Axis(state).dragged(x) }),
    zoom: (factor, { x }) => zoomCharts(factor, new Axis(state).stepAt(x)),
    isZoomed: () => new Axis(state).isZoomed,
    hover,
  });
}

function draw({ cube, places, fitAxis, sensor }) {
  const axis = new Axis(state);
  const floor = chart.clientHeight - MARGIN.bottom;
  const top = lanesEnd(state);
  const series = places.map((place) => place.series(cube));
  const sensed = places.map((place) => (sensor ? place.seenBy(sensor) : []));
  const inSight = series.flatMap((readings) => axis.steps.map((step) => readings[step])).filter(Boolean);
  const ownLimits = fitAxis && extent(inSight.flatMap(({ lower, upper, input }) => [lower, upper, input]));
  const scale = new Scale(ownLimits || cube.axisLimits, top, floor);
  const sensorScale = sensor && new Scale((fitAxis && extent(sensed.flat())) || sensor.axisLimits, top, floor);

  const curves = places.map((place, index) =>
    svg(
      "g",
      { class: "place", style: styleOfPlace(index) },
      drawMarks(axis, marksOf(place, state), MARGIN.top + (index + 0.4) * LANE_HEIGHT, floor),
      sensor && drawSensor(axis, sensorScale, sensor, sensed[index]),
      drawCurve(axis, scale, series[index], currentStep()),
    ),
  );
  const isEmpty = !series.flat().some(Boolean);
  redraw(
    chart,
    svg("clipPath", { id: "plot" }, svg("rect", { x: axis.left, width: axis.right - axis.left, height: floor + 6 })),
    drawGrid(axis, scale),
    sensorScale?.ticks().map(({ y, label }) => text(label, axis.right + 6, y + 4, "start", "sensor-tick")),
    svg("g", { "clip-path": "url(#plot)" }, vertical("cursor", axis.x(currentStep()), floor), curves),
    svg("path", { class: "hovered" }),
    isEmpty && text("This place is masked. Choose another.", (axis.left + axis.right) / 2, floor / 2, "middle"),
  );
}

/** Each place has a lane for its marks, if any are shown. */
function lanesEnd({ cube, places, seasons, events }) {
  const hasLanes = (seasons && cube.seasons) || (events && cube.events);
  return MARGIN.top + (hasLanes ? places.length * LANE_HEIGHT : 0);
}

function drawGrid(axis, scale) {
  const { top, bottom } = scale;
  const pauses = state.even ? axis.steps.filter(followsPause) : [];
  // A label at either end moves inwards, so that it is whole.
  const whole = (x, label) => clamp(x, 3.4 * label.length, chart.clientWidth - 3.4 * label.length);
  return [
    scale.ticks().map(({ y, label }) => [
      svg("path", { class: "grid", d: `M${axis.left},${y} H${axis.right}` }),
      text(label, axis.left - 6, y + 4, "end", "value-tick"),
    ]),
    axis.ticks().map(({ x, label }) => [
      svg("path", { class: "grid", d: `M${x},${top} V${bottom + 4}` }),
      text(label, whole(x, label), bottom + 16, "middle", "step-tick"),
    ]),
    pauses.map((step) => vertical("pause", axis.x(step - 0.5), bottom)),
  ];
}

function text(words, x, y, anchor, name = "") {
  return svg("text", { x, y, "text-anchor": anchor, class: name }, words);
}

function vertical(name, x, floor) {
  return svg("path", { class: name, d: `M${x},0 V${floor}` });
}

function hover(point) {
  const axis = new Axis(state);
  const line = chart.querySelector(".hovered");
  if (!point || !axis.shows(point.x)) {
    line.removeAttribute("d");
    return hideTooltip();
  }
  const step = axis.nearestStep(point.x);
  line.setAttribute("d", `M${axis.x(step)},0 V${chart.clientHeight - MARGIN.bottom}`);
  showTooltip(chart, point, ({ cube, places, sensor }) => [
    LABELS[step],
    places.map((place, index) => {
      const name = places.length > 1 ? letterOf(index) : place.name;
      const reading = describeReading(cube, place.series(cube)[step]);
      const notes = describeMarks(axis, cube, marksOf(place, state), point.x, point.y <= lanesEnd(state));
      if (sensor) notes.push(describeSensed(axis, sensor, place, point.x));
      return [
        html("span", {}, html("b", { class: "name", style: styleOfPlace(index) }, name), ` ${reading}`),
        notes.filter(Boolean).map((note) => html("span", { class: "muted" }, note)),
      ];
    }),
  ]);
}

/** The sensor's value that is nearest to `x`, with its own date. */
function describeSensed(axis, sensor, place, x) {
  const values = place.seenBy(sensor);
  const distance = (image) => (Number.isNaN(values[image]) ? Infinity : Math.abs(axis.xOfDay(sensor.days[image]) - x));
  const image = cheapest(values.length, distance);
  if (Number.isNaN(values[image])) return null;
  const date = dateOfMark(Math.floor(sensor.days[image] - dayOfMark(0)));
  return `${sensor.name}: ${withUnits(sensor.values.format(values[image]), sensor)} on ${date}`;
}
