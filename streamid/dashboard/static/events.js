// Events, as a list and as marks for the time plots.

import { byId, element, fill } from "./dom.js";
import { moment } from "./words.js";

const GRAVE = ["change", "shift", "sensor", "fault"];
const REQUESTED = ["freeze", "resume", "reset", "baseline"];

const label = (event) => (event.active ? event.kind : `${event.kind} ended`);
const tone = (event) => (!event.active ? "good" : GRAVE.includes(event.kind) ? "bad" : REQUESTED.includes(event.kind) ? "idle" : "warn");

export const eventMark = (event, t) => ({ t, label: label(event), tone: tone(event) });
export const eventItem = (event, when) =>
  element(
    "li",
    { "data-tone": tone(event), "data-kind": event.kind },
    element("span", { class: "note" }, when),
    element("b", {}, label(event)),
    element("span", {}, event.message),
  );

export function showEvents({ events }) {
  const items = events.toReversed().map((event) => eventItem(event, moment(event.t)));
  fill(byId("events"), items.length ? items : [element("li", { class: "note" }, "Nothing has happened yet.")]);
}

export function eventMarks({ events, runStart }) {
  return events
    .filter((event) => event.t != null && event.wall > runStart)
    .map((event) => eventMark(event, event.t));
}
