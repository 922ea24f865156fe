// The box beside the pointer that reads what is under it.

import { byId, html } from "dom.js";
import { clamp } from "maths.js";
import { state, watch } from "state.js";

const GAP = 14;

const tooltip = byId("tooltip");
let describe = null;

/** `linesOf(state)` gives a heading and what follows it. It is asked again when the date changes under the pointer. */
export function showTooltip(element, point, linesOf) {
  describe = linesOf;
  write();
  const { left, top } = element.getBoundingClientRect();
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  const x = left + point.x;
  const y = top + point.y;
  tooltip.style.left = `${x + GAP + width < innerWidth ? x + GAP : Math.max(x - GAP - width, 0)}px`;
  tooltip.style.top = `${clamp(y - GAP - height, 0, innerHeight - height)}px`;
}

export function hideTooltip() {
  describe = null;
  write();
}

function write() {
  const lines = describe?.(state).flat(Infinity).filter(Boolean) ?? [];
  tooltip.replaceChildren(...lines.map((line) => html("div", {}, line)));
  tooltip.hidden = !describe;
}

watch(["cube", "date", "places"], write);
addEventListener("pointerdown", hideTooltip);
