// The list of the places that are in the chart, each with its value on the date.

import { choosePlace } from "actions.js";
import { byId, html } from "dom.js";
import { styleOfPlace } from "maps/colours.js";
import { watch } from "state.js";
import { describeDegrees, describeReading, letterOf } from "words.js";

const list = byId("places");

export function setUpList() {
  watch(["places"], ({ places }) => list.replaceChildren(...places.map(rowOf)));
  watch(["places", "cube", "date"], showReadings);
  // A screen reader should not read out every date of a film.
  watch(["playing"], ({ playing }) => list.setAttribute("aria-live", playing ? "off" : "polite"));
}

function rowOf(place, index, places) {
  const isCompared = places.length > 1;
  const where = [place.degrees && describeDegrees(place.degrees), place.coordinates].filter(Boolean);
  const remove = html("button", { class: "control", "aria-label": `Remove ${place.name}` }, "×");
  remove.addEventListener("click", () => choosePlace(place, true));
  return html(
    "li",
    {},
    html("b", { class: "name", style: styleOfPlace(index) }, isCompared && `${letterOf(index)} `, place.name),
    html("span", { class: "where muted" }, where.join(" · ")),
    html("span", { class: "reading" }),
    isCompared && remove,
  );
}

function showReadings({ places, cube, date }) {
  list.querySelectorAll(".reading").forEach((span, index) => {
    span.textContent = describeReading(cube, places[index].reading(cube, date));
  });
}
