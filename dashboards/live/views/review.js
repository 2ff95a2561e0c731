// The least certain gains, losses and links, one at a time, worked by keyboard.

import { get } from "../parts/api.js";
import { button, clamp, html, put, section } from "../parts/dom.js";
import { edit, editList, isUndoKey, undo } from "../parts/edits.js";
import { link } from "../parts/route.js";
import { SpinePanel } from "../parts/spine.js";
import { statusWord } from "../parts/words.js";

const LIMITS = {
  0.5: "Less sure than 0.5",
  0.7: "Less sure than 0.7",
  0.9: "Less sure than 0.9",
  2: "Any confidence",
};
const QUESTIONS = {
  formed: "Did it form",
  lost: "Was it lost",
  reappeared: "Did it come back",
  observed: "Is it still the same spine",
};
const KEYS = [
  ["↓ ↑", "next and previous call"],
  ["← →", "move the cursor"],
  ["[ ]", "look higher or deeper"],
  ["O", "hide the outlines"],
  ["⇧ click", "it is here, or it is this one"],
  ["U", "undo"],
];
const same = (a, b) => a.position === b?.position && a.t === b.t && a.track_id === b.track_id;

export const reviewView = (position, refreshPage) => new ReviewView(position, refreshPage);

class ReviewView {
  #state = { calls: [], edits: [] };
  #below = "0.7";
  #index = 0;
  #wanted = null; // the call to stay on, or go back to, while the queue changes
  #shown = null; // { call, cells, seq }
  #callOfEdit = new Map();
  #question = html("div", { class: "question" });
  #work = html("div", { class: "work", hidden: true });
  #filters = html("div", { class: "filters" });
  #queue = html("div");
  #edits = html("div");

  constructor(position, refreshPage) {
    Object.assign(this, { position, refreshPage });
    this.panel = new SpinePanel(
      (request) => this.#send(request),
      (t) => this.#moveTo(t),
    );
    const yes = button("Yes", "Enter", () => this.#confirm(), { class: "primary" });
    const skip = button("Skip", "↓", () => this.#go(this.#index + 1));
    put(
      this.#work,
      this.panel.strip,
      html("div", { class: "toolbar" }, yes, this.panel.actions, skip),
      this.panel.sizes,
      html(
        "p",
        { class: "keys" },
        KEYS.map(([key, text]) => html("span", {}, html("kbd", {}, key), text)),
      ),
    );
    const stage = html("div", { class: "scrolls review" }, this.#question, this.#work);
    this.element = html(
      "div",
      { class: "columns" },
      stage,
      html("aside", {}, this.#filters, this.#edits, this.#queue),
    );
  }

  concerns(positions) {
    return this.position === null || positions.includes(this.position);
  }

  async refresh() {
    const wanted = this.#wanted; // read first, or a queue from before an undo could replace it
    const state = await get("review", { position: this.position, below: this.#below });
    if (`${state.positions}` !== `${this.#state.positions}`) this.#drawFilters(state.positions);
    const found = state.calls.findIndex((call) => same(call, wanted));
    const index = found >= 0 ? found : clamp(this.#index, 0, Math.max(state.calls.length - 1, 0));
    const call = state.calls[index];
    const spine =
      call &&
      (await get("spine", { position: call.position, track_id: call.track_id, around: call.t }));
    if (wanted !== this.#wanted) return; // the person has moved on, and another refresh follows
    [this.#state, this.#index, this.#wanted] = [state, index, call];
    // An edit reads the whole position. This has the service load it while the person looks.
    if (call && call.position !== this.#shown?.call.position) {
      get("survival", { position: call.position }).catch(() => {});
    }
    const t = call && same(call, this.#shown?.call) ? this.#shown.t : call?.t;
    this.#shown = call && { call, cells: spine.cells, seq: state.seq, t };
    this.#draw();
  }

  key(event) {
    const calls = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const times = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
    if (isUndoKey(event)) {
      undo(
        this.#state.edits[0],
        this.refreshPage,
        (done) => (this.#wanted = this.#callOfEdit.get(done.edit)),
      );
    } else if (!this.#shown) return false;
    else if (calls) this.#go(this.#index + calls);
    else if (times) this.#moveTo(this.#shown.t + times);
    else if (event.key === "o") this.element.classList.toggle("bare");
    else if (event.key === "Enter" && !event.repeat) this.#confirm();
    else return this.panel.key(event);
    return true;
  }

  #draw() {
    const { calls, total, edits } = this.#state;
    put(
      this.#edits,
      edits.length > 0 &&
        section(
          `Edits (${edits.length})`,
          editList(edits, this.refreshPage, (made) => made.text),
        ),
    );
    put(
      this.#queue,
      section(
        `To review (${total})`,
        html(
          "ol",
          { class: "queue" },
          calls.map((call, i) => this.#row(call, i)),
        ),
      ),
    );
    this.#queue.querySelector(".current")?.scrollIntoView({ block: "nearest" });
    this.#work.hidden = !this.#shown;
    if (!this.#shown)
      return put(this.#question, html("p", { class: "empty" }, "Nothing is left to review."));
    const { call, cells, t } = this.#shown;
    const href = link("position", { position: call.position, t: call.t, spine: call.track_id });
    put(
      this.#question,
      html("h1", { class: call.status }, `${QUESTIONS[call.status]} at t=${call.t}?`),
      html(
        "p",
        {},
        html("a", { href }, `${call.position}, spine ${call.track_id}`),
        ` · confidence ${call.confidence.toFixed(2)} · ${this.#index + 1} of ${total}`,
      ),
    );
    this.panel.show(call.track_id, cells, t);
  }

  #row(call, i) {
    return html(
      "li",
      { class: i === this.#index ? "current" : "", onclick: () => this.#go(i) },
      html("span", {}, `${call.position} t=${call.t}, spine ${call.track_id}`),
      html("span", { class: call.status }, statusWord(call.status)),
      html("span", {}, call.confidence.toFixed(2)),
    );
  }

  #drawFilters(positions) {
    const choice = (label, options, chosen, choose) => {
      const onchange = ({ target }) => {
        target.blur();
        choose(target.value);
      };
      const items = options.map(([value, text]) =>
        html("option", { value, selected: value === chosen }, text),
      );
      return html("select", { "aria-label": label, onchange }, items);
    };
    const places = [["", "All positions"], ...positions.map((name) => [name, name])];
    put(
      this.#filters,
      choice(
        "Position",
        places,
        this.position ?? "",
        (name) => (location.hash = link("review", { position: name || null })),
      ),
      choice("Confidence", Object.entries(LIMITS).sort(), this.#below, (below) => {
        this.#below = below;
        this.refreshPage();
      }),
    );
  }

  #go(index) {
    this.#index = clamp(index, 0, this.#state.calls.length - 1);
    this.#wanted = this.#state.calls[this.#index];
    this.refreshPage();
  }

  #moveTo(t) {
    const { call, cells } = this.#shown;
    this.#shown.t = clamp(t, cells[0].t, cells.at(-1).t);
    this.panel.show(call.track_id, cells, this.#shown.t);
  }

  #confirm() {
    const { t, track_id } = this.#shown.call;
    this.#send({ action: "confirm", t, track_id });
  }

  #send(request) {
    const { call, seq } = this.#shown;
    if (!same(call, this.#wanted)) return;
    const whole = { ...request, position: call.position, seen_seq: seq };
    edit(whole, this.refreshPage, (done) => this.#callOfEdit.set(done.edit, call));
  }
}
