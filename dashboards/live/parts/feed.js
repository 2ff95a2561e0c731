// The newest events, each a link to where it happened.

import { html } from "./dom.js";
import { link } from "./route.js";
import { clock, units } from "./words.js";

// Only where the text begins with it: a file's name may hold it too.
export function withoutPosition({ text, position }) {
  const rest = text.slice(position.length);
  return text.startsWith(position) && /^(:| t=\d)/.test(rest) ? rest.replace(/^:? /, "") : text;
}

export function feed(events, words = (event) => event.text) {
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
  const isPoor = refused || event.flag || event.advice === "retake";
  const kind = isPoor ? "warned" : event.type.replace(".", " ");
  const href =
    event.type === "snapshot.located"
      ? link("rig", { seq: event.seq })
      : link("position", { position, t, spine });
  return html(
    "li",
    { class: kind },
    html("time", { datetime: event.time }, clock(event.time)),
    refused ? html("span", {}, text) : html("a", { href }, text),
  );
}
