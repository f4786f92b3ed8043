// A uPlot chart that follows the theme and its box, and marks events.

import uPlot from "./uplot/uPlot.esm.js";
import { colour } from "./theme.js";
import { dateAndTime, isTimeOfDay, short, timeOfDay } from "./words.js";

const FONT = "11px system-ui, sans-serif";
const [MINUTE, DAY] = [60, 86_400];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: FONT });

export class Chart {
  #plot = null;
  #layout = "";
  #content = {};

  /** With `onZoom`, a drag across the plot passes it that range of x. */
  constructor(box, waiting, height = 180, onZoom = null) {
    this.onZoom = onZoom;
    this.box = box;
    this.height = height;
    this.waiting = box.dataset.waiting = waiting;
  }

  /**
   * `layout` has the axis labels `x` and `y`, `series` ({label, colour, dash, width, bars, dots, auto}; one without a
   * label stays out of the legend, and with `auto` false out of the range), and perhaps `log`, `logX`, `dates`, `ticks`
   * and `bands` ([upper, lower] series, from 1) with their `tint` (opacity, as two hex digits).
   * `data` is the x values, then those of each series. `span` is the range of x, and `marks` are {t, label, tone}.
   * What lies outside the range `within` is shaded, and `waiting` replaces the words on an empty chart.
   */
  draw(layout, data, { span, marks = [], within, waiting = this.waiting } = {}) {
    this.#content = { span, marks, within };
    this.box.dataset.waiting = waiting;
    const key = JSON.stringify([layout, colour("text")]);
    const size = { width: this.box.clientWidth, height: this.height };
    if (key !== this.#layout) {
      this.#plot?.destroy();
      this.#plot = new uPlot({ ...size, ...this.#options(layout) }, data, this.box);
      this.#layout = key;
    } else {
      if (size.width !== this.#plot.width) this.#plot.setSize(size);
      this.#plot.setData(data);
    }
    this.box.setAttribute("role", "img");
    this.box.setAttribute("aria-label", `${layout.y} against ${layout.x}`);
    this.box.classList.toggle("empty", !data.slice(1).some((values) => values.some((value) => value != null)));
  }

  #options({ x, y, series, log, logX, dates, ticks, bands = [], tint = "22" }) {
    const rule = { stroke: colour("line"), width: 1 };
    const axis = { stroke: colour("muted"), font: FONT, labelFont: FONT, labelSize: 16, grid: rule, ticks: { ...rule, size: 4 } };
    const yAxis = { ...axis, label: y, size: roomFor, space: 24, values: (_, values) => (log ? values.map((value) => short(value)) : evenTicks(values)) };
    const xAxis = { ...axis, label: x, size: 24, space: 56, values: (_, values) => values.map(xTick) };
    if (dates) Object.assign(xAxis, { space: 84, values: (_, values, __, ___, step) => values.map((value) => dateTick(value, step)) });
    if (logX) Object.assign(xAxis, { splits: (_, __, low, high) => roundSteps(low, high), filter: (_, values) => values });
    const yScale = {};
    if (log) {
      Object.assign(yScale, { distr: 3, range: (_, low, high) => (low > 0 ? wholeDecades(low, high) : [1, 10]) });
      Object.assign(yAxis, { splits: (_, __, low, high) => decades(low, high), filter: (_, values) => values });
    } else if (ticks) {
      yScale.range = [ticks[0], ticks.at(-1)];
      yAxis.splits = ticks;
    }
    return {
      padding: [8, 16, 0, 0],
      cursor: { y: false, drag: { x: Boolean(this.onZoom), y: false, setScale: false, dist: 8 } },
      scales: { x: { time: Boolean(dates), distr: logX ? 3 : 1, range: (_, low, high) => this.#content.span ?? [low, high] }, y: yScale },
      axes: [xAxis, yAxis],
      series: [dates ? { label: "time", class: "time", value: (_, t) => (t == null ? "" : dateAndTime(t)) } : {}, ...series.map(line)],
      bands: bands.map((pair) => ({ series: pair, fill: `${colour(series[pair[0] - 1].colour)}${tint}` })),
      hooks: {
        drawClear: [(plot) => shadeOutside(plot, this.#content.within)],
        draw: [(plot) => drawMarks(plot, this.#content.marks)],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 0) this.onZoom([left, left + width].map((pixel) => plot.posToVal(pixel, "x")));
  }
}

/** Wide enough for the longest label, and otherwise the same for all, so that stacked plots line up. */
const roomFor = (_, labels) => Math.max(54, ...(labels ?? []).map((label) => Math.ceil(ruler.measureText(label ?? "").width) + 12));

/** With all the digits that tell the ticks apart, however large their common part. */
function evenTicks(values) {
  const step = Math.abs(values[1] - values[0]) || 1;
  const digits = (value) => Math.min(Math.max(Math.ceil(Math.log10(Math.abs(value) / step)) + 3, 1), 15);
  return values.map((value) => (Math.abs(value) >= 1 && Math.abs(value) < 1e7 ? String(Number(value.toPrecision(digits(value)))) : short(value, digits(value))));
}

function dateTick(t, step) {
  const date = new Date(1000 * t);
  if (step >= 28 * DAY) return date.toLocaleDateString("en-GB", { month: "short", year: "numeric" });
  if (step >= DAY || timeOfDay(t) === "00:00:00") return date.toLocaleDateString("en-GB", { day: "numeric", month: "short" });
  return timeOfDay(t).slice(0, step >= MINUTE ? 5 : 8);
}

const xTick = (value) => (isTimeOfDay(value) ? timeOfDay(value) : short(value, 8));

function wholeDecades(low, high) {
  const first = Math.floor(Math.log10(low));
  return [10 ** first, 10 ** Math.max(Math.ceil(Math.log10(high)), first + 1)];
}

function decades(low, high) {
  const [first, last] = [low, high].map((value) => Math.round(Math.log10(value)));
  const step = Math.ceil((last - first) / 5) || 1;
  return Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, index) => 10 ** (first + index * step));
}

/** 1 and 3 times each power of ten from `low` to `high`. */
function roundSteps(low, high) {
  const first = Math.floor(Math.log10(low));
  const powers = Array.from({ length: Math.ceil(Math.log10(high)) - first + 1 }, (_, index) => 10 ** (first + index));
  return powers.flatMap((power) => [power, 3 * power]).filter((value) => value >= low && value <= high);
}

function shadeOutside(plot, within) {
  if (!within) return;
  const { ctx, bbox, scales } = plot;
  const [low, high] = within.map((edge) => plot.valToPos(Math.min(Math.max(edge, scales.x.min), scales.x.max), "x", true));
  ctx.save();
  ctx.fillStyle = `${colour("muted")}30`;
  ctx.fillRect(bbox.left, bbox.top, low - bbox.left, bbox.height);
  ctx.fillRect(high, bbox.top, bbox.left + bbox.width - high, bbox.height);
  ctx.restore();
}

function line({ label, colour: name, dash, width = 1.5, bars, dots, auto = true }) {
  return {
    label,
    auto,
    width,
    class: label ? null : "unlisted",
    stroke: colour(name),
    dash: dash ? [5 * devicePixelRatio, 4 * devicePixelRatio] : [],
    points: dots ? { show: true, size: 3, width: 0, fill: colour(name) } : { show: false },
    value: (_, value) => short(value, Math.abs(value) >= 1e3 ? 8 : 5),
    ...(bars && { paths: uPlot.paths.bars({ size: [0.4] }), fill: colour(name) }),
  };
}

function drawMarks(plot, marks) {
  const { ctx, bbox } = plot;
  const pixel = devicePixelRatio;
  const right = bbox.left + bbox.width;
  let free = bbox.left; // labels that would overlap the last one are left out
  ctx.save();
  Object.assign(ctx, { font: `${11 * pixel}px system-ui, sans-serif`, textAlign: "left", textBaseline: "top", lineWidth: pixel });
  ctx.setLineDash([3 * pixel, 3 * pixel]);
  for (const { t, label, tone } of marks) {
    const x = plot.valToPos(t, "x", true);
    if (!(x >= bbox.left && x <= right)) continue;
    ctx.strokeStyle = ctx.fillStyle = colour(tone);
    ctx.beginPath();
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
    ctx.stroke();
    const width = ctx.measureText(label).width + 6 * pixel;
    const start = x + width > right ? x - width : x;
    if (start < free) continue;
    ctx.fillText(label, start + 3 * pixel, bbox.top + 2 * pixel);
    free = start + width;
  }
  ctx.restore();
}
