// All rigs at a glance, those in trouble first.

import { byId, element, fill, setText } from "./dom.js";
import { count, fixed, short, unusedText, verdict } from "./words.js";

const URGENCY = ["bad", "warn", "idle", "good"];
const byName = new Intl.Collator("en", { numeric: true }).compare;
const tiles = new Map(); // links are kept between updates: one replaced under the pointer would lose its click

export function showOverview({ rigs }, stale) {
  const all = [...rigs].map(([name, { metrics }]) => ({ name, metrics: metrics ?? {}, ...verdict(metrics ?? {}) }));
  all.sort((a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone) || byName(a.name, b.name));
  const wanted = byId("filter").value.trim().toLowerCase();
  const shown = all.filter(({ name, label }) => `${name} ${label}`.toLowerCase().includes(wanted));

  const tally = new Map();
  for (const { label } of all) tally.set(label, (tally.get(label) ?? 0) + 1);
  setText(byId("tally"), stale ? "" : [...tally].map(([label, number]) => `${number} ${label.toLowerCase()}`).join(" · "));
  setText(byId("no-rigs"), shown.length ? "" : all.length ? "No rig matches." : "No rig has sent samples yet.");

  for (const name of tiles.keys()) if (!rigs.has(name)) tiles.delete(name);
  const links = shown.map((rig) => tile(rig, stale));
  const list = byId("rigs");
  if (links.length !== list.children.length || links.some((link, index) => link !== list.children[index])) {
    list.replaceChildren(...links);
  }
}

function tile({ name, metrics, label, tone, reason }, stale) {
  if (!tiles.has(name)) tiles.set(name, element("a", { class: "tile", href: `#${new URLSearchParams({ rig: name })}` }));
  const link = tiles.get(name);
  link.dataset.tone = tone;
  fill(link, [
    element("div", { class: "head" }, element("strong", {}, name), element("span", { class: "badge" }, stale ? "Unknown" : label)),
    element("p", {}, stale ? `Last known status: ${label.toLowerCase()}` : reason),
    ...(unusedText(metrics) ? [element("p", {}, unusedText(metrics))] : []),
    element("p", { class: "note" }, `fit ${fixed(metrics.fit, 1, " %")} · trace(P) ${short(metrics.trace_p, 3)}`),
    element("p", { class: "note" }, `${count(metrics.lost)} samples lost · lag ${fixed(metrics.lag, 1, " s")}`),
  ]);
  return link;
}
