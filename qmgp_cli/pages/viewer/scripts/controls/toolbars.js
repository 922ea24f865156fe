// The buttons, boxes and menus, and the words between them.

import { ZOOM_STEP, chooseDate, choosePlace, togglePlaying, zoomCharts, zoomMaps } from "actions.js";
import { HAS_PAUSES } from "charts/axis.js";
import { saveCsv } from "controls/csv.js";
import { savePicture } from "controls/picture.js";
import { DOUBTED, REPLACED, cubes } from "data/cube.js";
import { zones } from "data/places.js";
import { IS_ONE_IMAGE, scene } from "data/scene.js";
import { byId, html } from "dom.js";
import { Projection } from "maps/projection.js";
import { state, update, watch } from "state.js";
import { LEVEL, describeShares } from "words.js";

const BUTTONS = {
  previous: () => chooseDate(state.date - 1),
  next: () => chooseDate(state.date + 1),
  play: togglePlaying,
  "maps-in": () => zoomMaps(ZOOM_STEP),
  "maps-out": () => zoomMaps(1 / ZOOM_STEP),
  "maps-all": () => zoomMaps(0),
  "charts-in": () => zoomCharts(ZOOM_STEP),
  "charts-out": () => zoomCharts(1 / ZOOM_STEP),
  "charts-all": () => zoomCharts(0),
  "save-csv": () => saveCsv(state),
  "save-png": () => savePicture(state),
};

export function setUpToolbars() {
  byId("facts").textContent = scene.facts.join(" · ");
  byId("date").style.minWidth = `${Math.max(...scene.dates.map((name) => name.length))}ch`;
  for (const span of document.querySelectorAll(".level")) span.textContent = LEVEL;
  for (const [id, action] of Object.entries(BUTTONS)) byId(id).addEventListener("click", action);
  document.querySelectorAll("input[type=checkbox]").forEach(bindCheckbox);
  document.querySelectorAll("[data-map]").forEach(bindTab);
  bindMenu("cube", cubes);
  bindMenu("sensor", [...scene.sensors, null]);
  bindZoneMenu();
  showNotices();
  watch(["cube", "seasons", "events", "sensor", "even"], showWhatApplies);
  watch(["cube", "sensor"], nameAxes);
  watch(["cube", "date"], showDate);
  watch(["playing"], ({ playing }) => (byId("play").textContent = playing ? "Pause" : "Play"));
}

function bindCheckbox(box) {
  box.addEventListener("change", () => update({ [box.id]: box.checked }));
  watch([box.id], () => (box.checked = state[box.id]));
}

function bindTab(tab) {
  tab.addEventListener("click", () => update({ map: tab.dataset.map }));
  watch(["map"], ({ map }) => tab.setAttribute("aria-pressed", map === tab.dataset.map));
}

function bindMenu(key, choices) {
  const menu = byId(key);
  menu.append(...choices.map((choice) => new Option(choice?.name ?? "none")));
  menu.addEventListener("change", () => update({ [key]: choices[menu.selectedIndex] }));
  watch([key], () => (menu.selectedIndex = choices.indexOf(state[key])));
}

/** It finds a zone by its name. Its first entry is only a prompt. */
function bindZoneMenu() {
  const menu = byId("find-zone");
  for (const zone of zones) menu.add(new Option(zone.id));
  menu.addEventListener("change", () => {
    const zone = zones[menu.selectedIndex - 1];
    if (!zone) return;
    choosePlace(zone);
    if (zone.centre) update({ camera: new Projection(state.camera).revealing(zone.centre) });
  });
  watch(["places"], ({ places }) => (menu.selectedIndex = zones.indexOf(places.at(-1)) + 1));
}

/** Where room is short they fold into one line, which begins with the first. */
function showNotices() {
  const { notices } = scene;
  const box = byId("notices");
  box.hidden = !notices.length;
  box.open = !getComputedStyle(box).getPropertyValue("--folded");
  box.firstElementChild.textContent = notices.length > 1 ? `${notices.length} notes. ${notices[0]}` : notices[0];
  // An option such as --clean must not break at its dashes.
  const partsOf = (notice) => notice.split(/(--[\w-]+)/).map((part, index) => (index % 2 ? html("code", {}, part) : part));
  box.append(...notices.map((notice) => html("p", {}, partsOf(notice))));
}

/** An element's `data-for` says what the run must have for it to be of use. */
function showWhatApplies({ cube, seasons, events, sensor, even }) {
  const has = {
    series: !IS_ONE_IMAGE,
    variables: cubes.length > 1,
    zones: zones.length > 0,
    sensors: scene.sensors.length > 0,
    seasons: "seasons" in cube,
    events: "events" in cube,
    "shown-pauses": even && HAS_PAUSES,
    "shown-sensor": sensor,
    "shown-seasons": seasons && "seasons" in cube,
    "shown-events": events && "events" in cube,
    doubted: cube.has(DOUBTED),
    replaced: cube.has(REPLACED),
    spoilt: cube.has(DOUBTED) || cube.has(REPLACED),
  };
  for (const element of document.querySelectorAll("[data-for]")) {
    element.toggleAttribute("hidden", !has[element.dataset.for]);
  }
}

function nameAxes({ cube, sensor }) {
  const titleOf = ({ name, units }) => (units ? `${name} (${units})` : name);
  byId("quantity").textContent = titleOf(cube);
  if (sensor) byId("sensor-name").textContent = `${titleOf(sensor)}, on the right`;
}

function showDate({ cube, date }) {
  byId("date").textContent = scene.dates[date];
  byId("shares").textContent = describeShares(cube, date);
}
