// Events, as a list and as marks for the time plots.

import { byId, element, fill } from "./dom.js";
import { moment } from "./words.js";

const GRAVE = ["change", "sensor", "fault"];

const label = (event) => (event.active ? event.kind : `${event.kind} ended`);
const tone = (event) => (!event.active ? "good" : GRAVE.includes(event.kind) ? "bad" : "warn");

export function showEvents({ events }) {
  const items = events.toReversed().map((event) =>
    element(
      "li",
      { "data-tone": tone(event), "data-kind": event.kind },
      element("span", { class: "note" }, moment(event.t)),
      element("b", {}, label(event)),
      element("span", {}, event.message),
    ),
  );
  fill(byId("events"), items.length ? items : [element("li", { class: "note" }, "Nothing has happened yet.")]);
}

export function eventMarks({ events, runStart }) {
  return events
    .filter((event) => event.t != null && event.wall > runStart)
    .map((event) => ({ t: event.t, label: label(event), tone: tone(event) }));
}
