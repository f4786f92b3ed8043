// The buttons: downloads, operations on the gain, and the demo's switches.

import { byId, element, fill, setText } from "./dom.js";
import { request } from "./request.js";
import { isFrozen } from "./words.js";

const NOTICE = 20_000; // ms for which a refusal is shown; not every recovery can be seen from here
const NO_ANSWER = 504;

const wishes = new Map(); // switch name -> { on, settled }: what was pressed, until news from after its answer is in
let switching = Promise.resolve(); // presses reach the server in their order
let noticeTimer;

const resetWarning = ({ gain }) =>
  `Discard what has been learned of this rig?${gain ? " The last gain is held until a new one is valid." : ""}`;
const isPressed = (button) => button.ariaPressed === "true";

/** `currentStore` gives the store of the rig on show. */
export function wireControls(currentStore, redraw) {
  byId("operations").addEventListener("click", ({ target }) => {
    if (!target.matches("button") || (target.value === "reset" && !confirm(resetWarning(currentStore())))) return;
    post("api/control", { op: isPressed(target) ? "resume" : target.value, rig: currentStore().name });
  });
  byId("actions").addEventListener("click", ({ target }) => {
    if (!target.matches("button")) return;
    const [name, wish] = [target.value, { on: !isPressed(target), settled: Infinity }];
    wishes.set(name, wish);
    switching = switching.then(() => post("api/action", { name, on: wish.on })).then(() => (wish.settled = performance.now()));
    redraw();
  });
  byId("downloads").addEventListener("click", (click) => {
    if (!click.target.matches("a[href]")) return;
    click.preventDefault();
    download(click.target.href);
  });
}

export function showControls({ name, gain, metrics, actions, canControl, askedAt }, stale) {
  byId("operations").hidden = !canControl;
  for (const button of byId("operations").querySelectorAll("button")) button.disabled = stale;
  byId("freeze").ariaPressed = isFrozen(metrics);
  for (const link of byId("downloads").querySelectorAll("a")) {
    // The service keeps the gain of a rig that it no longer lists.
    if (gain || !metrics.status) link.href = `api/model?${new URLSearchParams({ rig: name, format: link.dataset.format })}`;
    else link.removeAttribute("href");
  }
  for (const [action, { settled }] of wishes) if (settled < askedAt) wishes.delete(action);
  const button = (action) => element("button", { value: action.name, "aria-pressed": (wishes.get(action.name) ?? action).on }, action.label);
  fill(byId("actions"), [element("span", {}, "Try"), ...actions.map(button)]);
  byId("actions").hidden = actions.length === 0;
}

export function showRefusal(text) {
  setText(byId("refusal"), text);
  byId("refusal").hidden = !text;
  clearTimeout(noticeTimer);
  if (text) noticeTimer = setTimeout(showRefusal, NOTICE, "");
}

async function post(path, body) {
  try {
    await request(path, { body });
    showRefusal("");
  } catch ({ status, message }) {
    const unsure = !status || status === NO_ANSWER;
    showRefusal(unsure ? `Not confirmed: ${message}. It may yet take effect, so check the status.` : `Refused: ${message}`);
  }
}

/** A link that the browser follows by itself fails out of sight. */
async function download(address) {
  try {
    const reply = await request(address);
    const name = decodeURIComponent(reply.headers.get("Content-Disposition").split("UTF-8''")[1]);
    const file = URL.createObjectURL(await reply.blob());
    element("a", { href: file, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(file), NOTICE);
    showRefusal("");
  } catch ({ message }) {
    showRefusal(`The download failed: ${message}`);
  }
}
