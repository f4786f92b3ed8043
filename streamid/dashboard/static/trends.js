// The plots against time.

import uPlot from "./uplot/uPlot.esm.js";
import { Chart } from "./chart.js";
import { byId, offer, setText } from "./dom.js";
import { eventMarks } from "./events.js";
import { ESTIMATORS } from "./store.js";
import { isTimeOfDay } from "./words.js";

const COLOURS = { okid: "blue", gif: "orange" };
const KIN = 0.2; // a vanished mode within this share of the chosen frequency is drawn as its past

const trace = new Chart(byId("trace"), "Waiting for the GIF to start");
const fit = new Chart(byId("fit"), "Waiting for a first model", 150);
const lag = new Chart(byId("lag"), "Waiting for a first model", 150);
const frequency = new Chart(byId("frequency"), "Waiting for a first mode");
const damping = new Chart(byId("damping"), "Waiting for a first mode");
let lastChosen = null;

export function showMetricTrends(store) {
  const { x, ...frame } = timeAxis(store);
  const column = (key) => store.trend.map((point) => point[key] ?? null);
  const t = column("t");
  const positive = column("trace_p").map((value) => (value > 0 ? value : null));
  trace.draw({ x, y: "trace(P) (normalised)", log: true, series: [{ label: "GIF", colour: "orange" }] }, [t, positive], frame);
  const simulation = store.metrics.output_only ? "" : "free simulation";
  const fits = [{ label: simulation, colour: "blue" }, { label: "one step ahead", colour: "good" }];
  fit.draw({ x, y: "fit (%)", series: fits }, [t, column("fit"), column("prediction")], frame);
  lag.draw({ x, y: "lag (s)", series: [{ label: "lag", colour: "blue", width: 1 }] }, [t, column("lag")], frame);
}

/** Plots the mode that the user chose, or all of `rows`. Returns the chosen row, if it is one. */
export function showModeTrends(store, rows) {
  const found = rows.filter((row) => row.id !== undefined);
  const chosen = chooseMode(found);
  setText(byId("damping-note"), chosen ? "± two standard deviations" : "");
  const { x, ...frame } = timeAxis(store);
  const present = new Set(found.map((row) => row.id));
  for (const [chart, key, y, scale] of [[frequency, "frequency", "frequency (Hz)", 1], [damping, "damping", "damping (%)", 100]]) {
    const layout = { x, y, series: [], bands: [] };
    const tables = ESTIMATORS.map((estimator) => {
      const track = store.tracks[estimator];
      const colour = COLOURS[estimator];
      const columns = [track.map((point) => point.t)];
      (chosen ? [chosen] : found).forEach((row, index) => {
        const past = track.map((point) => ancestor(row, point.modes, present));
        const values = (sigmas) => past.map((mode) => (mode ? scale * (mode[key] + sigmas * (mode[`${key}_std`] ?? 0)) : null));
        columns.push(values(0));
        layout.series.push({ label: index ? "" : estimator.toUpperCase(), colour });
        if (!chosen) return;
        columns.push(values(2), values(-2));
        const last = layout.series.push({ colour, width: 0 }, { colour, width: 0 });
        layout.bands.push([last - 1, last]);
      });
      return columns;
    });
    chart.draw(layout, uPlot.join(tables), frame);
  }
  return chosen;
}

/** When the chosen mode goes, as after damage, the choice passes to the nearest one. */
function chooseMode(rows) {
  const select = byId("mode");
  const gone = lastChosen && select.value === String(lastChosen.id) && !rows.some((row) => row.id === lastChosen.id);
  const choices = rows.map((row) => [row.id, `${row.frequency.toPrecision(3)} Hz mode`]);
  offer(select, rows.length ? [...choices, ["all", "All modes"]] : []);
  if (gone && rows.length) select.value = nearest(rows, lastChosen.frequency).id;
  lastChosen = rows[select.selectedIndex];
  return lastChosen;
}

function ancestor(row, modes, present) {
  const same = modes.find((mode) => mode.id === row.id);
  if (same) return same;
  const kin = modes.filter((mode) => !present.has(mode.id) && Math.abs(mode.frequency / row.frequency - 1) < KIN);
  return nearest(kin, row.frequency);
}

const nearest = (modes, hertz) => modes.toSorted((a, b) => Math.abs(a.frequency - hertz) - Math.abs(b.frequency - hertz))[0];

function timeAxis(store) {
  const first = store.trend[0]?.t ?? 0;
  const last = Math.max(store.trend.at(-1)?.t ?? 0, first + 1);
  return { x: isTimeOfDay(last) ? "sender's clock (h:min:s)" : "stream time (s)", span: [first, last], marks: eventMarks(store) };
}
