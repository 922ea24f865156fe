// The keys.

import { ZOOM_STEP, chooseDate, movePlace, togglePlaying, zoomCharts, zoomMaps } from "actions.js";
import { DATES, IS_ONE_IMAGE } from "data/scene.js";
import { state } from "state.js";

const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };
const DATE_STEPS = { ArrowLeft: -1, ArrowRight: 1, Home: -DATES, End: DATES };
const SLIDER_STEPS = { ...DATE_STEPS, ArrowDown: -1, ArrowUp: 1, PageDown: -10, PageUp: 10 };
const MAP_ZOOMS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 0 };
const CHART_ZOOMS = { "]": ZOOM_STEP, "[": 1 / ZOOM_STEP };

export function setUpKeyboard() {
  addEventListener("keydown", (event) => {
    const action = actionOf(event);
    if (action) event.preventDefault();
    action?.();
  });
  // Firefox would still press the button that has the focus, when the space bar comes up.
  addEventListener("keyup", (event) => event.key === " " && !IS_ONE_IMAGE && event.preventDefault());
}

/** What a key does, or nothing if it is left to the browser. Space plays wherever the focus is, so Enter ticks a box. */
function actionOf({ key, target, shiftKey, ctrlKey, metaKey, altKey }) {
  if (ctrlKey || metaKey || altKey) return null;
  if (key === " " && !IS_ONE_IMAGE) return togglePlaying;
  if (key === "Enter" && target.matches("input")) return () => target.click();
  if (target.matches("select")) return null;
  if (key in ARROWS && (shiftKey || IS_ONE_IMAGE)) return () => movePlace(...ARROWS[key]);
  const steps = target.id === "timeline" ? SLIDER_STEPS : DATE_STEPS;
  if (key in steps) return () => chooseDate(state.date + steps[key]);
  if (key in MAP_ZOOMS) return () => zoomMaps(MAP_ZOOMS[key]);
  if (key in CHART_ZOOMS) return () => zoomCharts(CHART_ZOOMS[key]);
  return null;
}
