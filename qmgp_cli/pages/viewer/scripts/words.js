// Readings, seasons and events in words.

import { dateOfMark } from "data/calendar.js";
import { DOUBTED, FILLED, OBSERVED, REPLACED, STATUS_NAMES } from "data/cube.js";
import { scene } from "data/scene.js";

export const LEVEL = `${+(100 * scene.level).toFixed(4)}%`;

function percent(share) {
  return share > 0 && share < 0.005 ? "under 1%" : `${Math.round(100 * share)}%`;
}

/** The letter by which the maps, the chart and the list know the place at this index. */
export function letterOf(index) {
  return String.fromCharCode("A".charCodeAt(0) + index);
}

export function withUnits(text, { units }) {
  return units ? `${text} ${units}` : text;
}

export function describeDegrees([longitude, latitude]) {
  const unsigned = (text, hemispheres) => `${text.replace("-", "")}° ${hemispheres[+text.startsWith("-")]}`;
  return `${unsigned(latitude, "NS")}, ${unsigned(longitude, "EW")}`;
}

/** How much of the scene has each status on a date. */
export function describeShares(cube, date) {
  const statuses = [OBSERVED, DOUBTED, REPLACED, FILLED].filter((status) => cube.share(date, status));
  return statuses.map((status) => `${percent(cube.share(date, status))} ${STATUS_NAMES[status]}`).join(" · ");
}

export function describeReading(cube, reading) {
  if (!reading) return "masked";
  const { status, value, lower, upper, width, input, cloudPercent, observedPercent } = reading;
  const interval = Number.isNaN(width) ? "" : ` (${cube.format(lower)} to ${cube.format(upper)})`;
  const cloud = `${cloudPercent}% likely cloud`;
  const origin = {
    [OBSERVED]: "observed",
    [DOUBTED]: `observed, but ${cloud}`,
    [FILLED]: "filled",
    [REPLACED]: `in place of ${cube.format(input)}, ${cloud}`,
  };
  return `${cube.format(value)}${interval}, ${origin[status] ?? `${observedPercent}% observed`}`;
}

function describeTime(mark, name) {
  const [time, lower, upper] = ["", "_lower", "_upper"].map((end) => dateOfMark(mark[name + end]));
  return `${time} (${lower} to ${upper})`;
}

export function describeSeason(season) {
  return [
    `Season starts ${describeTime(season, "start")}`,
    `peaks ${dateOfMark(season.peak)}, ends ${describeTime(season, "end")}`,
  ];
}

export function describeEvent(cube, event) {
  return `Drop of ${cube.format(event.size)} on ${describeTime(event, "date")}, ${event.percent}% likely`;
}
