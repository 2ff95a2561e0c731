// One time point at a glance: its advice, its counts, its drift and its warnings.

import { html } from "./dom.js";
import { fixed, otherWarnings, percent, signed, units } from "./words.js";

const figure = (name, value, kind = "") =>
  html("div", { class: value ? kind : "" }, html("dt", {}, name), html("dd", {}, value ?? "–"));

function advice({ advice: word, advice_reason: reason, dendrite_judged: judged }) {
  const share = judged === null ? "" : ` · ${Math.round(100 * judged)}% can be judged.`;
  return html("p", { class: `advice ${word}` }, html("strong", {}, word), `${share} ${reason}`);
}

export function summary(stack) {
  const warnings = otherWarnings(stack).map((text) => html("li", {}, units(text)));
  if (stack.flag) warnings.unshift(html("li", {}, "Not used, so no spine counts as lost."));
  const drift = ["x", "y", "z"].map((axis) => `${axis} ${signed(stack[`drift_${axis}_um`])}`);
  return [
    stack.advice && advice(stack),
    !stack.flag && [
      html(
        "dl",
        { class: "counts" },
        figure("spines", stack.spines, "spines"),
        ["formed", "lost", "reappeared"].map((status) => figure(status, stack[status], status)),
        figure("per µm", fixed(stack.density_per_um, 2)),
      ),
      html(
        "p",
        { class: "rig" },
        html("span", {}, `Drift ${drift.join("  ")} µm`),
        html("span", {}, `Signal ${percent(stack.relative_signal)}`),
      ),
    ],
    warnings.length > 0 && html("ul", { class: "warnings" }, warnings),
  ];
}
