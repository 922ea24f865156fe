// The run's calendar, which need not be the browser's.

import { scene } from "data/scene.js";
import { indexAt } from "maths.js";

const MONTH_NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/** Every month of the run's years: the `day` on which it starts, its `year`, and its `number` from 0. */
export const months = (scene.calendar?.monthStarts ?? []).map((day, index) => ({
  day,
  year: scene.calendar.year + Math.floor(index / 12),
  number: index % 12,
  name: MONTH_NAMES[index % 12],
}));

/** A season's or an event's time counts whole days from the first month. This is it as the images' days count. */
export function dayOfMark(time) {
  return months[0].day + time;
}

/** The same as an ISO date. */
export function dateOfMark(time) {
  const noon = dayOfMark(time) + 0.5;
  const month = months[Math.max(Math.floor(indexAt(scene.calendar.monthStarts, noon)), 0)];
  const twoDigits = (number) => `${number}`.padStart(2, "0");
  return `${month.year}-${twoDigits(month.number + 1)}-${twoDigits(Math.ceil(noon - month.day))}`;
}
