// Picks the view from the address (#all or #rig=NAME), and redraws it when something has changed.

import { showControls, showRefusal, wireControls } from "./controls.js";
import { showDamper } from "./damper.js";
import { byId, setText } from "./dom.js";
import { showEvents } from "./events.js";
import { showHistory, wireHistory } from "./history.js";
import { Link } from "./link.js";
import { modeRows, showModes, wireModes } from "./modes.js";
import { showOverview } from "./overview.js";
import { showResiduals } from "./residuals.js";
import { showResponse } from "./response.js";
import { showShape, wireShape } from "./shape.js";
import { showSensors, showStatus } from "./status.js";
import { Store } from "./store.js";
import { followTheme } from "./theme.js";
import { showMetricTrends, showModeTrends } from "./trends.js";
import { verdict } from "./words.js";

const FRAME = 250; // ms

let store;
let changed = true;
const touch = () => (changed = true);
const link = new Link(draw);

function route() {
  store = new Store(new URLSearchParams(location.hash.slice(1)).get("rig"));
  link.follow(store);
  showRefusal("");
  draw();
}

/** Time alone can make the page stale. */
function tick() {
  if (changed || link.trouble !== null) draw();
}

function draw() {
  changed = false;
  if (document.hidden) {
    document.title = "streamid"; // a page that asks for no news cannot vouch for a status
    return;
  }
  if (!location.hash && store.rigs.size === 1) location.replace(`#${new URLSearchParams({ rig: [...store.rigs.keys()][0] })}`);
  const { trouble } = link;
  const stale = trouble !== null;
  showLink(trouble);
  byId("overview").hidden = store.name !== null || !store.greeted;
  byId("rig").hidden = store.name === null || !store.greeted;
  const known = store.name !== null && store.greeted;
  document.title = known ? `${store.name}: ${stale ? "Stale" : verdict(store.metrics).label} · streamid` : "streamid";
  if (store.greeted) (store.name === null ? showOverview : showRig)(store, stale);
}

function showLink(trouble) {
  if (trouble === null && document.body.classList.contains("stale")) showRefusal("");
  document.body.classList.toggle("stale", trouble !== null);
  byId("stale").hidden = trouble === null;
  setText(byId("stale"), trouble ?? "");
  const [text, tone] = trouble ? ["Stale", "bad"] : store.greeted ? ["Live", "good"] : ["Connecting", "idle"];
  setText(byId("link"), text);
  byId("link").dataset.tone = tone;
}

function showRig(store, stale) {
  showStatus(store, stale);
  showControls(store, stale);
  showDamper(store, stale);
  showSensors(store, stale);
  showEvents(store);
  showMetricTrends(store);
  const rows = modeRows(store);
  const chosen = showModeTrends(store, rows);
  showModes(store, rows, chosen);
  showShape(store, chosen ?? rows.find((row) => row.id !== undefined), stale);
  showHistory(store);
  showResponse(store);
  showResiduals(store);
}

followTheme(byId("theme"), touch);
wireControls(() => store, draw);
wireModes(draw);
wireShape();
wireHistory(draw);
addEventListener("hashchange", route);
addEventListener("input", touch);
addEventListener("resize", touch);
document.addEventListener("visibilitychange", draw);
route();
setInterval(tick, FRAME);
