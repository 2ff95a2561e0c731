// The files that gave no stack, and what to do about each.

import { html, section } from "./dom.js";

const refusal = ({ source, cause, fix, incomplete }) =>
  html(
    "li",
    {},
    html("strong", {}, source),
    incomplete && " (incomplete)",
    html("p", {}, cause, " ", html("em", {}, fix)),
  );

const list = (title, items) =>
  items.length > 0 && section(title, html("ul", { class: "refusals" }, items));

export const refusals = (refused) =>
  list(`Refused stacks (${refused.length})`, refused.map(refusal));

export function folderNotices(watching) {
  const zeros = (watching?.zeros ?? []).map(
    (source) => `${source} holds only zeros so far. If it was scanned, check the detector.`,
  );
  const items = [...zeros, ...(watching?.notices ?? [])].map((text) => html("li", {}, text));
  return list("In the incoming folder", items);
}
