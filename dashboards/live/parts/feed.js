// The newest events, each a link to where it happened.

import { html } from "./dom.js";
import { link } from "./route.js";
import { clock, units } from "./words.js";

// The cards and the plots give the rest of what the log says of a stack.
function brief(event) {
  if (event.type.startsWith("spine."))
    return event.text.replace(/ at x [^(]* um \(confidence (?=[\d.]+\)$)/, " (");
  if (event.type !== "stack.analysed" || event.flag) return event.text;
  const changes = ["formed", "lost", "reappeared"].filter((status) => event[status]);
  const counts = [`${event.spines} spines`, ...changes.map((each) => `${event[each]} ${each}`)];
  if (event.lost == null) counts.push("gains and losses unknown");
  return `${event.position} t=${event.t}: ${counts.join(", ")}`;
}

export const withoutPosition = (event) =>
  brief(event).replace(event.position, "").replace(/^:? /, "");

export function feed(events, words = brief) {
  if (!events.length) return html("p", { class: "quiet" }, "Nothing yet.");
  return html(
    "ol",
    { class: "feed" },
    events.map((event) => line(event, units(words(event)))),
  );
}

function line(event, text) {
  const { position, t, track_id: spine } = event;
  const refused = event.type === "stack.rejected";
  const kind = refused || event.flag ? "warned" : event.type.replace(".", " ");
  return html(
    "li",
    { class: kind },
    html("time", { datetime: event.time }, clock(event.time)),
    refused
      ? html("span", {}, text)
      : html("a", { href: link("position", { position, t, spine }) }, text),
  );
}
