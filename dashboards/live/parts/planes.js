// The planes around one place in one visit, and their picture at a depth, a zoom and a contrast.

import { picture } from "./api.js";
import { greyTable, loadImage } from "./contrast.js";

const PROJECTED_UM = 1.6; // each way
// For faint spines the grain is smoothed away, and the light above the background is raised.
// The curve bends over and does not clip, so that a bump on the shaft still shows.
const FAINT = { smoothingUm: 0.11, black: 16, range: 230, knee: 120 };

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
    this.faint = grey && this.#raised(); // now, while it is fetched ahead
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
      .scale(1, this.cell.mirrored ? -1 : 1)
      .translate(-x, -y);
  }

  // `depthUm` null is the brightest of the planes near the spine. False if it is outside the stack.
  draw(canvas, depthUm, sideUm, faint) {
    const context = canvas.getContext("2d");
    context.reset();
    const [stepUm, rowUm, columnUm] = this.cell.voxel_um;
    const reach = depthUm === null ? Math.round(PROJECTED_UM / stepUm) : 0;
    const depths = Array.from({ length: 2 * reach + 1 }, (_, i) => (i - reach) * stepUm);
    const shown = depths.map((um) => this.planeAt(depthUm + um)).filter((z) => z !== null);
    if (!shown.length) return false;
    const { z: first, x, y, rows, columns } = this.cell.planes;
    const [pixels, table] = [new ImageData(columns, rows), greyTable()];
    const grey = faint ? this.faint : this.grey;
    for (let i = 0; i < rows * columns; i += 1) {
      let brightest = 0;
      for (const z of shown)
        brightest = Math.max(brightest, grey[(z - first) * rows * columns + i]);
      pixels.data[4 * i] = pixels.data[4 * i + 1] = pixels.data[4 * i + 2] = table[brightest];
      pixels.data[4 * i + 3] = 255;
    }
    const plane = new OffscreenCanvas(columns, rows);
    plane.getContext("2d").putImageData(pixels, 0, 0);
    context.setTransform(this.toScreen(canvas, sideUm).scale(columnUm, rowUm));
    context.drawImage(plane, x - 0.5, y - 0.5);
    return true;
  }

  #raised() {
    const [{ rows, columns }, [, rowUm, columnUm]] = [this.cell.planes, this.cell.voxel_um];
    const across = smoothed(this.grey, 1, columns, FAINT.smoothingUm / columnUm);
    const smooth = smoothed(across, columns, rows, FAINT.smoothingUm / rowUm);
    const some = smooth.filter((_, i) => i % 31 === 0).sort();
    const background = some[some.length >> 1];
    const { black, range, knee } = FAINT;
    return new Uint8ClampedArray(
      smooth.map((v) => black - range * Math.expm1((background - v) / knee)),
    );
  }
}

// Along one axis of flat planes, on which `count` values lie `stride` apart.
function smoothed(values, stride, count, sigma) {
  const reach = Math.ceil(2 * sigma);
  const bell = Array.from({ length: 2 * reach + 1 }, (_, k) =>
    Math.exp(-(((k - reach) / sigma) ** 2) / 2),
  );
  const result = new Float32Array(values.length);
  for (let i = 0; i < values.length; i += 1) {
    const at = Math.floor(i / stride) % count;
    let sum = 0;
    let weight = 0;
    for (let k = Math.max(-reach, -at); k <= Math.min(reach, count - 1 - at); k += 1) {
      sum += bell[k + reach] * values[i + k * stride];
      weight += bell[k + reach];
    }
    result[i] = sum / weight;
  }
  return result;
}
