// A place's seasons and events, in a lane of their own above the curves.

import { symbols } from "charts/symbols.js";
import { dayOfMark } from "data/calendar.js";
import { svg } from "dom.js";
import { describeEvent, describeSeason } from "words.js";

export const LANE_HEIGHT = 11;
/** How near to a mark the pointer must be to read it, in pixels. */
const REACH = 8;

/** Those that the state shows of a place. */
export function marksOf(place, { cube, seasons, events }) {
  return {
    seasons: seasons ? cube.marks("seasons", place) : [],
    events: events ? cube.marks("events", place) : [],
  };
}

/** A season is a bar with a notch at its peak. An event is an arrow, with a line down to the `floor`. */
export function drawMarks(axis, { seasons, events }, y, floor) {
  const x = (time) => axis.xOfDay(dayOfMark(time));
  const between = (from, to) => `M${x(from)},${y} H${x(to)}`;
  const path = (name, parts) => parts.length > 0 && svg("path", { class: name, d: parts.join(" ") });
  return [
    path("season-reach", seasons.map((season) => between(season.start_lower, season.end_upper))),
    path("season", seasons.map((season) => between(season.start, season.end))),
    path("peak", seasons.map((season) => `M${x(season.peak)},${y - 5} v10`)),
    path("event-line", events.map((event) => `M${x(event.date)},${y} V${floor}`)),
    path("event-reach", events.map((event) => between(event.date_lower, event.date_upper))),
    symbols("event", events.map((event) => ({ x: x(event.date), y, r: 3.5 }))),
  ];
}

/** Lines of text on the marks that lie at `x`. Seasons cover most dates, and so are read only in their lanes. */
export function describeMarks(axis, cube, { seasons, events }, x, isInLanes) {
  const spans = (from, to) => x >= axis.xOfDay(dayOfMark(from)) - REACH && x <= axis.xOfDay(dayOfMark(to)) + REACH;
  return [
    ...seasons.filter((season) => isInLanes && spans(season.start, season.end)).flatMap(describeSeason),
    ...events.filter((event) => spans(event.date_lower, event.date_upper)).map((event) => describeEvent(cube, event)),
  ];
}
