// The frequency response of the gain and of each estimator; for a rig without inputs, their output spectra.

import { Chart } from "./chart.js";
import { byId, offerNames, setText } from "./dom.js";
import { noiseDensity, response } from "./transfer.js";
import { unitOf } from "./words.js";

const POINTS = 400;
const SERIES = [
  { label: "OKID", colour: "blue", width: 3 },
  { label: "GIF", colour: "orange" },
  { label: "published gain", colour: "text", dash: true, width: 0.75 },
];
const x = "frequency (Hz)";

const magnitude = new Chart(byId("magnitude"), "Waiting for a first model", 220);
const phase = new Chart(byId("phase"), "", 145);

export function showResponse({ model, models, gain }) {
  const { inputs = [], outputs = [] } = model ?? {};
  const input = offerNames(byId("input"), inputs);
  const output = offerNames(byId("output"), outputs);
  const outputOnly = Boolean(model) && inputs.length === 0;
  const shown = [models.okid, models.gif, gain];
  const hertz = model ? grid(model.dt, shown) : [];
  const curves = (value) => [hertz, ...shown.map((each) => hertz.map((f) => (each ? value(each, f) : null)))];
  const unit = unitOf(model, outputs[output]) ?? "output unit";

  setText(byId("response-title"), outputOnly ? "Output spectrum" : "Frequency response");
  phase.box.hidden = outputOnly;
  if (outputOnly) {
    const density = curves((each, f) => noiseDensity(each, output, f) || null);
    magnitude.draw({ x, y: `density ((${unit})² / Hz)`, log: true, series: SERIES }, density);
    return;
  }
  const [, ...responses] = curves((each, f) => response(each, output, input, f));
  const parts = (part) => [hertz, ...responses.map((values) => values.map((value) => value && part(...value)))];
  const y = `|H| (${unit} / ${unitOf(model, inputs[input]) ?? "input unit"})`;
  magnitude.draw({ x, y, log: true, series: SERIES }, parts((re, im) => Math.hypot(re, im) || null));
  phase.draw(
    { x, y: "phase (°)", ticks: [-180, -90, 0, 90, 180], series: SERIES.map(({ label, ...style }) => style) },
    parts((re, im) => (Math.atan2(im, re) * 180) / Math.PI),
  );
}

/** Even steps up to a little past the last mode, and finer ones across each peak, which they would step over. */
function grid(dt, models) {
  const modes = models.flatMap((model) => model?.modes ?? []);
  const top = Math.min(0.5 / dt, 1.5 * Math.max(0, ...modes.map((mode) => mode.frequency)) || Infinity);
  const even = Array.from({ length: POINTS }, (_, index) => (top * (index + 1)) / POINTS);
  const peaks = modes.flatMap((mode) => [-2, -1, 0, 1, 2].map((step) => mode.frequency * (1 + step * mode.damping)));
  return [...new Set([...even, ...peaks])].filter((f) => f >= even[0] && f <= top).sort((a, b) => a - b);
}
