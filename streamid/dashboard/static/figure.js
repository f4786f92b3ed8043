// A structure that swings in one mode, drawn from its sensors' positions and its supports.

import { fill, graphic } from "./dom.js";

const [WIDTH, HEIGHT, MARGIN] = [300, 180, 14];
const PERIOD = 1600; // ms
const SWING = 0.22; // the largest motion, as a share of the structure's size
const MOST_LABELS = 12;
const STEPS = 24; // around a point's path
const AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

const dot = (a, b) => a.reduce((sum, part, axis) => sum + part * b[axis], 0);
const plus = (a, b, factor) => a.map((part, axis) => part + factor * b[axis]);
const apart = (a, b) => Math.hypot(...plus(a, b, -1));
const pair = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;

export class Figure {
  #nodes = [];
  #layout = "";
  #lines = [];
  #view = null; // { yaw, pitch } in radians
  #moving = false;
  #frame = null;

  constructor(svg) {
    this.svg = svg;
    svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
    svg.addEventListener("pointerdown", ({ pointerId }) => svg.setPointerCapture(pointerId));
    svg.addEventListener("pointermove", ({ pointerId, movementX, movementY }) => {
      if (!svg.hasPointerCapture(pointerId)) return;
      this.#view = { yaw: this.#view.yaw + movementX / 80, pitch: this.#view.pitch + movementY / 80 };
      this.#draw();
    });
  }

  /** Each of `sensors` has a `name`, is `at` a point, and reads `along` a direction with a `size` and a `phase`. */
  show(sensors, supports, moving) {
    this.#nodes = sensors.length ? nodesOf(sensors, supports) : [];
    this.#moving = moving && !stillness.matches;
    const layout = JSON.stringify([sensors.map(({ at, along }) => [at, along]), supports]);
    if (sensors.length && layout !== this.#layout) {
      this.#layout = layout;
      this.#lines = neighbours(this.#nodes.map(({ at }) => at));
      this.#view = firstView(this.#nodes, sensors);
    }
    this.#draw();
  }

  #draw() {
    cancelAnimationFrame(this.#frame);
    const nodes = this.#nodes;
    if (!nodes.length) return;
    const project = projection(this.#view);
    const reach = SWING * (Math.max(...nodes.map(({ at }) => apart(at, nodes[0].at))) || 1);
    const moved = ({ at, cos, sin }, angle) => project(plus(plus(at, cos, reach * Math.cos(angle)), sin, -reach * Math.sin(angle)));
    const paths = nodes.map((node) => Array.from({ length: STEPS }, (_, step) => moved(node, (2 * Math.PI * step) / STEPS)));
    // Framed by the points at rest and the room to swing, so that the picture keeps its size from mode to mode.
    const place = framing(nodes.map(({ at }) => project(at)), reach);
    const atRest = nodes.map(({ at }) => place(project(at)));
    const present = nodes.map((node) => place(moved(node, this.#moving ? (2 * Math.PI * performance.now()) / PERIOD : 0)));
    const frame = (points) => this.#lines.map(([a, b]) => `M${pair(points[a])}L${pair(points[b])}`).join("");
    const labelled = nodes.filter(({ names }) => names.length).length <= MOST_LABELS;
    fill(this.svg, [
      ...triad(project),
      graphic("path", { class: "rest", d: frame(atRest) }),
      graphic("path", { class: "orbit", d: paths.map((path) => `M${path.map(place).map(pair).join("L")}Z`).join("") }),
      graphic("path", { class: "frame", d: frame(present) }),
      ...nodes.map(({ names }, at) => marker(names, present[at])),
      ...nodes.flatMap(({ names }, at) => (labelled && names.length ? [label(names.join(", "), atRest[at])] : [])),
    ]);
    if (this.#moving) this.#frame = requestAnimationFrame(() => this.#draw());
  }
}

/** Sensors at one point are one node, whose motion is `cos` at phase 0 and `-sin` a quarter of a cycle later. */
function nodesOf(sensors, supports) {
  const groups = new Map(supports.map((at) => [String(at), { at, own: [] }]));
  for (const sensor of sensors) {
    const key = String(sensor.at);
    groups.set(key, { at: sensor.at, own: [...(groups.get(key)?.own ?? []), sensor] });
  }
  return [...groups.values()].map(({ at, own }) => ({ at, names: own.map(({ name }) => name), cos: motion(own, Math.cos), sin: motion(own, Math.sin) }));
}

/** The least motion that gives each sensor its reading, by Kaczmarz's projections: they need not be at right angles. */
function motion(sensors, part) {
  let found = [0, 0, 0];
  for (let sweep = 0; sweep < 20; sweep++) {
    for (const { along, size, phase } of sensors) found = plus(found, along, size * part(phase) - dot(found, along));
  }
  return found;
}

/** Joins two points unless a third is nearer to both: a chain along a beam, and a mesh over a grid. */
function neighbours(points) {
  const far = points.map((a) => points.map((b) => apart(a, b)));
  const pairs = points.flatMap((_, a) => points.slice(0, a).map((_, b) => [a, b]));
  return pairs.filter(([a, b]) => !points.some((_, c) => Math.max(far[a][c], far[b][c]) < 0.999 * far[a][b]));
}

/** Face on if the structure and its motion lie in one plane of the axes, else from above a corner. */
function firstView(nodes, sensors) {
  const [x, y, z] = [0, 1, 2].map((axis) => nodes.every(({ at }) => at[axis] === nodes[0].at[axis]) && sensors.every(({ along }) => !along[axis]));
  if (y) return { yaw: 0, pitch: 0 };
  if (x) return { yaw: -Math.PI / 2, pitch: 0 };
  return z ? { yaw: 0, pitch: Math.PI / 2 } : { yaw: -0.6, pitch: 0.45 };
}

/** To the screen, where y counts downwards. */
function projection({ yaw, pitch }) {
  const right = [Math.cos(yaw), -Math.sin(yaw), 0];
  const up = [Math.sin(yaw) * Math.sin(pitch), Math.cos(yaw) * Math.sin(pitch), Math.cos(pitch)];
  return (point) => [dot(point, right), -dot(point, up)];
}

function framing(points, room) {
  const ends = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...points.map((point) => point[axis]))));
  const scale = Math.min(...[WIDTH, HEIGHT].map((length, axis) => (length - 2 * MARGIN) / (ends[axis][1] - ends[axis][0] + 2 * room)));
  return (point) => [WIDTH, HEIGHT].map((length, axis) => length / 2 + scale * (point[axis] - (ends[axis][0] + ends[axis][1]) / 2));
}

function marker(names, [x, y]) {
  if (!names.length) return graphic("path", { class: "support", d: `M${pair([x, y])}l7 11h-14z` });
  return graphic("circle", { cx: x.toFixed(1), cy: y.toFixed(1), r: 4 }, graphic("title", {}, names.join(", ")));
}

const label = (words, [x, y]) => graphic("text", { x: x.toFixed(1), y: (y - 14).toFixed(1) }, words);

function triad(project) {
  const corner = [24, HEIGHT - 22];
  const seen = AXES.map((axis, at) => ["xyz"[at], project(axis)]).filter(([, tip]) => Math.hypot(...tip) > 0.2);
  const lines = graphic("path", { class: "axes", d: seen.map(([, tip]) => `M${pair(corner)}L${pair(plus(corner, tip, 14))}`).join("") });
  const letter = ([name, tip]) => {
    const [x, y] = plus(corner, tip, 20);
    return graphic("text", { x: x.toFixed(1), y: (y + 3).toFixed(1) }, name);
  };
  return [lines, ...seen.map(letter)];
}
