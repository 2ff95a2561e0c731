// One time point: its picture, its outlines and a scale bar, in the aligned frame.

import { picture } from "./api.js";
import { warpNear } from "./camera.js";
import { loadImage, withContrast } from "./contrast.js";
import { html, pointIn, put, svg } from "./dom.js";
import { mark } from "./marks.js";

const BAR_UM = [0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500];
const IN_FOCUS_UM = 2;
const DRAG_PIXELS = 4;
const SLOW_MS = 200;

// A thin line to see, over a wide one to click.
const tracing = ({ id, line }, kind) =>
  svg(
    "g",
    { class: `segment ${kind}`, "data-dendrite": id },
    id && svg("title", {}, `Dendrite ${id}${kind === "counts" ? "" : ": not counted here"}`),
    ["dendrite", "centre-line"].map((each) =>
      svg("polyline", { class: each, points: line.join(" ") }),
    ),
  );

// A band as wide as the spines reach. Its first point comes twice, so that a single one is drawn.
const shading = ({ id, words, line }) =>
  svg(
    "polyline",
    { points: [line[0], ...line].join(" ") },
    svg("title", {}, `Dendrite ${id} is ${words} here`),
  );

export class Pane {
  #canvas = html("canvas");
  #overlay = svg("g");
  #sketch = svg("g", { class: "sketch" });
  #caption = html("div", { class: "caption" });
  #bar = html("div", { class: "scale-bar" });
  #source = null;
  #image = null;
  #picture = null;
  #selected = null;
  frame = null;
  z = null;
  element = html(
    "div",
    { class: "pane loading" },
    this.#canvas,
    svg("svg", {}, this.#overlay),
    this.#caption,
    this.#bar,
  );

  // onPick and onHover get { pane, frame, x_um, y_um, spine, dendrite }.
  constructor(camera, onPick, onHover) {
    this.camera = camera;
    camera.addEventListener("move", () => this.#draw());
    new ResizeObserver(() => this.#draw()).observe(this.element);
    this.element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    this.element.addEventListener("pointerdown", (event) => this.#press(event, onPick));
    this.element.addEventListener("pointermove", (event) => {
      if (this.frame) onHover(this.#under(event));
    });
  }

  // The outlines change only together with the picture under them. `z` null is the projection.
  async show(frame, z, selected, caption) {
    const { analysis } = frame;
    const source =
      z === null ? picture("projection", { analysis }) : picture("plane", { analysis, z });
    if (source !== this.#source) {
      const slow = setTimeout(() => this.element.classList.add("loading"), SLOW_MS);
      this.#image = await loadImage(source);
      clearTimeout(slow);
      this.element.classList.remove("loading");
      this.#source = this.#image && source;
      this.#picture = this.#image && withContrast(this.#image);
    }
    // Marks that are made anew lose their highlight and their tooltip under the pointer.
    if (frame !== this.frame || z !== this.z || selected !== this.#selected) {
      this.#outline(frame, z, selected);
    }
    put(this.#caption, caption, !this.#image && " · the image cannot be read");
    this.element.dataset.t = frame.t;
    this.#draw();
  }

  #outline(frame, z, selected) {
    [this.frame, this.z, this.#selected] = [frame, z, selected];
    const away = (spine) =>
      z !== null && Math.abs(spine.z_um - z * frame.voxel_um[0]) > IN_FOCUS_UM;
    const classes = (spine) =>
      spine.track_id === selected ? "selected" : away(spine) ? "away" : "";
    put(
      this.#overlay,
      svg("g", { class: "poor-stretches" }, frame.poor.map(shading)),
      frame.traced.map((piece) => tracing(piece, "left-out")),
      frame.dendrites.map((piece) => tracing(piece, "counts")),
      frame.spines.map((spine) => mark(spine, classes(spine))),
      this.#sketch,
    );
  }

  // What a tool is about to change: a whole segment with its spines, or a line and some points.
  highlight({ segment = null, line = [], points = [] } = {}) {
    for (const each of this.#overlay.querySelectorAll("[data-dendrite], [data-on]")) {
      const id = Number(each.dataset.dendrite ?? each.dataset.on);
      each.classList.toggle("aimed", id === segment);
    }
    put(
      this.#sketch,
      line.length > 1 && svg("polyline", { points: line.join(" ") }),
      points.map(([cx, cy]) => svg("circle", { cx, cy, r: 0.35 })),
    );
  }

  applyContrast() {
    if (this.#image) withContrast(this.#image, this.#picture);
    this.#draw();
  }

  // About a point given in pixels from the middle.
  zoom(factor, dx = 0, dy = 0) {
    if (!this.frame) return;
    const { x, y, scale } = this.#view();
    const shift = (1 - 1 / factor) / scale;
    this.camera.look(x + dx * shift, y + dy * shift, scale * factor);
  }

  #view() {
    return this.camera.resolve(this.frame, this.element.clientWidth, this.element.clientHeight);
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.element;
    if (!this.frame || !width || !height) return;
    const { x, y, scale } = this.#view();
    const [dx, dy] = warpNear(this.frame, x, y, Math.min(width, height) / scale / 2);
    const toScreen = new DOMMatrix()
      .translate(width / 2, height / 2)
      .scale(scale)
      .translate(dx - x, dy - y)
      .multiply(new DOMMatrix(this.frame.turn));
    this.#overlay.setAttribute("transform", toScreen);
    this.element.classList.toggle("close", scale > 14);

    const density = devicePixelRatio;
    Object.assign(this.#canvas, { width: width * density, height: height * density });
    const context = this.#canvas.getContext("2d");
    const [, rowUm, columnUm] = this.frame.voxel_um;
    context.setTransform(new DOMMatrix().scale(density).multiply(toScreen).scale(columnUm, rowUm));
    context.imageSmoothingQuality = "medium";
    if (this.#picture) context.drawImage(this.#picture, -0.5, -0.5);

    const length = BAR_UM.find((um) => um * scale >= 50) ?? BAR_UM.at(-1);
    this.#bar.style.width = `${length * scale}px`;
    this.#bar.textContent = `${length} µm`;
  }

  #wheel(event) {
    event.preventDefault();
    const box = this.element.getBoundingClientRect();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    const from = [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
    this.zoom(Math.exp(-pixels / 400), ...from);
  }

  #under(event) {
    const { x, y } = pointIn(this.#overlay, event);
    const id = (name) => Number(event.target.closest(`[data-${name}]`)?.dataset[name]) || null;
    const { frame } = this;
    return { pane: this, frame, x_um: x, y_um: y, spine: id("spine"), dendrite: id("dendrite") };
  }

  #press(down, onPick) {
    if (!this.frame || down.button !== 0) return;
    const { x, y, scale } = this.#view();
    const held = new AbortController();
    let dragged = false;
    const move = ({ clientX, clientY }) => {
      const [dx, dy] = [clientX - down.clientX, clientY - down.clientY];
      dragged ||= Math.hypot(dx, dy) > DRAG_PIXELS;
      if (dragged) this.camera.look(x - dx / scale, y - dy / scale, scale);
    };
    const release = () => {
      held.abort();
      if (!dragged) onPick(this.#under(down));
    };
    addEventListener("pointermove", move, held);
    addEventListener("pointerup", release, held);
    addEventListener("pointercancel", () => held.abort(), held);
  }
}
