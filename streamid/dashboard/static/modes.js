// The table of modes: both estimators side by side, with the truth where it is known.

import { byId, element, fill, setText } from "./dom.js";
import { ESTIMATORS } from "./store.js";
import { fixed, percent, plusMinus, short } from "./words.js";

const NEAR = 0.05; // an estimate further than this share from a true frequency gets a row of its own

/** One row per mode id, lowest first. Each true mode joins the nearest row that is free, or has its own. */
export function modeRows({ models, truth }) {
  const rowOf = new Map();
  for (const estimator of ESTIMATORS) {
    for (const mode of models[estimator]?.modes ?? []) {
      rowOf.set(mode.id, { id: mode.id, frequency: mode.frequency, ...rowOf.get(mode.id), [estimator]: mode });
    }
  }
  const rows = [...rowOf.values()];
  const unmatched = new Set(truth);
  const pairs = rows.flatMap((row) => [...unmatched].map((mode) => [Math.abs(row.frequency / mode[0] - 1), row, mode]));
  for (const [distance, row, mode] of pairs.sort((a, b) => a[0] - b[0])) {
    if (distance < NEAR && !row.truth && unmatched.delete(mode)) row.truth = mode;
  }
  for (const mode of unmatched) rows.push({ frequency: mode[0], truth: mode });
  return rows.sort((a, b) => a.frequency - b.frequency);
}

/** A click on a row chooses its mode for the plots. */
export function wireModes(redraw) {
  byId("modes").addEventListener("click", ({ target }) => {
    const row = target.closest("[data-id]");
    if (!row) return;
    byId("mode").value = row.dataset.id;
    redraw();
  });
}

export function showModes({ gain, models, model }, rows, chosen) {
  showTable(rows, chosen);
  const held = gain?.status === "held";
  showAside(byId("held-modes"), held && `Held gain, version ${gain.version}: ${listed(gain.modes) || "no modes"}`);
  const doubtful = listed((models.okid ?? model)?.doubtful);
  showAside(byId("doubtful"), doubtful && `Doubtful poles, which may not be modes: ${doubtful}`);
}

function listed(modes) {
  const words = ({ frequency, damping }) => `${short(frequency, 4)}\u00a0Hz\u00a0(${short(percent(damping), 2)}\u00a0%)`;
  return (modes ?? []).map(words).join(", ");
}

function showAside(node, text) {
  setText(node, text || "");
  node.hidden = !text;
}

function showTable(rows, chosen) {
  const quality = (row) => row.okid?.quality ?? row.gif?.quality;
  const rated = rows.some((row) => quality(row) != null);
  const withTruth = rows.some((row) => row.truth);
  const sources = ["OKID", "GIF", ...(withTruth ? ["true"] : [])];
  const line = (tag, texts, attributes) => element("tr", attributes, ...texts.map((text) => element(tag, {}, text)));
  const titles = ["Frequency (Hz)", "Damping (%)"].map((title) => element("th", { colspan: sources.length }, title));
  if (rated) titles.push(element("th", { rowspan: 2, title: "How far to trust the mode, from 0 to 1" }, "Quality"));
  const body = rows.map((row) => {
    const found = ESTIMATORS.map((estimator) => row[estimator]);
    const hertz = found.map((mode) => plusMinus(mode?.frequency, mode?.frequency_std));
    const damping = found.map((mode) => plusMinus(percent(mode?.damping), percent(mode?.damping_std)));
    if (withTruth) {
      hertz.push(fixed(row.truth?.[0], 3));
      damping.push(fixed(percent(row.truth?.[1]), 2));
    }
    const cells = [...hertz, ...damping, ...(rated ? [fixed(quality(row), 2)] : [])];
    return line("td", cells, { class: row === chosen ? "chosen" : "", ...(row.id !== undefined && { "data-id": row.id }) });
  });
  const none = element("tr", {}, element("td", { colspan: 4, class: "note" }, "No modes found yet."));
  fill(byId("modes"), [
    element("thead", {}, element("tr", {}, ...titles), line("th", [...sources, ...sources])),
    element("tbody", {}, ...(body.length ? body : [none])),
  ]);
}
