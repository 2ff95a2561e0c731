// One or two panes, with the sliders for time, depth and contrast.

import { Camera, inCommonFrame, sameDepthIn } from "./camera.js";
import { contrastSliders } from "./contrast.js";
import { button, clamp, html, slider } from "./dom.js";
import { legend } from "./marks.js";
import { Pane } from "./pane.js";
import { acquired } from "./words.js";

const CLOSE_UP_SCALE = 26;

export class Viewer {
  camera = new Camera();
  z = null; // a plane of the main pane; null is the projection
  otherT = null; // of the pane beside it, if that is open
  comparing = false;
  #held = null; // the plane that was last chosen, or that was on show when the spine was

  // redraw() asks for show() again; moveTo(t) for another time point.
  constructor({ onPick, onHover, moveTo, redraw, tools }) {
    this.redraw = redraw;
    [this.other, this.main] = [0, 1].map(() => new Pane(this.camera, onPick, onHover));
    this.time = slider("Time", moveTo);
    this.otherTime = slider("Compare with", (t) => this.#set({ otherT: t }));
    this.depth = slider("z", (z) => this.main.frame && this.#set({ z }));
    this.projection = button("Projection", "P", () => this.#set({ z: null }));
    this.compare = button("Side by side", "C", () => this.#toggleCompare());
    this.outlines = button("Outlines", "O", () => this.#toggleOutlines(), {
      "aria-pressed": "true",
    });
    this.tracing = button("Tracing", "", () => this.#toggleTracing(), { "aria-pressed": "true" });
    const statuses = ["observed", "formed", "lost", "reappeared", "out_of_view"];
    this.element = html(
      "div",
      { class: "viewer" },
      html(
        "div",
        { class: "toolbar" },
        this.compare,
        this.outlines,
        this.tracing,
        button("Fit", "F", () => this.camera.fit()),
        html("span", { class: "gap" }),
        tools,
      ),
      html(
        "div",
        { class: "panes" },
        this.other.element,
        this.main.element,
        html(
          "div",
          { class: "legend" },
          statuses.map((status) => html("span", {}, legend(status))),
          html("span", {}, html("i", { class: "poor-sample" }), "poor stretch"),
        ),
      ),
      html("div", { class: "toolbar times" }, this.otherTime.element, this.time.element),
      html(
        "div",
        { class: "toolbar" },
        this.projection,
        this.depth.element,
        contrastSliders(() => [this.main, this.other].forEach((pane) => pane.applyContrast())),
      ),
    );
  }

  async show(stacks, t, frameAt, selected) {
    const lastGood = stacks.findLastIndex((stack, at) => at < t && !stack.flag);
    const nextGood = stacks.findIndex((stack, at) => at > t && !stack.flag);
    const beside = [lastGood, nextGood, t].find((at) => at >= 0);
    const otherT = clamp(this.otherT ?? beside, 0, stacks.length - 1);
    this.other.element.hidden = this.otherTime.element.hidden = !this.comparing;
    this.compare.ariaPressed = this.comparing;
    this.projection.ariaPressed = this.z === null;
    for (const [{ input, output }, value] of [
      [this.time, t],
      [this.otherTime, otherT],
    ]) {
      input.max = stacks.length - 1;
      if (!input.matches(":active")) input.value = value;
      output.textContent = `t=${value}`;
    }
    this.selected = selected;
    const frame = await frameAt(t);
    this.z = this.#planeIn(frame);
    if (selected !== this.#held?.selected && !frame.flag) this.#hold(frame, this.z);
    Object.assign(this.depth.input, { max: frame.shape[0] - 1, disabled: frame.shape[0] === 1 });
    this.depth.input.value = this.z ?? this.#planeOfInterest(frame, selected);
    this.depth.output.textContent =
      this.z === null ? "all" : `${(this.z * frame.voxel_um[0]).toFixed(1)} µm`;
    const caption = ({ t: at, flag }) =>
      [`t=${at}`, flag && "not used", acquired(stacks[at]), stacks[at].source]
        .filter(Boolean)
        .join(" · ");
    await this.main.show(frame, this.z, selected, caption(frame));
    if (!this.comparing) return;
    const other = await frameAt(otherT);
    await this.other.show(other, this.#planeIn(other), selected, caption(other));
  }

  showBoth() {
    if (!this.comparing) this.#toggleCompare();
  }

  closeUp(frame, place) {
    const { x, y } = inCommonFrame(frame, place);
    this.camera.look(x, y, Math.max(this.camera.scale ?? 0, CLOSE_UP_SCALE));
  }

  // The depth in a frame's own stack, if a single plane of it is on show.
  depthUm(frame) {
    const { z } = frame === this.main.frame ? this.main : this.other;
    return z === null ? undefined : z * frame.voxel_um[0];
  }

  key({ key }) {
    const first = () => this.#planeOfInterest(this.main.frame, this.selected);
    const step = (by) =>
      this.main.frame && this.#set({ z: this.z === null ? first() : this.z + by });
    const act = {
      c: () => this.#toggleCompare(),
      o: () => this.#toggleOutlines(),
      p: () => this.#set({ z: null }),
      f: () => this.camera.fit(),
      "+": () => this.main.zoom(1.4),
      "=": () => this.main.zoom(1.4),
      "-": () => this.main.zoom(1 / 1.4),
      ArrowUp: () => step(-1),
      ArrowDown: () => step(1),
    }[key];
    act?.();
    return Boolean(act);
  }

  // Depth is held in the tissue, at the chosen spine or else in the middle of the view.
  #planeIn(frame) {
    if (this.z === null) return null;
    const { frame: from, z, selected } = this.#held;
    const depthUm = clamp(z, 0, from.shape[0] - 1) * from.voxel_um[0];
    const um = sameDepthIn(frame, from, depthUm, selected, this.#middle);
    return clamp(Math.round(um / frame.voxel_um[0]), 0, frame.shape[0] - 1);
  }

  #hold(frame, z) {
    this.#held = { frame, z, selected: this.selected };
  }

  get #middle() {
    return this.camera.scale ? this.camera : (this.camera.field ?? { x: 0, y: 0 });
  }

  // Where the z slider starts: at the chosen spine, or else at the one nearest the middle.
  #planeOfInterest(frame, selected) {
    const middle = this.#middle;
    const { x, y } = new DOMMatrix(frame.turn)
      .inverse()
      .transformPoint({ x: middle.x, y: middle.y });
    const apart = (spine) =>
      spine.track_id === selected ? -1 : Math.hypot(spine.x_um - x, spine.y_um - y);
    const [nearest] = [...frame.spines].sort((a, b) => apart(a) - apart(b));
    return nearest ? Math.round(nearest.z_um / frame.voxel_um[0]) : frame.shape[0] >> 1;
  }

  #set(values) {
    Object.assign(this, values);
    if ("z" in values) this.#hold(this.main.frame, values.z);
    this.redraw();
  }

  #toggleCompare() {
    this.#set({ comparing: !this.comparing, otherT: null });
  }

  #toggleTracing() {
    this.tracing.ariaPressed = !this.element.classList.toggle("untraced");
  }

  #toggleOutlines() {
    this.outlines.ariaPressed = !document.querySelector("main > *").classList.toggle("bare");
  }
}
