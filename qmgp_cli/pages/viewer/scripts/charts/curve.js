// One place's curve, with its interval, and what another sensor saw there.

import { followsPause, isLongPause } from "charts/axis.js";
import { symbols } from "charts/symbols.js";
import { DOUBTED, FILLED, OBSERVED, PARTLY_OBSERVED, REPLACED } from "data/cube.js";
import { svg } from "dom.js";
import { clamp } from "maths.js";

/** `series` has a reading, or null, for each step. The symbols of the `current` step are larger. */
export function drawCurve(axis, scale, series, current) {
  const point = (step, end) => `${axis.x(step).toFixed(1)},${scale.y(series[step][end]).toFixed(1)}`;
  const trace = (steps, end) => steps.map((step) => point(step, end)).join(" ");
  const stretches = unbroken(series);
  const band = stretches.map((steps) => `M${trace(steps, "upper")} ${trace(steps.toReversed(), "lower")}Z`);
  const line = stretches.map((steps) => `M${trace(steps, "value")}`);

  const shown = axis.steps.filter((step) => series[step]);
  const whiskers = shown.map((step) => `M${point(step, "lower")} ${point(step, "upper")}`);
  const radius = clamp(axis.room / 3, 1.5, 3.2);
  const pointsOf = (end, isWanted) =>
    shown
      .filter((step) => isWanted(series[step]))
      .map((step) => ({ x: axis.x(step), y: scale.y(series[step][end]), r: radius + 1.5 * (step === current) }));
  const withStatus = (...wanted) => pointsOf("value", ({ status }) => wanted.includes(status));
  const beyond = (isBeyond) => ["value", "input"].flatMap((end) => pointsOf(end, (reading) => isBeyond(reading[end])));
  return [
    svg("path", { class: "band", d: band.join(" ") }),
    svg("path", { class: "whiskers", d: whiskers.join(" ") }),
    svg("path", { class: "line", d: line.join(" ") }),
    symbols("replaced", pointsOf("input", ({ status }) => status === REPLACED)),
    symbols("filled", withStatus(FILLED, REPLACED, PARTLY_OBSERVED)),
    symbols("partly-observed", withStatus(PARTLY_OBSERVED)),
    symbols("observed", withStatus(OBSERVED)),
    symbols("doubted", withStatus(DOUBTED)),
    symbols("off-below", beyond((value) => value < scale.low)),
    symbols("off-above", beyond((value) => value > scale.high)),
  ];
}

/** The runs of steps that neither a masked cell nor a long pause interrupts. */
function unbroken(series) {
  const stretches = [];
  series.forEach((reading, step) => {
    if (!reading) return;
    if (!series[step - 1] || followsPause(step)) stretches.push([]);
    stretches.at(-1).push(step);
  });
  return stretches;
}

/** `values` are those of each of the sensor's images. */
export function drawSensor(axis, scale, sensor, values) {
  const points = sensor.days
    .map((day, image) => ({ day, x: axis.xOfDay(day), y: scale.y(values[image]), r: 3 }))
    .filter(({ y }) => !Number.isNaN(y));
  const isJoined = (index) => index > 0 && !isLongPause(points[index].day - points[index - 1].day);
  const line = points.map(({ x, y }, index) => `${isJoined(index) ? "L" : "M"}${x},${y}`);
  return [svg("path", { class: "sensor-line", d: line.join(" ") }), symbols("sensor", points)];
}
