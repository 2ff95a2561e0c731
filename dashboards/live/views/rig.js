// What came last, in type that can be read from the microscope: keep or retake, and the move.

import { sound, soundButton } from "../parts/alarm.js";
import { get, picture } from "../parts/api.js";
import { paintLater } from "../parts/contrast.js";
import { html, put } from "../parts/dom.js";
import { link, wholeNumber } from "../parts/route.js";
import { folderNotices } from "../parts/troubles.js";
import { clock, otherWarnings, percent, signed, units } from "../parts/words.js";

const TURN_TO_MENTION_DEG = 2;

function verdict(event) {
  if (event.type === "stack.rejected")
    return { kind: "retake", word: event.incomplete ? "Incomplete" : "Refused" };
  if (event.type === "snapshot.located")
    return event.found ? { kind: "found", word: "Found" } : { kind: "unsure", word: "Not found" };
  if (event.advice === "retake") return { kind: "retake", word: "Retake" };
  if (event.advice === "keep") return { kind: "keep", word: "Keep" };
  return { kind: "unsure", word: event.flag ? "Not used" : "Analysed" }; // by an earlier release
}

const subject = ({ type, position, t, source }) =>
  type === "stack.analysed" ? `${position} t=${t}` : (type !== "stack.rejected" && position) || source;

function reasons(event) {
  if (event.type === "stack.rejected") return [`${event.cause} ${event.fix}`];
  if (event.type === "stack.analysed") return [event.advice_reason].filter(Boolean);
  if (!event.found) return ["Try a plane with spines in focus, a lower zoom or a coarse stack."];
  return [`The snapshot lies ${event.z_um.toFixed(1)} um deep in the first good stack.`];
}

function details(event) {
  const judged = event.dendrite_judged;
  return [
    judged != null && `${percent(judged)} of the dendrite can be judged.`,
    event.also_shows?.length > 0 && `It also shows ${event.also_shows.join(", ")}.`,
    event.image === null && "It may be a time point, so it is analysed too.",
    ...(event.warnings ? otherWarnings(event) : []),
  ].filter(Boolean);
}

function move(event) {
  if (event.move_x_um == null) return null;
  const figure = (name, value) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  const turn = event.rotation_deg;
  return html(
    "div",
    { class: "move" },
    html("h2", {}, "Move by, in µm"),
    html(
      "dl",
      {},
      ["x", "y", "z"].map((axis) => figure(axis, signed(event[`move_${axis}_um`]))),
    ),
    Math.abs(turn) >= TURN_TO_MENTION_DEG && html("p", {}, `The tissue is turned by ${signed(turn)}°.`),
  );
}

function illustration(event) {
  if (event.analysis) {
    const href = link("position", { position: event.position, t: event.t });
    const source = picture("projection", { analysis: event.analysis });
    return html("figure", {}, html("a", { href }, paintLater(html("canvas"), source)));
  }
  if (event.type !== "snapshot.located") return null;
  const image = html("img", { src: picture("overlay", { seq: event.seq }), alt: "The snapshot" });
  const key = "Green: the snapshot. Magenta: the first good stack. White: both.";
  return html("figure", {}, image, event.found && html("figcaption", {}, key));
}

function large(event) {
  const { kind, word } = verdict(event);
  const lines = (texts, name) => texts.map((text) => html("p", { class: name }, units(text)));
  return html(
    "section",
    { class: `verdict ${kind}` },
    html(
      "div",
      {},
      html("h1", {}, word),
      html("p", { class: "subject" }, subject(event)),
      move(event),
      lines(reasons(event), "reason"),
      lines([...details(event), `${event.source} · ${clock(event.time)}`], "quiet"),
    ),
    illustration(event),
  );
}

function small(event, isShown) {
  const { kind, word } = verdict(event);
  const href = link("rig", { seq: event.seq });
  const attributes = { class: kind, href, "aria-current": String(isShown) };
  return html("a", attributes, html("strong", {}, word), subject(event));
}

export function rigView() {
  const [notices, main, earlier] = [html("div"), html("div"), html("div", { class: "arrivals" })];
  let [chosen, heard, drawn] = [null, null, null];

  async function refresh() {
    const { arrivals, watching } = await get("rig");
    const fresh = arrivals.filter((event) => heard !== null && event.seq > heard);
    heard = Math.max(heard, arrivals[0]?.seq ?? 0);
    if (fresh.some((event) => verdict(event).kind === "retake")) sound();
    if (fresh.length && chosen !== null) {
      chosen = null;
      if (element.isConnected) history.replaceState(null, "", link("rig"));
    }
    const shown = arrivals.find((event) => event.seq === chosen) ?? arrivals[0];
    const state = JSON.stringify([shown, shown === arrivals[0]]);
    if (state !== drawn)
      put(
        main,
        shown !== arrivals[0] && html("p", { class: "outdated" }, "This is not the newest."),
        shown ? large(shown) : html("p", { class: "empty" }, "No stack has come yet."),
      );
    drawn = state;
    put(notices, folderNotices(watching));
    put(
      earlier,
      arrivals.map((event) => small(event, event === shown)),
    );
  }

  const footer = html("footer", {}, earlier, soundButton());
  const element = html("div", { class: "at-the-rig" }, notices, main, footer);
  const navigate = (params) => (chosen = wholeNumber(params, "seq"));
  return { element, refresh, navigate, concerns: () => true, showsTroubles: true };
}
