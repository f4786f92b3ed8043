// The chosen mode's shape: a bar for each channel, or the structure in motion where its sensors have positions.

import { byId, element, fill, graphic, offer, setText } from "./dom.js";
import { Figure } from "./figure.js";

let figure;

export function wireShape() {
  figure = new Figure(byId("figure"));
}

export function showShape({ models, model }, row, stale) {
  const estimator = row?.okid ? "okid" : "gif";
  const { outputs = [], unused = [], geometry } = models[estimator] ?? model ?? {};
  const shape = row?.[estimator]?.shape ?? [];
  const readings = normalised(outputs.flatMap((name, at) => (shape[at] && !unused.includes(name) ? [[name, ...shape[at]]] : [])));
  const positions = new Map(Object.entries(geometry?.positions ?? {}));
  const placed = readings.filter(({ name }) => positions.has(name));
  const views = placed.length ? [["moving", "In motion"], ["channels", "By channel"]] : [];
  const moving = offer(byId("shape-view"), views) === 0 && placed.length > 0;

  byId("figure").toggleAttribute("hidden", !moving);
  byId("bars").hidden = moving;
  figure.show(moving ? placed.map((reading) => ({ ...reading, ...positions.get(reading.name) })) : [], geometry?.supports ?? [], !stale);
  fill(byId("bars"), readings.map(bar));
  const unplaced = readings.filter(({ name }) => !positions.has(name)).map(({ name }) => name);
  const how = moving ? "slowed and enlarged; drag to turn" : "size and phase, with 1 for the largest";
  const lacking = geometry && unplaced.length ? ` No position for ${unplaced.join(", ")}.` : "";
  setText(byId("shape-note"), readings.length ? `${row.frequency.toPrecision(3)} Hz, ${how}.${lacking}` : "Waiting for a first mode");
}

/** Phases count from the first large channel: the largest may change places with each model, and flip the shape. */
function normalised(entries) {
  const polar = entries.map(([name, re, im]) => ({ name, size: Math.hypot(re, im), phase: Math.atan2(im, re) }));
  const largest = Math.max(...polar.map(({ size }) => size)) || 1;
  const origin = polar.find(({ size }) => size > 0.4 * largest)?.phase ?? 0;
  return polar.map(({ name, size, phase }) => ({ name, size: size / largest, phase: phase - origin }));
}

function bar({ name, size, phase }) {
  const inStep = size * Math.cos(phase);
  const degrees = Math.round((Math.atan2(Math.sin(phase), Math.cos(phase)) * 180) / Math.PI);
  return element(
    "li",
    {},
    element("span", { title: name }, name),
    graphic(
      "svg",
      { viewBox: "-1 0 2 1", preserveAspectRatio: "none", "aria-hidden": true },
      graphic("rect", { x: Math.min(inStep, 0).toFixed(3), width: Math.abs(inStep).toFixed(3), y: 0.15, height: 0.7 }),
      graphic("path", { d: "M0 0V1" }),
    ),
    element("span", {}, size.toFixed(2)),
    element("span", { class: "note" }, `${degrees === -180 ? 180 : degrees}°`),
  );
}
