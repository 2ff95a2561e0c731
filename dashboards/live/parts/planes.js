// The planes around one place in one visit, and their picture at a depth, a zoom and a contrast.

import { picture } from "./api.js";
import { greyTable, loadImage } from "./contrast.js";

const PROJECTED_UM = 1.6; // each way

// Resolves to null if they cannot be had.
export async function loadPlanes(cell) {
  const { planes, rows, columns } = cell.planes;
  if (!planes || !rows || !columns) return new Planes(cell, null);
  const image = await loadImage(picture("planes", { analysis: cell.analysis, ...cell.planes }));
  if (!image) return null;
  const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight);
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.drawImage(image, 0, 0);
  const { data } = context.getImageData(0, 0, canvas.width, canvas.height);
  const grey = new Uint8Array(data.length / 4).map((_, i) => data[4 * i]);
  return new Planes(cell, grey);
}

class Planes {
  constructor(cell, grey) {
    Object.assign(this, { cell, grey });
  }

  // The plane nearest to so many µm below the spine, as the tissue lies; null outside the stack.
  planeAt(depthUm) {
    const { centre_z_um, reversed, voxel_um, planes } = this.cell;
    const z = Math.round((centre_z_um + (reversed ? -depthUm : depthUm)) / voxel_um[0]);
    return this.grey && z >= planes.z && z < planes.z + planes.planes ? z : null;
  }

  // From µm in the stack to pixels of a canvas that is `sideUm` high, with the place in its middle.
  toScreen({ width, height }, sideUm) {
    const [x, y] = this.cell.centre;
    return new DOMMatrix()
      .translate(width / 2, height / 2)
      .scale(Math.min(width, height) / sideUm)
      .rotate(this.cell.turn_deg)
      .translate(-x, -y);
  }

  // `depthUm` null is the brightest of the planes near the spine. False if it is outside the stack.
  draw(canvas, depthUm, sideUm) {
    const context = canvas.getContext("2d");
    context.reset();
    const [stepUm, rowUm, columnUm] = this.cell.voxel_um;
    const reach = depthUm === null ? Math.round(PROJECTED_UM / stepUm) : 0;
    const depths = Array.from({ length: 2 * reach + 1 }, (_, i) => (i - reach) * stepUm);
    const shown = depths.map((um) => this.planeAt(depthUm + um)).filter((z) => z !== null);
    if (!shown.length) return false;
    const { z: first, x, y, rows, columns } = this.cell.planes;
    const [pixels, table] = [new ImageData(columns, rows), greyTable()];
    for (let i = 0; i < rows * columns; i += 1) {
      let brightest = 0;
      for (const z of shown)
        brightest = Math.max(brightest, this.grey[(z - first) * rows * columns + i]);
      pixels.data[4 * i] = pixels.data[4 * i + 1] = pixels.data[4 * i + 2] = table[brightest];
      pixels.data[4 * i + 3] = 255;
    }
    const plane = new OffscreenCanvas(columns, rows);
    plane.getContext("2d").putImageData(pixels, 0, 0);
    context.setTransform(this.toScreen(canvas, sideUm).scale(columnUm, rowUm));
    context.drawImage(plane, x - 0.5, y - 0.5);
    return true;
  }
}
