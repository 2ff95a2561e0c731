// Scoring one stretch with the mouse and the keys.

import { button, clamp, html, put } from "../dom.js";
import { notify } from "../notice.js";
import { CloseUp } from "./closeup.js";
import { apart, isPresent, isSpine } from "./scoring.js";
import { Sheet } from "./sheet.js";

const GLANCE_MS = 400; // a page that was on show for less has not been seen
const IDLE_MS = 30_000; // a longer pause is no part of the time spent
const BESIDE_UM = 0.45;

export class Desk {
  sheet = new Sheet();
  closeUp = new CloseUp();
  pager = html("div", { class: "toolbar" });
  scoring = null;
  #cursor = null; // { visit, spot, site }; `site` is -1 on a bare place
  #chosen = null; // the site that a shift-click has named for a join
  #stroke = null; // { site, answer, visit }, while the pointer drags an answer through the visits
  #seen = new Set(); // visits, each beside the one before it
  #shownAt = Infinity;
  #busyAt = 0;

  constructor(onChange) {
    this.onChange = onChange;
    const on = (name, listener) => this.sheet.overlay.addEventListener(name, listener);
    on("pointermove", (event) => this.#move(event));
    on("pointerdown", (event) => this.#press(event));
    on("lostpointercapture", () => (this.#stroke = null));
    on("contextmenu", (event) => event.preventDefault());
    on("wheel", (event) => (event.preventDefault(), this.#stepDepth(Math.sign(event.deltaY))));
    const resized = () => this.scoring && this.#turnTo(this.sheet.page[0]);
    new ResizeObserver(resized).observe(this.sheet.element);
  }

  show(scoring, pictures, seconds) {
    Object.assign(this, { scoring, seconds });
    [this.#cursor, this.#chosen, this.#stroke] = [null, null, null];
    this.#seen.clear();
    [this.#shownAt, this.#busyAt] = [Infinity, performance.now()];
    this.sheet.show(scoring, pictures);
    this.closeUp.clear();
    this.draw();
  }

  clear() {
    this.sheet.clear();
    this.closeUp.clear();
    put(this.pager);
  }

  async draw() {
    const { sheet, scoring } = this;
    const { page, pictures } = sheet;
    const { visits } = scoring.stretch;
    if (!sheet.element.clientHeight) return;
    const shown = page.map((i) => visits[i]);
    const isLoaded = shown.every(pictures.has);
    sheet.draw();
    this.#drawCursor();
    this.#drawPager();
    if (isLoaded) {
      this.#shownAt = Math.min(this.#shownAt, performance.now());
      pictures.load(visits.slice(page.at(-1), page.at(-1) + page.length));
    } else if (!(await pictures.load(shown))) {
      notify("A picture cannot be loaded. Enter tries again.", { problem: true });
    } else if (scoring === this.scoring) this.draw();
  }

  // True once every visit has been seen. Until then, it turns to the first that has not.
  finish() {
    this.#count();
    if (this.#shownAt === Infinity) this.draw();
    if (!this.#noteSeen()) return false;
    const unseen = this.scoring.stretch.visits.findIndex((_, i) => !this.#seen.has(i));
    if (unseen >= 0) this.#turnTo(unseen - 1);
    return unseen < 0;
  }

  undo() {
    const did = this.scoring.undo();
    if (did) this.#changed();
    return did;
  }

  key({ key, shiftKey }) {
    const { sheet } = this;
    const turn = (pages) => this.#turnTo(sheet.page[0] + pages * (sheet.page.length - 1));
    const zoom = (by) => {
      const rows = clamp(sheet.page.length - by, 2, this.scoring.stretch.visits.length);
      sheet.fit(rows);
      this.#turnTo(sheet.page[0]);
    };
    const hide = () => sheet.element.classList.toggle("bare");
    const act = {
      PageDown: () => turn(1),
      PageUp: () => turn(-1),
      "+": () => zoom(1),
      "=": () => zoom(1),
      "-": () => zoom(-1),
      "[": () => this.#stepDepth(-1),
      "]": () => this.#stepDepth(1),
      p: () => this.#setDepth(null),
      h: hide,
      o: hide,
      ArrowLeft: () => this.#walk(-1, 0),
      ArrowRight: () => this.#walk(1, 0),
      ArrowUp: () => this.#walk(0, -1),
      ArrowDown: () => this.#walk(0, 1),
    }[key.length > 1 ? key : key.toLowerCase()];
    const answer = this.#cursor && this.#answers(shiftKey)[key.toLowerCase()];
    if (act) act();
    else if (answer) this.#do(answer);
    this.#count();
    return Boolean(act || answer);
  }

  // What each key does to the cell under the cursor.
  #answers(toAll) {
    const [{ scoring }, { site, visit, spot }] = [this, this.#cursor];
    const give = (answer, index = site) =>
      toAll ? scoring.setFrom(index, 0, answer) : scoring.set(index, visit, answer, spot);
    const add = () => this.#add() && toAll && give("present", scoring.sites.length - 1);
    const cell = scoring.sites[site]?.[visit];
    const move = () => {
      const index = this.#chosen ?? scoring.spineNear(visit, spot);
      const isWeak = cell && !isSpine(scoring.sites[site]);
      if (index >= 0) scoring.move(index, visit, isWeak ? cell.spot : spot);
    };
    if (!cell) return { " ": add, a: add, n: add, m: move };
    return {
      " ": () => give(isPresent(cell) ? "absent" : "present"),
      a: () => give("present"),
      x: () => give("absent"),
      k: () => give(cell.answer === "undecidable" ? "absent" : "undecidable"),
      e: () => scoring.setFrom(site, visit, cell.answer ?? "absent"),
      n: add,
      m: move,
      s: () => scoring.split(site, visit),
      j: () => this.#partner >= 0 && scoring.join(site, this.#partner, visit),
    };
  }

  get #partner() {
    const site = this.#cursor?.site ?? -1;
    if (site < 0) return this.#chosen ?? -1;
    return this.#chosen === site ? -1 : (this.#chosen ?? this.scoring.partnerOf(site));
  }

  #add() {
    const [{ visit, spot }, { stretch, sites }] = [this.#cursor, this.scoring];
    if (spot[0] < stretch.ends_um[0] || spot[0] > stretch.ends_um[1]) {
      notify("This place is beyond the end of the stretch.");
    } else if (stretch.visits[visit].beside.some((other) => apart(other, spot) < BESIDE_UM)) {
      notify("This spine is counted on the neighbouring dendrite.");
    } else this.scoring.add(visit, spot);
    return this.scoring.sites !== sites;
  }

  #press(event) {
    this.#move(event);
    const { site, visit } = this.#cursor;
    if (event.shiftKey) {
      const isOther = site >= 0 && site !== this.#chosen && isSpine(this.scoring.sites[site]);
      this.#chosen = isOther ? site : null;
      return this.#drawCursor();
    }
    const key = { 0: " ", 2: "k" }[event.button];
    if (!this.#do(this.#answers(false)[key])) return;
    const index = site < 0 ? this.scoring.sites.length - 1 : site;
    this.#stroke = { site: index, visit, answer: this.scoring.sites[index][visit].answer };
    this.sheet.overlay.setPointerCapture(event.pointerId);
  }

  #move(event) {
    const [{ visit, spot }, stroke] = [this.sheet.pointed(event), this.#stroke];
    this.#cursor = { visit, spot, site: stroke?.site ?? this.scoring.siteAt(visit, spot) };
    if (stroke && stroke.visit !== visit) {
      // It is a part of the step that the press began.
      const [low, high] = [Math.min(stroke.visit, visit), Math.max(stroke.visit, visit)];
      for (let i = low; i <= high; i += 1) this.scoring.set(stroke.site, i, stroke.answer);
      stroke.visit = visit;
      this.#changed();
    }
    this.#drawCursor();
    this.#count();
  }

  #walk(sites, visits) {
    const { scoring, sheet } = this;
    const from = this.#cursor ?? { visit: sheet.page[0], spot: [-1, 0, 0], site: -1 };
    const visit = clamp(from.visit + visits, 0, scoring.stretch.visits.length - 1);
    const along = (i) => scoring.sites[i][0].spot[0];
    const order = scoring.sites.map((_, i) => i).sort((a, b) => along(a) - along(b));
    const onward = order.filter((i) => along(i) < from.spot[0]).length - (sites > 0);
    const at = (from.site < 0 ? onward : order.indexOf(from.site)) + sites;
    if (!order.length) return;
    const site = order[clamp(at, 0, order.length - 1)];
    this.#cursor = { visit, site, spot: scoring.sites[site][visit].spot };
    if (sheet.page.includes(visit)) this.#drawCursor();
    else this.#turnTo(sheet.page[0] + visits);
  }

  #do(change) {
    const did = Boolean(change) && this.scoring.step(change);
    if (did) this.#changed();
    return did;
  }

  #changed() {
    this.#chosen = null;
    if (this.#cursor && !this.#stroke) {
      this.#cursor.site = this.scoring.siteAt(this.#cursor.visit, this.#cursor.spot);
    }
    this.sheet.drawMarks();
    this.#drawCursor();
    this.onChange();
  }

  #drawCursor() {
    const cursor = this.#cursor;
    this.sheet.drawCursor(cursor, this.#partner);
    if (!cursor) return;
    const spotAt = (i) => this.scoring.sites[cursor.site]?.[i].spot ?? cursor.spot;
    this.closeUp.show(this.scoring.stretch, cursor.visit, spotAt);
  }

  #stepDepth(by) {
    const depths = this.scoring.stretch.depths_um;
    const now = this.sheet.depthUm;
    this.#setDepth(now === null ? 0 : (depths[depths.indexOf(now) + by] ?? now));
  }

  #setDepth(um) {
    this.sheet.depthUm = um;
    this.draw();
  }

  #turnTo(first) {
    this.#noteSeen();
    const before = `${this.sheet.page}`;
    this.sheet.turnTo(first);
    if (`${this.sheet.page}` !== before) this.#shownAt = Infinity;
    if (!this.sheet.page.includes(this.#cursor?.visit)) this.#cursor = null;
    this.draw();
  }

  #noteSeen() {
    const wasSeen = performance.now() - this.#shownAt >= GLANCE_MS;
    const { page } = this.sheet;
    for (const visit of wasSeen ? page.slice(page[0] && 1) : []) this.#seen.add(visit);
    return wasSeen;
  }

  #count() {
    const now = performance.now();
    this.seconds += Math.min(now - this.#busyAt, IDLE_MS) / 1000;
    this.#busyAt = now;
  }

  #drawPager() {
    const [{ page, depthUm }, count] = [this.sheet, this.scoring.stretch.visits.length];
    const turn = (label, key, disabled) => button(label, "", () => this.key({ key }), { disabled });
    put(
      this.pager,
      page.length < count && [
        turn("Earlier", "PageUp", page[0] === 0),
        `Visits ${page[0] + 1} to ${page.at(-1) + 1} of ${count}`,
        turn("Later", "PageDown", page.at(-1) === count - 1),
        html("small", {}, "Enter turns the page until you have seen all."),
      ],
      depthUm !== null && [
        html("span", { class: "warned" }, `One plane, ${depthUm} µm from the shaft`),
        button("All planes", "P", () => this.#setDepth(null)),
      ],
    );
  }
}
