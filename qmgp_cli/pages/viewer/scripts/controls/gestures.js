// From the mouse, the wheel and fingers to gestures.

import { ZOOM_STEP } from "actions.js";

/** A press that moves less is a tap. */
const DRAG_PIXELS = 5;
const WHEEL_PIXELS_A_STEP = 150;

const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

/**
 * Call these as `element` is used. A point is an `x` and a `y` within it.
 *
 *   tap(point, event)
 *   drag(by, point)        in a pinch too, which has no one point
 *   zoom(factor, point)    by the wheel or a pinch
 *   hover(point)           with null once there is nothing to read
 *   isZoomed()             if not, the wheel has nothing to zoom out of, and scrolls the page
 */
export function onGestures(element, { tap, drag, zoom, hover, isZoomed }) {
  /** Where each pointer that is down was last heeded. */
  const pressed = new Map();
  let isTap = false;

  function pointOf(event) {
    const { left, top } = element.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  }

  function pinch(from, to, other) {
    const middle = { x: (from.x + other.x) / 2, y: (from.y + other.y) / 2 };
    zoom(distance(to, other) / (distance(from, other) || 1), middle);
    drag({ x: (to.x - from.x) / 2, y: (to.y - from.y) / 2 });
  }

  element.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    element.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, pointOf(event));
    isTap = pressed.size === 1;
  });
  element.addEventListener("pointermove", (event) => {
    const from = pressed.get(event.pointerId);
    const to = pointOf(event);
    if (!from) return hover(to);
    if (isTap && distance(from, to) < DRAG_PIXELS) return;
    isTap = false;
    pressed.set(event.pointerId, to);
    hover(null);
    const other = [...pressed.values()].find((point) => point !== to);
    if (other) pinch(from, to, other);
    else drag({ x: to.x - from.x, y: to.y - from.y }, to);
  });
  element.addEventListener("pointerup", (event) => {
    if (pressed.delete(event.pointerId) && isTap) tap(pointOf(event), event);
  });
  element.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  element.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hover(null));
  element.addEventListener("wheel", (event) => {
    if (event.deltaY >= 0 && !isZoomed()) return;
    event.preventDefault();
    const inPixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL;
    zoom(ZOOM_STEP ** -(inPixels ? event.deltaY / WHEEL_PIXELS_A_STEP : Math.sign(event.deltaY)), pointOf(event));
    hover(pointOf(event));
  });
}
