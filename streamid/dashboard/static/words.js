// Figures and codes from the wire as words for people.

export const UNKNOWN = "–";
export const UNUSED = "The model goes on without this output";
const UNIX_TIME = 1e9; // a sender's clock beyond this is taken to tell the time of day

const STATUSES = new Map([
  ["valid", { label: "Valid", tone: "good", meaning: "The gain is safe to act on" }],
  ["held", { label: "Held", tone: "warn", meaning: "The last valid gain is repeated" }],
  ["invalid", { label: "Invalid", tone: "bad", meaning: "No model passes the checks" }],
  ["warming_up", { label: "Warming up", tone: "idle", meaning: "Collecting samples for a first model" }],
  ["unknown", { label: "Unknown", tone: "idle", meaning: "Waiting for new word from the service" }],
]);
const REASONS = new Map([
  ["change", "The structure or a sensor has changed, so the model is wrong"],
  ["excitation", "The inputs are too weak or too narrow to learn from"],
  ["uncertain", "The data do not yet pin down the response"],
  ["feedback", "The samples cannot tell the plant from its controller"],
  ["sensor", "A channel cannot be trusted"],
  ["fit", "The model does not explain recent samples"],
  ["stale", "Samples have stopped"],
  ["frozen", "The gain is frozen on request"],
  ["restored", "The gain is from before a restart, and is yet to be tested"],
  ["replay", "This is a recording, not the rig as it is now"],
  ["overload", "The service cannot keep up"],
  ["fault", "An internal error restarted the estimators"],
]);

const OUTDATED = "The gain is frozen, so no new model takes its place. Resume, and one will.";

/** A service of an earlier release tells only the foremost of its holds. */
const holdsOf = ({ reason, holds }) => new Set([reason, ...(holds ?? [])].filter(Boolean));
export const isFrozen = (metrics) => holdsOf(metrics).has("frozen");
export const hasStopped = (metrics) => holdsOf(metrics).has("stale");

/** All that stands beside the reason, which names only one thing: as { words, tone }. */
export function conditions(metrics) {
  const failed = Object.entries(metrics.failed ?? {}).map(([name, fault]) => ({ words: `${name} ${fault}`, tone: "bad" }));
  const holds = [...holdsOf(metrics)].filter((hold) => hold !== metrics.reason && !(hold === "sensor" && failed.length));
  const unused = metrics.unused?.length ? [{ words: `Unused: ${metrics.unused.join(", ")}`, tone: "warn" }] : [];
  return [...holds.map((hold) => ({ words: REASONS.get(hold) ?? hold, tone: "warn" })), ...failed, ...unused];
}

export function verdict(metrics) {
  const { status, reason, detail, output_only: outputOnly } = metrics;
  const known = STATUSES.get(status) ?? { label: status ?? "Unknown", tone: "idle", meaning: "The service has no such rig, or has retired it" };
  const passed = `The model fits recent samples that it was not fitted to, and the data pin down its ${outputOnly ? "modes" : "response"}.`;
  return {
    label: known.label,
    tone: reason === "change" || reason === "fault" ? "bad" : known.tone,
    reason: REASONS.get(reason) ?? reason ?? known.meaning,
    detail: reason === "change" && isFrozen(metrics) ? OUTDATED : (detail ?? (status === "valid" ? passed : "")),
  };
}

export const fixed = (value, decimals, unit = "") => (value == null ? UNKNOWN : value.toFixed(decimals) + unit);
/** A figure that takes measured inputs. */
export const ofInputs = (metrics, value, ...format) => (value == null && metrics.output_only ? "n/a" : fixed(value, ...format));
export const count = (value) => value?.toLocaleString("en") ?? UNKNOWN;
export const percent = (share) => (share == null ? null : 100 * share);

export function short(value, digits = 5) {
  if (value == null) return UNKNOWN;
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-3 || size >= 1e5) ? rounded.toExponential().replace("+", "") : String(rounded);
}

/** `value` rounded to the first digit of its standard deviation. */
export function plusMinus(value, std) {
  if (value == null || !(std > 0)) return short(value);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(Number(std.toPrecision(1)))), 0), 6);
  return `${value.toFixed(decimals)} ±${Math.max(std, 10 ** -decimals).toFixed(decimals)}`;
}

export const isTimeOfDay = (t) => t > UNIX_TIME;
export const timeOfDay = (t) => new Date(1000 * t).toLocaleTimeString("en-GB");
export const dateAndTime = (t) => new Date(1000 * t).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
export const moment = (t) => (isTimeOfDay(t) ? timeOfDay(t) : fixed(t, 1, " s"));
export const unitOf = (model, channel) => (Object.hasOwn(model?.units ?? {}, channel) && model.units[channel]) || null;
