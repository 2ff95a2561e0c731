// The stack's own planes under the cursor, at its visit and those beside it. They are not warped.

import { clamp, html, put } from "../dom.js";
import { loadPlanes } from "../planes.js";
import { inStack } from "./scoring.js";

const SIDE_UM = 5;
const STEPS = [-2, -1, 0, 1, 2];
const PIXELS = 160;
const REST_MS = 50; // nothing is fetched for a pointer that only passes
const KEPT = 60;

export class CloseUp {
  element = html("div", { class: "closeup" });
  #timer = null;
  #wanted = null;
  #planes = new Map();

  constructor() {
    this.clear();
  }

  clear() {
    clearTimeout(this.#timer);
    this.#wanted = null;
    put(this.element, html("p", { class: "quiet" }, "Point at a place to see its single planes."));
  }

  // `spotAt` gives the place at each visit.
  show(stretch, visit, spotAt) {
    const count = Math.min(3, stretch.visits.length);
    const first = clamp(visit - 1, 0, stretch.visits.length - count);
    const visits = Array.from({ length: count }, (_, i) => first + i);
    const cells = visits.map((i) => cellAt(stretch, stretch.visits[i], spotAt(i)));
    const wanted = JSON.stringify([visit, cells]);
    if (wanted === this.#wanted) return;
    this.#wanted = wanted;
    this.element.classList.add("stale");
    clearTimeout(this.#timer);
    this.#timer = setTimeout(async () => {
      const planes = await Promise.all(cells.map((cell) => this.#load(cell)));
      if (wanted !== this.#wanted) return;
      put(
        this.element,
        visits.map((i, k) => row(i, i === visit, cells[k], planes[k])),
      );
      this.element.classList.remove("stale");
    }, REST_MS);
  }

  #load(cell) {
    const key = JSON.stringify(cell);
    if (!this.#planes.has(key)) {
      this.#planes.set(
        key,
        loadPlanes(cell).then((got) => (got || this.#planes.delete(key), got)),
      );
    }
    if (this.#planes.size > KEPT) this.#planes.delete(this.#planes.keys().next().value);
    return this.#planes.get(key);
  }
}

function cellAt(stretch, visit, spot) {
  const { analysis, shape, voxel_um, reversed, mirrored } = visit;
  const { head, turnDeg } = inStack(stretch, visit, spot);
  const reach = [STEPS.at(-1) * stepUm(visit), 0.71 * SIDE_UM, 0.71 * SIDE_UM];
  const edge = (side) =>
    head.map((um, k) =>
      clamp(Math.round((um + side * reach[k]) / voxel_um[k]) + (side > 0), 0, shape[k]),
    );
  const [[z, y, x], high] = [edge(-1), edge(1)];
  const planes = { z, y, x, planes: high[0] - z, rows: high[1] - y, columns: high[2] - x };
  const centre = { centre: [head[2], head[1]], centre_z_um: head[0], turn_deg: turnDeg };
  return { analysis, voxel_um, reversed, mirrored, planes, ...centre, isFlat: shape[0] === 1 };
}

const stepUm = ({ voxel_um }) => Math.ceil(0.7 / voxel_um[0]) * voxel_um[0];

function row(visit, isOwn, cell, planes) {
  const plane = (step) => {
    const [canvas, um] = [html("canvas", { width: PIXELS, height: PIXELS }), step * stepUm(cell)];
    planes?.draw(canvas, um, SIDE_UM, true);
    const words = step
      ? `${um > 0 ? "+" : "−"}${+Math.abs(um).toFixed(1)} µm`
      : `Visit ${visit + 1}`;
    return html("figure", {}, canvas, html("figcaption", {}, planes ? words : "Cannot be read"));
  };
  return html("div", { class: isOwn ? "own" : "" }, (cell.isFlat ? [0] : STEPS).map(plane));
}
