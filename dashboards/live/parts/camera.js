// What the panes look at, in the position's common frame. They share one, so they move together.

import { clamp } from "./dom.js";

export class Camera extends EventTarget {
  x = 0;
  y = 0;
  scale = null; // screen pixels a µm; null fits the whole field

  look(x, y, scale = this.scale) {
    Object.assign(this, { x, y, scale: scale && clamp(scale, 0.2, 400) });
    this.dispatchEvent(new Event("move"));
  }

  fit() {
    this.look(0, 0, null);
  }

  // The view in force for a pane of this size.
  resolve(frame, width, height) {
    if (this.scale) return this;
    const [, rows, columns] = frame.shape.map((count, axis) => count * frame.voxel_um[axis]);
    const field = (this.field ??= this.#field(frame, columns, rows));
    return { ...field, scale: 0.98 * Math.min(width / field.columns, height / field.rows) };
  }

  // Kept from the first frame shown, so that the tissue stands still while time runs.
  #field(frame, columns, rows) {
    const { x, y } = new DOMMatrix(frame.turn).transformPoint({ x: columns / 2, y: rows / 2 });
    return { x, y, columns, rows };
  }
}

// The tissue also warps. Cancel that around a point, over about `reach` µm.
export function warpNear(frame, x, y, reach) {
  let [dx, dy, total] = [0, 0, 1e-30];
  for (const [px, py, wx, wy] of frame.warp) {
    const weight = 1 / (1 + ((px - x) ** 2 + (py - y) ** 2) / reach ** 2) ** 3;
    [dx, dy, total] = [dx + weight * wx, dy + weight * wy, total + weight];
  }
  return [dx / total, dy / total];
}

// The depth in `frame` of the tissue that lies at `depthUm` in `from`. Branches sink and rise by
// themselves, so it is taken at the chosen spine, or else at the dendrite nearest to `middle`.
export function sameDepthIn(frame, from, depthUm, selected, middle) {
  if (frame.t === from.t || !frame.warp.length || !from.warp.length) return depthUm;
  const [ours, theirs] = [from, frame].map((each) =>
    each.spines.find((spine) => spine.track_id === selected),
  );
  const sense = frame.reversed === from.reversed ? 1 : -1;
  if (ours && theirs) return theirs.z_um + sense * (depthUm - ours.z_um);
  if (ours) return carried(ours, from, frame) + sense * (depthUm - ours.z_um);
  if (theirs) return theirs.z_um + sense * (depthUm - carried(theirs, frame, from));
  return depthAt(middle, depthUm, from, frame);
}

const carried = (spine, from, to) => depthAt(inCommonFrame(from, spine), spine.z_um, from, to);

const [COMMON_Z, OWN_Z] = [4, 5]; // columns of a frame's `warp`

function depthAt({ x, y }, depthUm, from, to) {
  const across = (frame, z, known, wanted) => {
    const apart = (row) => Math.hypot(row[0] - x, row[1] - y, row[known] - z);
    const row = frame.warp.reduce((a, b) => (apart(b) < apart(a) ? b : a));
    return row[wanted] + (frame.reversed ? -1 : 1) * (z - row[known]);
  };
  return across(to, across(from, depthUm, OWN_Z, COMMON_Z), COMMON_Z, OWN_Z);
}

export function inCommonFrame(frame, { x_um, y_um }) {
  const { x, y } = new DOMMatrix(frame.turn).transformPoint({ x: x_um, y: y_um });
  const [dx, dy] = warpNear(frame, x, y, 4);
  return { x: x + dx, y: y + dy };
}
