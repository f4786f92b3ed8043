// Picks the view from the address (#all or #rig=NAME), and redraws it when something has changed.

import { showControls, showRefusal, wireControls } from "./controls.js";
import { showDamper } from "./damper.js";
import { byId, setText } from "./dom.js";
import { showEvents } from "./events.js";
import { modeRows, showModes } from "./modes.js";
import { showOverview } from "./overview.js";
import { showResiduals } from "./residuals.js";
import { showResponse } from "./response.js";
import { showSensors, showStatus } from "./status.js";
import { Store } from "./store.js";
import { Stream } from "./stream.js";
import { followTheme } from "./theme.js";
import { showMetricTrends, showModeTrends } from "./trends.js";
import { verdict } from "./words.js";

const FRAME = 250; // ms

let store, stream;
let changed = true;
const touch = () => (changed = true);

function route() {
  stream?.close();
  store = new Store(new URLSearchParams(location.hash.slice(1)).get("rig"));
  stream = new Stream(store, touch);
  showRefusal("");
  touch();
  tick();
}

function tick() {
  // A browser allows six connections to a server, so tabs in the background must not each hold one.
  if (document.hidden) {
    stream.close();
    document.title = "streamid";
    return;
  }
  stream.tend();
  if (!location.hash && store.rigs.size === 1) location.replace(`#${new URLSearchParams({ rig: [...store.rigs.keys()][0] })}`);
  const { trouble } = stream;
  const stale = trouble !== null;
  if (stale !== document.body.classList.contains("stale")) touch();
  showLink(trouble);
  if (!changed) return;
  changed = false;
  byId("overview").hidden = store.name !== null || !stream.greeted;
  byId("rig").hidden = store.name === null || !stream.greeted;
  document.title = store.name === null ? "streamid" : `${store.name}: ${stale ? "Stale" : verdict(store.metrics).label} · streamid`;
  if (stream.greeted) (store.name === null ? showOverview : showRig)(store, stale);
}

function showLink(trouble) {
  document.body.classList.toggle("stale", trouble !== null);
  byId("stale").hidden = trouble === null;
  setText(byId("stale"), trouble ?? "");
  const [text, tone] = trouble ? ["Stale", "bad"] : stream.greeted ? ["Live", "good"] : ["Connecting", "idle"];
  setText(byId("link"), text);
  byId("link").dataset.tone = tone;
}

function showRig(store, stale) {
  showStatus(store, stale);
  showControls(store, stale);
  showDamper(store, stale);
  showSensors(store);
  showEvents(store);
  showMetricTrends(store);
  const rows = modeRows(store);
  showModes(rows, showModeTrends(store, rows));
  showResponse(store);
  showResiduals(store);
}

followTheme(byId("theme"), touch);
wireControls(() => store);
addEventListener("hashchange", route);
addEventListener("input", touch);
addEventListener("resize", touch);
document.addEventListener("visibilitychange", tick);
route();
setInterval(tick, FRAME);
