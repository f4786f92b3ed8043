// Measured against predicted output, and the autocorrelation of their difference.

import { Chart } from "./chart.js";
import { byId, offerNames } from "./dom.js";
import { UNUSED, unitOf } from "./words.js";

const prediction = new Chart(byId("prediction"), "Waiting for a first model", 200);
const autocorrelation = new Chart(byId("autocorrelation"), "", 140);

export function showResiduals({ residuals, model }) {
  const { outputs = [], measured = [], predicted = [], autocorrelation: correlations = [], dt, bound } = residuals ?? {};
  const output = offerNames(byId("channel"), outputs);
  const unused = Boolean(model?.unused?.includes(outputs[output]));
  const column = (rows) => rows.map((row) => row[output]);
  const modelled = (rows) => (unused ? rows.map(() => null) : column(rows));

  prediction.draw(
    {
      x: "time before the last held-out sample (s)",
      y: `reading (${unitOf(model, outputs[output]) ?? "output unit"})`,
      series: [{ label: "measured", colour: "blue", width: 3 }, { label: "predicted", colour: "orange", width: 1.25 }],
    },
    [measured.map((_, row) => (row + 1 - measured.length) * dt), column(measured), modelled(predicted)],
    { waiting: unused ? UNUSED : undefined },
  );

  const lags = correlations.map((_, index) => index + 1);
  const limit = { colour: "bad", dash: true, width: 1 };
  autocorrelation.draw(
    {
      x: "lag (samples)",
      y: "autocorrelation",
      series: [{ label: "residual", colour: "blue", bars: true }, { label: "95 % bounds", ...limit }, limit],
    },
    [lags, modelled(correlations), lags.map(() => bound), lags.map(() => -bound)],
    { span: [0, lags.length + 1] },
  );
}
