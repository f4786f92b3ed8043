// The frequency response of the gain and of each estimator; for a rig without inputs, their output spectra.

import { Chart } from "./chart.js";
import { byId, offer, offerNames, setText } from "./dom.js";
import { noiseDensity, radius, response } from "./transfer.js";
import { short, UNUSED, unitOf } from "./words.js";

const POINTS = 400;
const FAR = 1e12; // times the response: off any chart
const SERIES = [
  { label: "OKID", colour: "blue", width: 3 },
  { label: "GIF", colour: "orange" },
  { label: "published gain", colour: "text", dash: true, width: 0.75 },
];
const EDGE = { colour: "blue", width: 0, auto: false };
const BOUND = { bands: [[SERIES.length + 1, SERIES.length + 2]], tint: "44" };
const x = "frequency (Hz)";

const magnitude = new Chart(byId("magnitude"), "Waiting for a first model", 220);
const phase = new Chart(byId("phase"), "", 145);
const coherence = new Chart(byId("coherence"), "", 110);

const degrees = (radians) => (radians * 180) / Math.PI;
const positive = (value) => (value > 0 && value < Infinity ? value : null);

export function showResponse({ model, models, gain }) {
  const { inputs = [], outputs = [], band, bound } = model ?? {};
  const lacks = (each, name) => Boolean(each?.unused?.includes(name));
  const input = offerNames(byId("input"), inputs);
  const output = offer(byId("output"), outputs.map((name) => [name, lacks(model, name) ? `${name} (unused)` : name]));
  const outputOnly = Boolean(model) && inputs.length === 0;
  const unused = lacks(model, outputs[output]);
  const shown = [models.okid, models.gif, gain].map((each) => (lacks(each, outputs[output]) ? null : each));
  const logX = Boolean(model) && !outputOnly && !unused && isSlow(model, output, input);
  const hertz = model ? grid(model, [model, ...shown], logX) : [];
  const curves = (value) => shown.map((each) => hertz.map((f) => (each ? value(each, f) : null)));
  const unit = unitOf(model, outputs[output]) ?? "output unit";
  const frame = { within: band, waiting: unused ? UNUSED : undefined, span: model && [hertz[0], hertz.at(-1)] };
  const bounded = Boolean(bound) && !outputOnly && !unused;

  setText(byId("response-title"), outputOnly ? "Output spectrum" : "Frequency response");
  setText(byId("response-note"), unused ? "" : caption(band, bounded, model === gain));
  phase.box.hidden = outputOnly;
  coherence.box.hidden = !bounded;
  if (outputOnly) {
    const density = curves((each, f) => positive(noiseDensity(each, output, f)));
    magnitude.draw({ x, y: `density ((${unit})² / Hz)`, log: true, series: SERIES }, [hertz, ...density], frame);
    return;
  }
  const responses = curves((each, f) => response(each, output, input, f));
  const parts = (part) => responses.map((values) => values.map((value) => value && part(...value)));
  const discs = hertz.map((f, at) => (bounded ? disc(responses[shown.indexOf(model)][at], radius(bound, output, input, f), f, band) : null));
  const edges = (key) => [0, 1].map((side) => discs.map((each) => each?.[key][side] ?? null));
  const y = `|H| (${unit} / ${unitOf(model, inputs[input]) ?? "input unit"})`;
  magnitude.draw(
    { x, y, logX, log: true, series: [...SERIES, EDGE, EDGE], ...BOUND },
    [hertz, ...parts((re, im) => positive(Math.hypot(re, im))), ...edges("sizes")],
    frame,
  );
  phase.draw(
    { x, y: "phase (°)", logX, ticks: [-180, -90, 0, 90, 180], series: [...SERIES.map(({ label, ...style }) => style), EDGE, EDGE], ...BOUND },
    [hertz, ...parts((re, im) => (positive(Math.hypot(re, im)) ? degrees(Math.atan2(im, re)) : null)), ...edges("angles")],
    { ...frame, waiting: "" },
  );
  if (bounded) {
    const points = bound.hertz.map((f, at) => [f, bound.coherence[at][output]]).filter(([f]) => f > 0);
    const layout = { x, y: "coherence", logX, ticks: [0, 0.5, 1], series: [{ colour: "good" }] };
    coherence.draw(layout, [0, 1].map((column) => points.map((point) => point[column])), frame);
  }
}

/** The largest and least size and phase within `reach` of a response. An unknown reach fills the chart, inside the band. */
function disc([re, im], reach, hertz, band) {
  const [size, angle] = [Math.hypot(re, im), degrees(Math.atan2(im, re))];
  if (!positive(size) || (reach === Infinity && band && (hertz < band[0] || hertz > band[1]))) return null;
  const swing = reach < size ? degrees(Math.asin(reach / size)) : 360;
  return { sizes: [Math.min(size + reach, size * FAR), Math.max(size - reach, size / FAR)], angles: [angle + swing, angle - swing] };
}

function caption(band, bounded, ofGain) {
  const tinted = `The true response lies in the blue area about the ${ofGain ? "gain" : "model"} at 95 % of frequencies or more.`;
  const shaded = band && `Grey is outside the band that was fitted, ${short(band[0], 3)} to ${short(band[1], 3)} Hz.`;
  return [bounded && tinted, shaded].filter(Boolean).join(" ");
}

/** Whether much happens far below any mode, as for a lag, an integrator or a free mass. That needs a log axis. */
function isSlow(model, output, input) {
  const [lowest] = model.modes.map((mode) => mode.frequency).sort((a, b) => a - b);
  const sizeAt = (share) => Math.hypot(...response(model, output, input, share * lowest));
  return lowest === undefined || sizeAt(0.02) > 5 * sizeAt(0.2);
}

/** Steps up to a little past the last mode and the band, and finer ones across each peak, which they would step over. */
function grid({ dt, band, bound }, models, log) {
  const modes = models.flatMap((model) => model?.modes ?? []);
  const edge = band && band[1] < 0.45 / dt ? (log ? 3 : 1.25) * band[1] : 0;
  const top = Math.min(0.5 / dt, Math.max(edge, ...modes.map((mode) => 1.5 * mode.frequency)) || Infinity);
  const bottom = log ? Math.min((band?.[0] || top / 500) / 2, top / 100) : top / POINTS;
  const step = (share) => (log ? bottom * (top / bottom) ** share : bottom + (top - bottom) * share);
  const steps = Array.from({ length: POINTS - 1 }, (_, index) => step(index / (POINTS - 1)));
  const peaks = modes.flatMap((mode) => [-2, -1, 0, 1, 2].map((side) => mode.frequency * (1 + side * mode.damping)));
  const all = new Set([...steps, top, ...peaks, ...(band ?? []), ...(bound?.hertz ?? [])]);
  return [...all].filter((f) => f >= bottom && f <= top).sort((a, b) => a - b);
}
