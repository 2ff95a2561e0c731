// A spine's surroundings at one time point, turned and centred as in the aligned frame.

import { picture } from "./api.js";
import { isBlind } from "./blind.js";
import { paintLater } from "./contrast.js";
import { html, pointIn, svg } from "./dom.js";
import { mark } from "./marks.js";
import { isChange, statusWord } from "./words.js";

const SIDE_UM = 8;

// onPick gets { x_um, y_um, spine, shiftKey }.
export function crop(cell, depthUm, onPick, { name }) {
  const [x, y] = cell.centre;
  const [, rowUm, columnUm] = cell.voxel_um;
  const { box, spine } = cell;
  const canvas = html("canvas");
  if (box.rows && box.columns) {
    const z_um = (cell.place.z_um + depthUm).toFixed(1);
    paintLater(canvas, picture("crop", { analysis: cell.analysis, z_um, ...box }));
  } else canvas.dataset.outside = "";
  const share = (um) => `${(100 * um) / SIDE_UM}%`;
  Object.assign(canvas.style, {
    left: share((box.x - 0.5) * columnUm - x + SIDE_UM / 2),
    top: share((box.y - 0.5) * rowUm - y + SIDE_UM / 2),
    width: share(box.columns * columnUm),
    height: share(box.rows * rowUm),
  });
  const marks = svg(
    "svg",
    { viewBox: `${x - SIDE_UM / 2} ${y - SIDE_UM / 2} ${SIDE_UM} ${SIDE_UM}` },
    cell.neighbours.map((other) => mark(other, "neighbour")),
    spine
      ? mark(spine)
      : svg("circle", { class: "expected", cx: cell.place.x_um, cy: cell.place.y_um, r: 0.7 }),
  );
  const turned = html("div", { class: "turned" }, canvas, marks);
  turned.style.rotate = `${cell.turn_deg}deg`;
  if (cell.mirrored) turned.style.scale = "1 -1";
  const pick = (event) => {
    const place = pointIn(marks, event);
    const id = Number(event.target.closest("[data-spine]")?.dataset.spine) || null;
    onPick({ x_um: place.x, y_um: place.y, spine: id, shiftKey: event.shiftKey });
  };
  return html(
    "figure",
    { class: "crop", "data-t": cell.t },
    html(
      "div",
      { class: "window", onclick: pick },
      turned,
      html("div", { class: "scale-bar" }, "2 µm"),
    ),
    html("figcaption", {}, html("span", {}, name(cell.t)), verdict(cell)),
  );
}

function verdict({ spine, flag }) {
  if (flag) return html("span", { class: "warned" }, flag.replace("_", " "));
  if (!spine) return html("span", { class: "quiet" }, "not seen");
  // "First seen" would give away the first visit.
  if (isBlind()) return html("span", {}, spine.outline ? "seen" : "not seen");
  const confidence = isChange(spine.status) ? ` ${spine.confidence.toFixed(2)}` : "";
  const sure = spine.reviewed ? " ✓" : confidence;
  return html("span", { class: spine.status }, statusWord(spine.status) + sure);
}
