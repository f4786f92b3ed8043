// The demo's damper: its certificate, and what it does to the response.

import { Chart } from "./chart.js";
import { byId, setText } from "./dom.js";
import { eventMarks } from "./events.js";
import { fixed, short } from "./words.js";

const STATES = {
  certified: ["Certified", "good"],
  unproven: ["Not certified", "warn"],
  fallback: ["No law", "idle"],
  off: ["Off", "idle"],
};

const chart = new Chart(byId("damper-response"), "Waiting for samples", 130);

export function showDamper(store, stale) {
  const { damper } = store;
  byId("damper").hidden = !damper;
  if (!damper) return;
  const { state, detail, margin, frequency, undamped, response, history } = damper;
  const [label, tone] = STATES[state];
  byId("damper").dataset.tone = tone;
  setText(byId("damper-state"), stale ? "Unknown" : label);
  setText(byId("damper-detail"), stale ? "" : detail);
  setText(byId("damper-margin"), fixed(margin, 2));
  setText(byId("damper-frequency"), fixed(frequency, 2, " Hz"));
  setText(byId("damper-share"), fixed(undamped ? (100 * response) / undamped : null, 0, " %"));
  const series = [{ label: "outputs", colour: "blue" }, { label: `before the damper: ${short(undamped, 3)}`, colour: "muted", dash: true }];
  const columns = [history.map(([t]) => t), history.map(([, rms]) => rms), history.map(() => undamped)];
  chart.draw({ x: "stream time (s)", y: "RMS response", series }, columns, { marks: eventMarks(store) });
}
