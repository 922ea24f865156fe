// The slider. Above its track each date has a bar, which shows how much of the scene was observed.

import { chooseDate, zoomCharts } from "actions.js";
import { Axis } from "charts/axis.js";
import { onGestures } from "controls/gestures.js";
import { hideTooltip, showTooltip } from "controls/tooltip.js";
import { DOUBTED, FILLED, OBSERVED, REPLACED } from "data/cube.js";
import { DATES, scene } from "data/scene.js";
import { byId, redraw, svg } from "dom.js";
import { clamp } from "maths.js";
import { state, watch } from "state.js";
import { describeShares } from "words.js";

/** The parts of a bar from the bottom up, by their names in style.css. */
const PARTS = { observed: OBSERVED, doubted: DOUBTED, replaced: REPLACED, filled: FILLED };
const HANDLE_RADIUS = 7;

const slider = byId("timeline");

export function setUpTimeline() {
  const nearestDate = ({ x }) => new Axis(state).nearestStep(x);
  slider.setAttribute("aria-valuemax", DATES);
  watch(["cube", "date", "span", "even", "sensor"], draw);
  onGestures(slider, {
    tap: (point) => chooseDate(nearestDate(point)),
    drag: (_, point) => point && chooseDate(nearestDate(point)),
    zoom: (factor, { x }) => zoomCharts(factor, new Axis(state).stepAt(x)),
    isZoomed: () => new Axis(state).isZoomed,
    hover(point) {
      if (!point) return hideTooltip();
      const date = nearestDate(point);
      showTooltip(slider, point, ({ cube }) => [scene.dates[date], describeShares(cube, date)]);
    },
  });
}

function draw({ cube, date }) {
  const axis = new Axis(state);
  const track = slider.clientHeight - HANDLE_RADIUS - 1;
  const x = axis.x(date);
  redraw(
    slider,
    drawBars(axis, cube, track - HANDLE_RADIUS),
    svg("path", { class: "track", d: `M${axis.left},${track} H${axis.right}` }),
    axis.shows(x) && [
      svg("path", { class: "cursor", d: `M${x},0 V${track}` }),
      svg("circle", { class: "handle", cx: x, cy: track, r: HANDLE_RADIUS }),
    ],
  );
  slider.setAttribute("aria-valuenow", date + 1);
  slider.setAttribute("aria-valuetext", scene.dates[date]);
}

function drawBars(axis, cube, floor) {
  const tallest = floor - 4;
  const width = clamp(0.4 * axis.room, 1, 9);
  const bases = axis.steps.map(() => floor);
  return Object.entries(PARTS).map(([name, status]) => {
    const boxes = axis.steps.map((date, index) => {
      const height = tallest * cube.share(date, status);
      bases[index] -= height;
      return `M${axis.x(date) - width / 2},${bases[index]} h${width} v${height} h${-width}z`;
    });
    return svg("path", { class: `bar-${name}`, d: boxes.join(" ") });
  });
}
