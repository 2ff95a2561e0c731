// Draws a stretch with its visits below each other, a page of them at a time, and their marks.

import { clamp, html, pointIn, put, svg } from "../dom.js";
import { isPresent, isSpine } from "./scoring.js";

const HALF_HEIGHT_UM = 3.8; // or more, if a site lies farther out
const GAP_UM = 0.15;
const RING_UM = 0.55;
const DOUBTFUL = 0.7; // a spine's confidence under this
const LIKELY = 0.6; // and a weak head's above this
const SCALE_BAR_UM = 5;

export class Sheet {
  #leastScale = 13; // pixels for each µm; visits that do not fit at this go to further pages
  depthUm = null;
  page = []; // the visits on show
  #canvases = html("div", { class: "rows" });
  #marks = svg("g", { class: "marks" });
  #cursor = svg("g");
  #frame = svg("g", { class: "frame" });
  overlay = svg("svg", {}, this.#frame, this.#marks, this.#cursor);
  #paper = html("div", { class: "paper" }, this.#canvases, this.overlay);
  element = html("div", { class: "stretch" }, this.#paper);

  show(scoring, pictures) {
    Object.assign(this, { scoring, pictures, stretch: scoring.stretch, depthUm: null });
    this.turnTo(0);
  }

  clear() {
    for (const part of [this.#canvases, this.#marks, this.#cursor]) put(part);
  }

  // How many visits of a stretch fit on a page. Pages overlap by one, so each interval is on one.
  fitting(stretch) {
    const rows = Math.floor(this.element.clientHeight / this.#leastScale / rowUm(stretch));
    return Math.min(Math.max(rows, 2), stretch.visits.length);
  }

  fit(visits) {
    this.#leastScale = this.element.clientHeight / (visits + 0.5) / rowUm(this.stretch);
  }

  // Puts a visit at the top of the page, as far as the series allows.
  turnTo(visit) {
    const count = this.fitting(this.stretch);
    const first = clamp(visit, 0, this.stretch.visits.length - count);
    this.page = Array.from({ length: count }, (_, i) => first + i);
  }

  // The visit and the place under a pointer.
  pointed(event) {
    const [{ x, y }, { page }] = [pointIn(this.overlay, event), this];
    const visit = page[clamp(Math.floor(y / rowUm(this.stretch)), 0, page.length - 1)];
    const across = y - this.#middle(visit);
    const depth = this.depthUm ?? this.pictures.depthAt(this.stretch.visits[visit], x, across);
    return { visit, spot: [x, across, depth] };
  }

  draw() {
    const { stretch, page, pictures } = this;
    const { columns, rows, pixel_um } = stretch;
    const [width, height] = [columns * pixel_um, page.length * rowUm(stretch)];
    const scale = Math.min(this.element.clientWidth / width, this.element.clientHeight / height);
    Object.assign(this.#paper.style, {
      width: `${width * scale}px`,
      height: `${height * scale}px`,
    });
    this.overlay.setAttribute("viewBox", `${-pixel_um / 2} 0 ${width} ${height}`);
    const row = (i) => {
      const [canvas, isLoaded] = [html("canvas"), pictures.has(stretch.visits[i])];
      if (isLoaded) pictures.draw(canvas, stretch.visits[i], this.depthUm);
      canvas.style.height = `${rows * pixel_um * scale}px`;
      const name = html("span", {}, `Visit ${i + 1}`, !isLoaded && ": loading…");
      const element = html("div", { "data-visit": i, "data-drawn": isLoaded }, canvas, name);
      element.style.marginBlock = `${(GAP_UM * scale) / 2}px`;
      return element;
    };
    put(this.#canvases, page.map(row));
    const [start, end] = stretch.ends_um;
    put(
      this.#frame,
      svg("path", {
        class: "beyond",
        d: `M-1 0H${start}V${height}H-1ZM${end} 0H${width}V${height}H${end}Z`,
      }),
      svg("path", { class: "bar", d: `M${end - 0.5} ${height - 0.4}h${-SCALE_BAR_UM}` }),
      svg("text", { x: end - 0.5, y: height - 0.6, "font-size": 12 / scale }, `${SCALE_BAR_UM} µm`),
    );
    this.drawMarks();
  }

  drawMarks() {
    const marks = this.page.map((visit) => [
      this.stretch.visits[visit].beside.map((spot) => this.#mark(visit, spot, "beside", ring(0.3))),
      this.scoring.sites.map((site, index) => {
        const [kind, shape] = lookOf(site, visit);
        const isHidden = !isSpine(site) && this.scoring.isTaken(visit, site[visit].spot);
        return kind && !isHidden && this.#mark(visit, site[visit].spot, kind, shape, index);
      }),
    ]);
    put(this.#marks, marks);
  }

  // The whole column of the site under the cursor lights up, and that of a spine it could join.
  drawCursor(cursor, partner) {
    const column = (index, kind) =>
      this.page.map((visit) => {
        const own = visit === cursor.visit && index === cursor.site ? " here" : "";
        return this.#mark(visit, this.scoring.sites[index][visit].spot, kind + own, TICKS);
      });
    const bare = (visit) => this.#mark(visit, cursor.spot, "column", TICKS);
    put(
      this.#cursor,
      cursor && (cursor.site < 0 ? this.page.map(bare) : column(cursor.site, "column")),
      cursor && partner >= 0 && column(partner, "column partner"),
    );
  }

  #mark(visit, [along, across], kind, d, site = null) {
    if (Math.abs(across) > rowUm(this.stretch) / 2) return null;
    const transform = `translate(${along} ${this.#middle(visit) + across})`;
    return svg("path", { class: kind, d, transform, "data-site": site, "data-visit": visit });
  }

  #middle = (visit) => (visit - this.page[0] + 0.5) * rowUm(this.stretch);
}

const heights = new WeakMap();

function rowUm(stretch) {
  if (!heights.has(stretch)) {
    const out = stretch.sites.flat().reduce((um, cell) => Math.max(um, Math.abs(cell.spot[1])), 0);
    const whole = stretch.rows * stretch.pixel_um;
    heights.set(stretch, clamp(2 * (out + RING_UM), 2 * HALF_HEIGHT_UM, whole) + GAP_UM);
  }
  return heights.get(stretch);
}

const ring = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const diamond = (r) => `M${-r} 0L0 ${-r}L${r} 0L0 ${r}Z`;
const SQUARE = "M-.45-.45h.9v.9h-.9Z";
const CROSS = "M-.2-.2l.4.4m0-.4l-.4.4";
const TICKS = "M-1.15 0h.4M1.15 0h-.4M0-1.15v.4M0 1.15v-.4";

// The class and the shape of a cell's mark. A change is told from the last visit with an answer.
function lookOf(site, visit) {
  const cell = site[visit];
  if (!isSpine(site)) {
    if (cell.answer) return cell.head ? ["rejected", CROSS] : [];
    if (!cell.head) return [];
    return cell.confidence >= LIKELY ? ["weak doubtful", diamond(0.5)] : ["weak", diamond(0.14)];
  }
  if (cell.answer === "undecidable") return ["undecidable", SQUARE];
  const before = site.slice(0, visit).findLast((each) => each.answer !== "undecidable");
  const changed = before && isPresent(before) !== isPresent(cell);
  const kind = isPresent(cell) ? (changed ? "formed" : "observed") : changed ? "lost" : "vacant";
  const doubtful = kind !== "vacant" && cell.confidence < DOUBTFUL ? " doubtful" : "";
  return [`${cell.answer} ${kind}${doubtful}`, ring(RING_UM)];
}
