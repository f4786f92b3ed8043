// A rig's verdict, headline figures and sensor health.

import { byId, element, fill, setText } from "./dom.js";
import { conditions, count, fixed, hasStopped, moment, ofInputs, percent, short, UNKNOWN, verdict } from "./words.js";

const LEAST_WHITENESS = 0.7; // as in the report; white errors give about 0.95

const FIGURES = [
  ["Fit", "Held-out output variance that a free simulation explains", (m) => ofInputs(m, m.fit, 1, " %")],
  ["Uncertainty", "Expected error of the response, as a share of its power", (m) => ofInputs(m, m.uncertainty, 2, " %")],
  ["trace(P)", "The GIF's parameter covariance, in normalised units", (m) => short(m.trace_p, 4)],
  ["Innovation", "Normalised innovation power: 1 when the model is right", (m) => fixed(m.innovation, 2)],
  ["Whiteness", "Residual autocorrelations inside their 95 % bounds", (m) => fixed(percent(m.whiteness), 0, " %")],
  ["Excitation", "Share of the spectrum that the inputs fill", (m) => ofInputs(m, percent(m.excitation), 0, " %")],
  ["Stream time", "Time of the last sample", (m) => moment(m.t)],
  ["Lost samples", "Rows that never came, or were dropped", (m) => count(m.lost)],
  ["Dropped", "Rows that came, but were dropped under overload", (m) => count(m.dropped)],
  ["Rejected", "Messages that were refused", (m) => count(m.rejected)],
  ["Lag", "Stream time since the samples of the last refresh", (m) => fixed(m.lag, 1, " s")],
  ["Gain version", "The version of the gain that controllers are given", (_, gain) => String(gain?.version ?? UNKNOWN)],
];

export function showStatus({ name, metrics, gain }, stale) {
  const { label, tone, reason, detail } = verdict(metrics);
  byId("verdict").dataset.tone = tone;
  setText(byId("name"), name);
  setText(byId("status"), stale ? "Unknown" : label);
  setText(byId("reason"), stale ? `Last known status: ${label.toLowerCase()}` : reason);
  setText(byId("detail"), stale ? "" : detail);
  const coloured = (metrics.whiteness ?? 1) < LEAST_WHITENESS ? [{ words: "The prediction errors are far from white", tone: "warn" }] : [];
  fill(byId("conditions"), [...conditions(metrics), ...coloured].map(({ words, tone }) => element("li", { class: "badge", "data-tone": tone }, words)));
  if (!byId("figures").children.length) {
    const cell = ([title, hint]) => element("div", { title: hint }, element("dt", {}, title), element("dd", { "data-figure": title }));
    fill(byId("figures"), FIGURES.map(cell));
  }
  byId("figures").querySelectorAll("dd").forEach((value, index) => setText(value, FIGURES[index][2](metrics, gain)));
}

export function showSensors({ metrics, model }, stale) {
  // Only samples can vouch for a channel.
  const doubt = stale || !metrics.status || metrics.status === "unknown" ? "no word from the rig" : hasStopped(metrics) ? "samples have stopped" : null;
  const failed = new Map(Object.entries(metrics.failed ?? {}));
  const names = [...new Set([...failed.keys(), ...(model?.outputs ?? []), ...(model?.inputs ?? [])])];
  const unused = model?.unused ?? [];
  const faults = (name) => [failed.get(name), unused.includes(name) && "unused, the model goes on without it"].filter(Boolean);
  const isSound = (name) => !failed.has(name) && !unused.includes(name);
  const chip = (name) =>
    isSound(name)
      ? element("li", { class: "badge", "data-tone": doubt ? "idle" : "good" }, `${doubt ? "?" : "✓"} ${name}`)
      : element("li", { class: "badge", "data-tone": failed.has(name) ? "bad" : "warn" }, `✕ ${name}: ${faults(name).join("; ")}`);
  fill(byId("sensors"), names.map(chip));
  const tally = model ? `${names.filter(isSound).length} of ${names.length} channels sound` : "waiting for a first model";
  setText(byId("health"), doubt ? `unknown: ${doubt}` : tally);
}
