// The straightened planes of one stretch, loaded visit by visit.

import { picture } from "../api.js";
import { greyTable, loadImage } from "../contrast.js";
import { clamp } from "../dom.js";

const OUTSIDE = 0; // the service's value for what the stack does not hold

// The light above the background is raised, for faint spines. The curve bends over and does not
// clip, so that a bump on the shaft still shows.
const raised = (value, background) =>
  clamp(Math.round(16 - 250 * Math.expm1((background - value) / 140)), 0, 255);

export class Pictures {
  #loading = new Map(); // by stack
  #grey = new Map();

  constructor(key, stretch) {
    Object.assign(this, { key, stretch });
  }

  has = (visit) => this.#grey.has(visit.stack);

  // One at a time, since a browser asks for only a few things at once. False if any is missing.
  async load(visits) {
    for (const visit of visits) {
      if (!this.#loading.has(visit.stack)) this.#loading.set(visit.stack, this.#fetch(visit));
      await this.#loading.get(visit.stack);
    }
    return visits.every(this.has);
  }

  async #fetch({ stack, look }) {
    const image = await loadImage(picture("proofread/picture", { key: this.key, stack, look }));
    if (!image) return this.#loading.delete(stack);
    // A re-link meanwhile may have made the picture a pixel wider or narrower.
    const canvas = new OffscreenCanvas(this.stretch.columns, image.naturalHeight);
    const context = canvas.getContext("2d", { willReadFrequently: true });
    context.drawImage(image, 0, 0);
    const { data } = context.getImageData(0, 0, canvas.width, canvas.height);
    this.#grey.set(
      stack,
      new Uint8Array(data.length / 4).map((_, i) => data[4 * i]),
    );
  }

  // `depthUm` null is the projection, which comes after the planes.
  #plane(visit, depthUm) {
    const { rows, columns, depths_um } = this.stretch;
    const z = depthUm === null ? depths_um.length : depths_um.indexOf(depthUm);
    return this.#grey.get(visit.stack)?.subarray(z * rows * columns, (z + 1) * rows * columns);
  }

  draw(canvas, visit, depthUm) {
    const [{ rows, columns }, shown] = [this.stretch, this.#plane(visit, depthUm)];
    const some = Uint8Array.from({ length: shown.length / 37 }, (_, i) => shown[37 * i]);
    const inside = some.filter((value) => value !== OUTSIDE).sort();
    const [pixels, table] = [new ImageData(columns, rows), greyTable()];
    const curve = table.map((_, value) => table[raised(value, inside[inside.length >> 2])]);
    const { data } = pixels;
    for (let i = 0; i < shown.length; i += 1) {
      data[4 * i] = data[4 * i + 1] = data[4 * i + 2] = curve[shown[i]];
      data[4 * i + 3] = shown[i] === OUTSIDE ? 0 : 255;
    }
    Object.assign(canvas, { width: columns, height: rows });
    canvas.getContext("2d").putImageData(pixels, 0, 0);
  }

  // The depth that the projection shows at a place.
  depthAt(visit, along, across) {
    const { rows, columns, depths_um, pixel_um } = this.stretch;
    const row = Math.round(across / pixel_um + (rows - 1) / 2);
    const at = row * columns + Math.round(along / pixel_um);
    const light = depths_um.map((um) => (this.#plane(visit, um)?.[at] ?? 0) - um * um);
    return depths_um[light.indexOf(Math.max(...light))];
  }
}
