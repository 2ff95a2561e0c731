// One place in two visits: side by side or blinking, as a projection or plane by plane.
// Nothing is drawn over the spine. Four ticks point at it from outside.

import { contrastSliders } from "./contrast.js";
import { button, clamp, html, pointIn, put, slider, svg } from "./dom.js";
import { mark } from "./marks.js";

const SIDE_UM = { least: 4, usual: 9, most: 18 };
const THUMBNAIL = { pixels: 96, um: 5, count: 7 };
const TICK_UM = [1.15, 1.6];
const BLINK_MS = 450;
const micrometres = (um) => `${um > 0 ? "+" : um < 0 ? "−" : ""}${+Math.abs(um).toFixed(1)} µm`;

export class Comparison {
  #visits = []; // { cell, name, planes }, where planes is undefined while it loads
  #partner = null;
  #depthUm = null; // from the spine; null is the projection
  #sideUm = SIDE_UM.usual;
  #blinking = null;
  #faint = true;
  #sides = [0, 1].map((i) => this.#side(i));

  // onPick(cell, { x_um, y_um, z_um, spine, shiftKey }) gets the clicks.
  constructor(onPick) {
    this.onPick = onPick;
    const { least, usual, most } = SIDE_UM;
    const zoomed = (value) => this.#zoomTo(least + most - value);
    this.zoom = slider("Zoom", zoomed, {
      min: least,
      max: most,
      step: 0.1,
      value: least + most - usual,
    });
    this.projection = button("Projection", "P", () => this.#goTo(null));
    this.blink = button("Blink", "B", () => this.#toggleBlink());
    this.faint = button("Faint", "F", () => this.#toggleFaint(), { title: "Smooth and brighten." });
    this.outlines = button("Outlines", "O", () => this.#toggleOutlines());
    this.pair = html(
      "div",
      { class: "pair" },
      this.#sides.map((side) => side.element),
    );
    const controls = [this.projection, this.blink, this.faint, this.outlines, this.zoom.element];
    const levels = contrastSliders(() => this.#draw());
    this.element = html(
      "div",
      { class: "comparison" },
      this.pair,
      html("div", { class: "toolbar" }, controls, levels),
    );
    new ResizeObserver(() => this.#draw()).observe(this.pair);
  }

  get ready() {
    return this.#visits.every(({ planes }) => planes);
  }

  // `partner` is a spine to point out as well.
  show(visits, partner, isAnotherPlace) {
    [this.#visits, this.#partner] = [visits, partner];
    if (isAnotherPlace) this.#depthUm = null;
    this.#draw();
  }

  key({ key }) {
    const act = {
      "[": () => this.#step(-1),
      "]": () => this.#step(1),
      p: () => this.#goTo(null),
      b: () => this.#toggleBlink(),
      f: () => this.#toggleFaint(),
      o: () => this.#toggleOutlines(),
      "+": () => this.#zoomTo(this.#sideUm / 1.25),
      "=": () => this.#zoomTo(this.#sideUm / 1.25),
      "-": () => this.#zoomTo(this.#sideUm * 1.25),
    }[key];
    act?.();
    return Boolean(act);
  }

  get #stepUm() {
    return Math.max(this.#visits.at(-1).cell.voxel_um[0], 0.25);
  }

  #side(i) {
    const [canvas, marks] = [html("canvas"), svg("g")];
    const [caption, depths] = [html("div", { class: "caption" }), html("div", { class: "depths" })];
    const bar = html("div", { class: "scale-bar" }, "2 µm");
    const onwheel = (event) => {
      event.preventDefault();
      if (event.ctrlKey) this.#zoomTo(this.#sideUm * Math.exp(event.deltaY / 400));
      else this.#step(Math.sign(event.deltaY));
    };
    const onclick = (event) => {
      const [{ cell, planes }, { x, y }] = [this.#visits[i], pointIn(marks, event)];
      const z = this.#depthUm === null ? null : planes?.planeAt(this.#depthUm);
      const spine = Number(event.target.closest("[data-spine]")?.dataset.spine) || null;
      const z_um = z == null ? undefined : z * cell.voxel_um[0];
      if (planes) this.onPick(cell, { x_um: x, y_um: y, z_um, spine, shiftKey: event.shiftKey });
    };
    const view = html(
      "div",
      { class: "view", onwheel, onclick },
      canvas,
      svg("svg", {}, marks),
      caption,
      bar,
    );
    const element = html("figure", { class: "visit" }, view, depths);
    return { element, view, canvas, marks, caption, depths, bar };
  }

  #draw() {
    this.projection.ariaPressed = this.#depthUm === null;
    this.faint.ariaPressed = this.#faint;
    for (const [i, side] of this.#sides.entries()) {
      side.element.hidden = !this.#visits[i];
      put(side.depths, this.#visits[i]?.planes && this.#thumbnails(this.#visits[i]));
    }
    // Only now do the pictures have their final size.
    for (const [i, visit] of this.#visits.entries()) this.#drawVisit(this.#sides[i], visit);
  }

  #drawVisit({ element, view, canvas, marks, caption, bar }, { cell, name, planes }) {
    const size = { width: view.clientWidth, height: view.clientHeight };
    Object.assign(canvas, {
      width: size.width * devicePixelRatio,
      height: size.height * devicePixelRatio,
    });
    const drawn = planes?.draw(canvas, this.#depthUm, this.#sideUm, this.#faint);
    element.dataset.state = drawn
      ? "drawn"
      : planes
        ? "outside"
        : planes === null
          ? "failed"
          : "loading";
    put(
      caption,
      html("strong", {}, name),
      ` · ${this.#depthUm === null ? "projection" : micrometres(this.#depthUm)}`,
    );
    bar.style.width = `${(2 * Math.min(size.width, size.height)) / this.#sideUm}px`;
    put(marks);
    if (!planes) return;
    marks.setAttribute("transform", planes.toScreen(size, this.#sideUm));
    const partner = this.#partner?.t === cell.t && this.#partner;
    put(
      marks,
      cell.neighbours.map((other) => mark(other, "neighbour")),
      cell.spine?.outline && mark(cell.spine),
      ticks(cell.place, "ticks", 45),
      partner && ticks(partner, "ticks partner", 0),
    );
  }

  #thumbnails({ cell, planes }) {
    const middle = (THUMBNAIL.count - 1) / 2;
    const each = Math.max(this.#stepUm, Math.round(1 / this.#stepUm) * this.#stepUm);
    const depthsUm = Array.from({ length: THUMBNAIL.count }, (_, i) => (i - middle) * each);
    return cell.shape[0] > 1 && depthsUm.map((um) => this.#thumbnail(planes, um));
  }

  #thumbnail(planes, depthUm) {
    const canvas = html("canvas", { width: THUMBNAIL.pixels, height: THUMBNAIL.pixels });
    const outside = !planes.draw(canvas, depthUm, THUMBNAIL.um, this.#faint);
    const more = { "aria-pressed": `${depthUm === this.#depthUm}`, disabled: outside };
    return button([canvas, micrometres(depthUm)], "", () => this.#goTo(depthUm), more);
  }

  #step(by) {
    const reach = Math.floor(5 / this.#stepUm) * this.#stepUm;
    this.#goTo(
      this.#depthUm === null ? 0 : clamp(this.#depthUm + by * this.#stepUm, -reach, reach),
    );
  }

  #goTo(depthUm) {
    this.#depthUm = depthUm;
    this.#draw();
  }

  #zoomTo(sideUm) {
    this.#sideUm = clamp(sideUm, SIDE_UM.least, SIDE_UM.most);
    this.zoom.input.value = SIDE_UM.least + SIDE_UM.most - this.#sideUm;
    this.#draw();
  }

  #toggleFaint() {
    this.#faint = !this.#faint;
    this.#draw();
  }

  #toggleOutlines() {
    this.outlines.ariaPressed = this.element.closest(".review").classList.toggle("outlined");
  }

  // The two pictures then lie on each other, and take turns.
  #toggleBlink() {
    clearInterval(this.#blinking);
    const on = (this.blink.ariaPressed = this.pair.classList.toggle("blinking"));
    const turn = () => {
      if (!this.element.isConnected) clearInterval(this.#blinking);
      this.pair.classList.toggle("earlier");
    };
    if (on) this.#blinking = setInterval(turn, BLINK_MS);
    this.#draw();
  }
}

function ticks({ x_um, y_um }, kind, turn) {
  const [inner, outer] = TICK_UM;
  const d = [1, -1].map((s) => `M${s * inner},0H${s * outer}M0,${s * inner}V${s * outer}`).join("");
  return svg("path", { class: kind, d, transform: `translate(${x_um} ${y_um}) rotate(${turn})` });
}
