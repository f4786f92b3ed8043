// What the store holds of a rig: its modes over days or months, and its events.

import { Chart } from "./chart.js";
import { byId, element, fill, offer, setText } from "./dom.js";
import { eventItem, eventMark } from "./events.js";
import { request } from "./request.js";
import { dateAndTime, percent } from "./words.js";

const REFRESH = 60_000; // ms
const MARKED = ["change", "shift", "reset"];
const PALETTE = ["blue", "orange", "good", "purple", "bad", "teal", "warn", "muted"];
const MOST_NAMED = 16; // modes in a legend
const STRAY = 0.05; // a mode in a smaller share of the models is left out of the plot of all

const frequency = new Chart(byId("past-frequency"), "", 200, zoomTo);
const damping = new Chart(byId("past-damping"), "", 200, zoomTo);

let rig = null;
let zoom = null; // { from, to } in Unix time
let trends = null;
let marks = [];
let page = null; // { events, older }
let trail = []; // the `before` of each page of events that was turned to
let failure = "";
let loadedAt = -Infinity;
let chosenHertz = null;
let drawn = "";
let redraw;
const turns = { trends: 0, marks: 0, page: 0 }; // an answer that a later request has overtaken is dropped
let answers = 0;

export function wireHistory(onChange) {
  redraw = onChange;
  byId("past-range").addEventListener("change", () => zoomTo(null));
  byId("past-unzoom").addEventListener("click", () => zoomTo(null));
  byId("past-mode").addEventListener("input", ({ target }) => (chosenHertz = target.value === "all" ? null : middle(trends.modes[target.value].frequency)));
  byId("past-kind").addEventListener("change", () => turnTo([]));
  byId("past-older").addEventListener("click", () => page?.older && turnTo([...new Set([...trail, page.older])]));
  byId("past-newer").addEventListener("click", () => turnTo(trail.slice(0, -1)));
}

export function showHistory({ name, hasStore }) {
  byId("history").hidden = !hasStore;
  if (!hasStore) return;
  if (name !== rig) {
    [rig, trends, marks, page, chosenHertz] = [name, null, [], null, null];
    zoomTo(null);
  } else if (performance.now() - loadedAt > REFRESH && (!zoom || failure)) {
    load();
  }
  // The rest of the page is drawn several times a second, which would cut a drag short here.
  const state = JSON.stringify([rig, answers, chosenHertz, byId("history").clientWidth, document.documentElement.dataset.theme]);
  if (state === drawn) return;
  drawn = state;
  showTrends();
  showPage();
}

function zoomTo(span) {
  zoom = span && { from: span[0], to: span[1] };
  trail = [];
  byId("past-unzoom").hidden = !zoom;
  load();
}

function turnTo(pages) {
  trail = pages;
  byId("past-events").parentElement.scrollTop = 0;
  loadPage();
}

function load() {
  [loadedAt, failure] = [performance.now(), ""];
  ask("trends", "api/trends", {}, (answer) => (trends = answer));
  ask("marks", "api/events", { kind: MARKED }, ({ events }) => (marks = events.toReversed().map((event) => eventMark(event, event.wall))));
  loadPage();
}

function loadPage() {
  const kinds = byId("past-kind").value;
  ask("page", "api/events", { kind: kinds ? kinds.split(" ") : null, before: trail.at(-1) }, (answer) => (page = answer));
}

async function ask(what, path, query, take) {
  const turn = ++turns[what];
  try {
    const reply = await request(path, { query: { rig, ...(zoom ?? { last: byId("past-range").value || null }), ...query } });
    const answer = await reply.json();
    if (turn === turns[what]) take(answer);
  } catch ({ message }) {
    if (turn === turns[what]) failure = `The history cannot be read: ${message}.`;
  }
  answers++;
  redraw();
}

const known = (values) => values.filter((value) => value != null);

function middle(values) {
  const sorted = known(values).sort((a, b) => a - b);
  return sorted[sorted.length >> 1];
}

function showTrends() {
  const { span, wall = [], modes = [], whole = true } = trends ?? {};
  const usual = modes.map((mode) => middle(mode.frequency));
  const names = usual.map((hertz) => `${hertz.toPrecision(3)} Hz`);
  offer(byId("past-mode"), modes.length ? [["all", "All modes"], ...names.map((name, at) => [at, `${name} mode`])] : []);
  // Another span has other tracks, so the choice goes by frequency.
  const distances = usual.map((hertz) => Math.abs(hertz - chosenHertz));
  const chosen = chosenHertz === null ? -1 : distances.indexOf(Math.min(...distances));
  byId("past-mode").selectedIndex = chosen + 1;

  const frame = { span: span ?? undefined, marks, waiting: trends ? "No valid model with modes is stored for this time" : failure ? "" : "Reading the store" };
  const layout = { x: "local time", dates: true };
  if (chosen >= 0) {
    for (const [chart, key, y, scale] of [[frequency, "frequency", "frequency (Hz)", 1], [damping, "damping", "damping (%)", 100]]) {
      const mode = modes[chosen];
      const values = (sigmas) => mode[key].map((value, at) => (value == null ? null : scale * (value + sigmas * (mode[`${key}_std`][at] ?? 0))));
      const edge = { colour: "blue", width: 0 };
      const series = [{ label: `${names[chosen]}, ± two standard deviations`, colour: "blue", dots: true }, edge, edge];
      chart.draw({ ...layout, y, series, bands: [[2, 3]] }, ...withGaps(wall, [values(0), values(2), values(-2)], frame));
    }
  } else {
    const shown = modes.map((mode, at) => ({ ...mode, at })).filter((mode) => known(mode.frequency).length >= STRAY * wall.length);
    const series = shown.map(({ at }, index) => ({ label: shown.length > MOST_NAMED ? "" : names[at], colour: PALETTE[index % PALETTE.length], dots: true }));
    const changes = shown.map((mode) => mode.frequency.map((hertz) => (hertz == null ? null : percent(hertz / known(mode.frequency)[0] - 1))));
    frequency.draw({ ...layout, y: "change of frequency (%)", series }, ...withGaps(wall, changes, frame));
    damping.draw({ ...layout, y: "damping (%)", series }, ...withGaps(wall, shown.map((mode) => mode.damping.map(percent)), frame));
  }
  const extent = span ? `${dateAndTime(span[0])} to ${dateAndTime(span[1])}. Drag across a plot to zoom in.` : "";
  setText(byId("past-note"), failure || `${extent}${whole ? "" : " The search was cut short, so the gaps may hold more models."}`);
  byId("past-note").dataset.tone = failure ? "bad" : "idle";
}

/** The data and the frame of a plot whose lines break where nothing valid was stored for long. */
function withGaps(wall, columns, frame) {
  const steps = wall.slice(1).map((time, at) => time - wall[at]);
  const long = 5 * middle(steps);
  const broken = (values, filler) => values.flatMap((value, at) => (steps[at] > long ? [value, filler(at)] : [value]));
  return [[broken(wall, (at) => wall[at] + steps[at] / 2), ...columns.map((values) => broken(values, () => null))], frame];
}

function showPage() {
  const items = (page?.events ?? []).map((event) => eventItem(event, dateAndTime(event.wall)));
  fill(byId("past-events"), items.length || !page ? items : [element("li", { class: "note" }, "No such events are stored for this time.")]);
  // Not `disabled`, which would take the keyboard's focus away on the last page.
  byId("past-older").ariaDisabled = !page?.older;
  byId("past-newer").ariaDisabled = !trail.length;
}
