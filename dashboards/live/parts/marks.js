// A spine over its picture, in µm. Shape tells the statuses apart as well as colour does.

import { isBlind } from "./blind.js";
import { svg } from "./dom.js";
import { isChange, statusWord } from "./words.js";

export function mark(spine, classes = "") {
  const { status, outline, track_id: id, x_um: x, y_um: y } = spine;
  const ring = (r, kind) => svg("circle", { cx: x, cy: y, r, class: kind });
  const sure =
    isChange(status) && !spine.reviewed ? `, confidence ${spine.confidence.toFixed(2)}` : "";
  const uncounted = isChange(status) && spine.counted === false;
  const notes = [
    spine.reviewed ? ", reviewed" : sure,
    spine.tag ? `, tagged ${spine.tag}` : "",
    uncounted ? ". Not counted: its place was not in view both times" : "",
  ].join("");
  return svg(
    "g",
    {
      class: `mark ${status} ${uncounted ? "uncounted" : ""} ${classes}`,
      "data-spine": id,
      "data-on": spine.dendrite,
    },
    !isBlind() && svg("title", {}, `Spine ${id}: ${statusWord(status)}${notes}`),
    ring(0.55, "target"),
    outline &&
      ["casing", ""].map((kind) => svg("polygon", { class: kind, points: outline.join(" ") })),
    status === "lost" && ring(0.7, "casing"),
    !outline && ring(0.7, "absent"),
    status === "formed" && ring(1.05, "badge"),
    status === "reappeared" &&
      svg("path", { class: "badge", d: `M${x - 1.3},${y}l1.3,-1.3l1.3,1.3l-1.3,1.3z` }),
    spine.tag &&
      !isBlind() &&
      svg("path", { class: "flag", d: `M${x + 0.8},${y - 0.8}v-1.1l0.9,0.3l-0.9,0.3` }),
    classes.includes("selected") && ring(1.7, "halo"),
  );
}

export function legend(status) {
  const outline = ["lost", "out_of_view"].includes(status)
    ? null
    : [
        [-0.5, 0.1],
        [-0.3, -0.45],
        [0.3, -0.45],
        [0.5, 0.1],
        [0, 0.55],
      ];
  const sample = mark({ status, outline, x_um: 0, y_um: 0, reviewed: true });
  sample.querySelector("title")?.remove();
  sample.removeAttribute("data-spine");
  const side = outline && status !== "observed" ? 1.45 : 0.95;
  return [
    svg("svg", { viewBox: `${-side} ${-side} ${2 * side} ${2 * side}` }, sample),
    statusWord(status),
  ];
}
