// All rigs at a glance, those in trouble first.

import { byId, element, fill, setText } from "./dom.js";
import { conditions, count, fixed, ofInputs, short, verdict } from "./words.js";

const URGENCY = ["bad", "warn", "idle", "good"];
const byName = new Intl.Collator("en", { numeric: true }).compare;
const tiles = new Map(); // links are kept between updates: one replaced under the pointer would lose its click

const urgency = ({ tone, standing }) => Math.min(...[{ tone }, ...standing].map((each) => URGENCY.indexOf(each.tone)));

/** What a tile says of a rig's state, and the protocol's codes for it. */
const searchable = ({ name, label, reason, standing, metrics }) =>
  [name, label, reason, ...standing.map(({ words }) => words), metrics.reason, ...(metrics.holds ?? [])].join(" ").toLowerCase();

export function showOverview({ rigs }, stale) {
  const all = [...rigs].map(([name, { metrics }]) => ({ name, metrics, ...verdict(metrics), standing: conditions(metrics) }));
  all.sort((a, b) => urgency(a) - urgency(b) || byName(a.name, b.name));
  const wanted = byId("filter").value.toLowerCase().split(/\s+/);
  const shown = all.filter((rig) => wanted.every((word) => searchable(rig).includes(word)));

  const tally = new Map();
  for (const { label } of all) tally.set(label, (tally.get(label) ?? 0) + 1);
  setText(byId("tally"), stale ? "" : [...tally].map(([label, number]) => `${number} ${label.toLowerCase()}`).join(" · "));
  setText(byId("no-rigs"), shown.length ? "" : all.length ? "No rig matches." : "No rig has sent samples yet.");

  for (const name of tiles.keys()) if (!rigs.has(name)) tiles.delete(name);
  const links = shown.map((rig) => tile(rig, stale));
  const list = byId("rigs");
  if (links.length !== list.children.length || links.some((link, index) => link !== list.children[index])) {
    const focused = document.activeElement;
    list.replaceChildren(...links);
    if (links.includes(focused)) focused.focus({ preventScroll: true });
  }
}

function tile({ name, metrics, label, tone, reason, standing }, stale) {
  if (!tiles.has(name)) tiles.set(name, element("a", { class: "tile", href: `#${new URLSearchParams({ rig: name })}` }));
  const link = tiles.get(name);
  link.dataset.tone = tone;
  fill(link, [
    element("div", { class: "head" }, element("strong", {}, name), element("span", { class: "badge" }, stale ? "Unknown" : label)),
    element("p", {}, stale ? `Last known status: ${label.toLowerCase()}` : reason),
    ...standing.map(({ words, tone }) => element("p", { class: "condition", "data-tone": tone }, words)),
    element("p", { class: "note" }, `fit ${ofInputs(metrics, metrics.fit, 1, " %")} · trace(P) ${short(metrics.trace_p, 3)}`),
    element("p", { class: "note" }, `${count(metrics.lost)} samples lost · lag ${fixed(metrics.lag, 1, " s")}`),
  ]);
  return link;
}
