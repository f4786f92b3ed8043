// What the page knows, kept up to date from protocol messages. All of it is bounded.

const SPAN = 600; // stream seconds of history
const MOST_POINTS = 6000;
const MOST_EVENTS = 200;

export const ESTIMATORS = ["okid", "gif"];

export class Store {
  rigs = new Map(); // name -> { metrics }, for the overview
  actions = [];
  truth = null;
  damper = null;
  metrics = {}; // of the rig that is followed, with its verdict; empty if the service has no such rig
  connected = false;
  canControl = false;
  hasStore = false;
  greeted = false;
  askedAt = 0; // when the latest news was asked for, by performance.now()

  /** `name` is the rig to follow in detail, or null. */
  constructor(name) {
    this.name = name;
    this.#forget();
  }

  greet(hello) {
    this.#forget();
    this.rigs = new Map(Object.entries(hello.rigs));
    this.take([...hello.history, ["dashboard/", hello]]);
    this.greeted = true;
  }

  take(messages) {
    for (const [topic, body] of messages) {
      const [kind, rig] = topic.split("/");
      if (kind === "dashboard") this.#takeState(body);
      if (kind === "heartbeat") this.#dropRigsMissingFrom(body.rigs);
      if (kind === "metrics") this.rigs.set(rig, { metrics: body });
      if (rig === this.name) this.#follow(kind, body);
    }
  }

  /** Any whole model, for its channels and units. */
  get model() {
    return this.gain ?? this.models.okid ?? this.models.gif;
  }

  #takeState({ actions, truth, damper, connected, standing, can_control: canControl, has_store: hasStore }) {
    Object.assign(this, { actions, truth, damper, connected, canControl, hasStore, metrics: standing ?? {} });
  }

  #follow(kind, body) {
    if (body.service && this.service && body.service !== this.service) this.#forget();
    this.service = body.service ?? this.service;
    if (kind === "gain" || kind === "residuals") this[kind] = body;
    if (kind === "metrics") {
      // Stream time starts again when a sender restarts; earlier events then have no place on the time axis.
      if (body.t != null && body.t < this.trend.at(-1)?.t) this.runStart = this.trend.at(-1).wall;
      const { t, wall, trace_p, fit, prediction, lag } = body;
      extend(this.trend, { t, wall, trace_p, fit, prediction, lag });
    }
    if (kind === "model" && ESTIMATORS.includes(body.estimator)) {
      if (body.A) this.models[body.estimator] = body;
      extend(this.tracks[body.estimator], { t: body.t, modes: body.modes.map(({ shape, states, ...mode }) => mode) });
    }
    if (kind === "event" && !this.events.some((event) => event.id === body.id)) {
      this.events = [...this.events, body].sort((a, b) => a.id - b.id).slice(-MOST_EVENTS);
    }
  }

  #dropRigsMissingFrom(present) {
    for (const name of this.rigs.keys()) if (!Object.hasOwn(present, name)) this.rigs.delete(name);
  }

  #forget() {
    this.service = this.gain = this.residuals = null;
    this.models = {};
    this.tracks = { okid: [], gif: [] };
    this.trend = [];
    this.events = [];
    this.runStart = 0;
  }
}

function extend(points, point) {
  if (point.t == null) return;
  while (points.length && points.at(-1).t >= point.t) points.pop();
  points.push(point);
  while (points.length > MOST_POINTS || points[0].t < point.t - SPAN) points.shift();
}
