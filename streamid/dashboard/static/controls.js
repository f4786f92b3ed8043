// The buttons: downloads, operations on the gain, and the demo's switches.

import { byId, element, fill, setText } from "./dom.js";

const resetWarning = ({ gain }) =>
  `Discard what has been learned of this rig?${gain ? " The last gain is held until a new one is valid." : ""}`;

/** `currentStore` gives the store of the rig on show. */
export function wireControls(currentStore) {
  byId("operations").addEventListener("click", ({ target }) => {
    if (!target.matches("button") || (target.value === "reset" && !confirm(resetWarning(currentStore())))) return;
    post("api/control", { op: target.value, rig: currentStore().name });
  });
  byId("actions").addEventListener("click", ({ target }) => {
    if (target.matches("button")) post("api/action", { name: target.value, on: target.ariaPressed !== "true" });
  });
}

export function showControls({ name, gain, actions }, stale) {
  for (const button of byId("operations").querySelectorAll("button")) button.disabled = stale;
  for (const link of byId("downloads").querySelectorAll("a")) {
    if (gain && !stale) link.href = `api/model?${new URLSearchParams({ rig: name, format: link.dataset.format })}`;
    else link.removeAttribute("href");
  }
  const switches = actions.map((action) => element("button", { value: action.name, "aria-pressed": action.on }, action.label));
  fill(byId("actions"), [element("span", {}, "Try"), ...switches]);
  byId("actions").hidden = actions.length === 0;
}

export function showRefusal(text) {
  setText(byId("refusal"), text);
  byId("refusal").hidden = !text;
}

async function post(url, request) {
  try {
    const reply = await fetch(url, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(request) });
    const { ok, error } = await reply.json().catch(() => ({ error: `the server answered ${reply.status}` }));
    showRefusal(ok ? "" : `Refused: ${error}`);
  } catch {
    showRefusal("The dashboard's server did not answer. Check the status before you try again.");
  }
}
