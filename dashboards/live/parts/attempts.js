// The attempts at the visit on show, and the other visits that have several.

import { button, html } from "./dom.js";

export function attempts({ stacks, attempts: visits }, t, moveTo) {
  const isUsed = (each) => stacks[each].flag !== "superseded";
  const retaken = visits.filter((visit) => stacks[visit.at(-1)] && !visit.every(isUsed));
  const own = retaken.find((visit) => visit.includes(t));
  const others = retaken.filter((visit) => visit !== own).map((visit) => visit.find(isUsed));
  const row = (title, times, label) =>
    times?.length > 0 &&
    html(
      "div",
      { class: "attempts" },
      title,
      times.map((each) =>
        button(label(each), "", () => moveTo(each), {
          title: stacks[each]?.source,
          "aria-pressed": String(each === t),
        }),
      ),
    );
  return [
    row("Attempts at this visit", own, (each) => `t=${each}${isUsed(each) ? ", used" : ""}`),
    row("Visits with a retake", others, (each) => `t=${each}`),
  ];
}
