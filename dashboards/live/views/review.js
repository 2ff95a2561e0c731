// The least certain gains, losses and links, one at a time, worked by keyboard.
// An answer is sent in the background, and the next calls are fetched ahead.

import { get } from "../parts/api.js";
import { Comparison } from "../parts/comparison.js";
import { button, clamp, html, put, section } from "../parts/dom.js";
import { editInTurn, editList, isUndoKey, undoing } from "../parts/edits.js";
import { loadPlanes } from "../parts/planes.js";
import { link } from "../parts/route.js";
import { isPresent, SpinePanel } from "../parts/spine.js";
import { statusWord } from "../parts/words.js";

const AHEAD = 4;
const LIMITS = {
  0.5: "Under 0.5",
  0.7: "Under 0.7",
  0.9: "Under 0.9",
  2: "All calls",
};
const QUESTIONS = {
  formed: "Did it form",
  lost: "Was it lost",
  reappeared: "Did it come back",
  observed: "Is it still the same spine",
};
const KEYS = [
  ["↓ ↑", "other calls"],
  ["← →", "other visits"],
  ["[ ] or wheel", "planes"],
  ["+ −", "zoom"],
  ["⇧ click", "it is here, or it is this one"],
  ["J", "joins it to the one in blue ticks"],
  ["U", "undo"],
];
const keyOf = (call) => call && JSON.stringify([call.position, call.t, call.track_id]);

export const reviewView = (position, refreshPage, params) =>
  new ReviewView(params.has("blind") ? null : position, refreshPage, params.has("blind"));

class ReviewView {
  #state = { calls: [], edits: [], total: 0 };
  #below = "0.7";
  #index = 0;
  #wanted = null; // the call to stay on, or go back to, while the queue changes
  #shown = null; // { call, cells, t }
  #answered = new Set(); // calls whose answers are on their way
  #cells = new Map(); // by call: { seq, cells }, where cells is undefined while they load
  #planes = new Map();
  #callOfEdit = new Map();
  #question = html("div", { class: "question" });
  #work = html("div", { class: "work", hidden: true });
  #filters = html("div", { class: "filters" });
  #queue = html("div");
  #edits = html("div");

  // A blind review names no position, time point or confidence, and mixes all positions' calls.
  constructor(position, refreshPage, blind) {
    Object.assign(this, { position, refreshPage, blind });
    this.words = (made) => (blind ? withoutPlace(made) : made.text);
    const name = (t) => (blind ? relative(t - this.#shown.call.t) : `t=${t}`);
    const send = (request) => this.#send(request);
    this.panel = new SpinePanel(send, (t) => this.#moveTo(t), { name, blind });
    this.comparison = new Comparison((cell, pick) => pick.shiftKey && this.panel.pick(cell, pick));
    const yes = button("Yes", "Enter", () => this.#confirm(), { class: "primary" });
    const skip = button("Skip", "↓", () => this.#go(this.#index + 1));
    const keys = KEYS.map(([key, text]) => html("span", {}, html("kbd", {}, key), text));
    put(
      this.#work,
      this.comparison.element,
      html("div", { class: "toolbar answers" }, yes, this.panel.actions, skip),
      html("p", { class: "keys" }, keys),
    );
    this.element = html(
      "div",
      { class: "columns review" },
      html("div", { class: "stage" }, this.#question, this.#work),
      html("aside", {}, this.#filters, this.panel.strip, this.#edits, this.#queue),
    );
  }

  concerns(positions) {
    return this.position === null || positions.includes(this.position);
  }

  async refresh() {
    const wanted = this.#wanted; // read first, or a queue from before an undo could replace it
    const { position, blind } = this;
    const state = await get("review", { position, below: this.#below, blind });
    if (`${state.positions}` !== `${this.#state.positions}`) this.#drawFilters(state.positions);
    const isListed = state.calls.some((call) => keyOf(call) === keyOf(this.#wanted));
    if (wanted !== this.#wanted && this.#wanted && !isListed) return this.refresh();
    this.#state = state;
    const found = this.#calls.findIndex((call) => keyOf(call) === keyOf(this.#wanted));
    this.#go(found >= 0 ? found : this.#index);
    await this.#cells.get(keyOf(this.#wanted))?.loaded;
  }

  key(event) {
    const calls = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const times = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
    if (isUndoKey(event)) this.#undo();
    else if (calls) this.#go(this.#index + calls);
    else if (!this.#shown) return false;
    else if (times) this.#moveTo(this.#shown.t + times);
    else if (event.key === "Enter" && !event.repeat) this.#confirm();
    else return this.comparison.key(event) || this.panel.key(event);
    return true;
  }

  get #calls() {
    return this.#state.calls.filter((call) => !this.#answered.has(keyOf(call)));
  }

  #go(index) {
    const calls = this.#calls;
    this.#index = clamp(index, 0, Math.max(calls.length - 1, 0));
    this.#wanted = calls[this.#index];
    const near = calls.slice(Math.max(this.#index - 1, 0), this.#index + AHEAD + 1);
    for (const key of this.#cells.keys()) {
      if (!near.some((call) => keyOf(call) === key)) this.#cells.delete(key);
    }
    // The call on show comes first, since a browser asks for only a few things at a time.
    if (this.#wanted) this.#fetch(this.#wanted).then(() => near.map((call) => this.#fetch(call)));
    this.#draw();
  }

  // What is known of a call stays on show while it is fetched again after an edit.
  #fetch(call) {
    const [key, { seq }] = [keyOf(call), this.#state];
    const entry = this.#cells.get(key) ?? {};
    if (entry.seq === seq) return entry.loaded;
    const load = async () => {
      const { position, track_id, t } = call;
      const answer = await get("spine", { position, track_id, around: t }).catch(() => null);
      if (entry.seq !== seq) return;
      if (answer) entry.cells = answer.cells;
      else Object.assign(entry, { seq: null, failed: true });
      if (key === keyOf(this.#wanted)) this.#drawCall();
      await Promise.all(pairAt(entry.cells ?? [], t).map((cell) => this.#planesOf(cell).loaded));
    };
    this.#cells.set(key, Object.assign(entry, { seq, failed: false }));
    return (entry.loaded = load());
  }

  #planesOf(cell) {
    const key = JSON.stringify([cell.analysis, cell.planes, cell.centre, cell.centre_z_um]);
    const entry = this.#planes.get(key) ?? {};
    entry.loaded ??= loadPlanes(cell).then((planes) => {
      entry.planes = planes;
      if (this.#shown?.cells.includes(cell) || !this.comparison.ready) this.#drawPictures();
      if (!planes) this.#planes.delete(key);
    });
    this.#planes.delete(key);
    this.#planes.set(key, entry);
    if (this.#planes.size > 8 * AHEAD) this.#planes.delete(this.#planes.keys().next().value);
    return entry;
  }

  #draw() {
    const [calls, { edits }] = [this.#calls, this.#state];
    const list = editList(edits, this.refreshPage, this.words, { words: this.words });
    put(this.#edits, edits.length > 0 && section(`Edits (${edits.length})`, list));
    const rows = calls.map((call, i) => this.#row(call, i));
    put(this.#queue, section(`To review (${this.#total})`, html("ol", { class: "queue" }, rows)));
    this.#queue.querySelector(".current")?.scrollIntoView({ block: "nearest" });
    this.#drawCall();
  }

  get #total() {
    return this.#state.total - (this.#state.calls.length - this.#calls.length);
  }

  #drawCall() {
    const call = this.#wanted;
    const { cells, failed } = this.#cells.get(keyOf(call)) ?? {};
    const isSame = keyOf(call) === keyOf(this.#shown?.call);
    this.#shown = cells ? { call, cells, t: isSame ? this.#shown.t : call.t } : null;
    this.#work.hidden = this.panel.strip.hidden = !this.#shown;
    if (!this.#shown) {
      const text = !call
        ? "Nothing is left to review."
        : failed
          ? "This call cannot be loaded."
          : "Loading…";
      return put(this.#question, html("p", { class: "empty" }, text));
    }
    const href = link("position", { position: call.position, t: call.t, spine: call.track_id });
    put(
      this.#question,
      html(
        "h1",
        { class: call.status },
        QUESTIONS[call.status],
        this.blind ? "?" : ` at t=${call.t}?`,
      ),
      html(
        "p",
        {},
        !this.blind && html("a", { href }, `${call.position}, spine ${call.track_id}`),
        !this.blind && ` · confidence ${call.confidence.toFixed(2)} · `,
        `${this.#index + 1} of ${this.#total}`,
      ),
    );
    this.panel.show(call.track_id, cells, this.#shown.t);
    this.#drawPictures(!isSame);
  }

  #drawPictures(isAnotherPlace = false) {
    if (!this.#shown) return;
    const visit = (cell) => ({
      cell,
      name: this.panel.name(cell.t),
      planes: this.#planesOf(cell).planes,
    });
    const visits = pairAt(this.#shown.cells, this.#shown.t).map(visit);
    this.comparison.show(visits, this.panel.partner, isAnotherPlace);
  }

  #row(call, i) {
    const name = this.blind
      ? `Call ${i + 1}`
      : `${call.position} t=${call.t}, spine ${call.track_id}`;
    return html(
      "li",
      { class: i === this.#index ? "current" : "", onclick: () => this.#go(i) },
      html("span", {}, name),
      html("span", { class: call.status }, statusWord(call.status)),
      !this.blind && html("span", {}, call.confidence.toFixed(2)),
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
    const open = (params) => (location.hash = link("review", params));
    put(
      this.#filters,
      button("Blind", "", () => open({ blind: this.blind ? null : "yes" }), {
        "aria-pressed": `${this.blind}`,
        title: "Hide the position, its group and the date, and mix all positions' calls.",
      }),
      !this.blind &&
        choice("Position", places, this.position ?? "", (name) => open({ position: name || null })),
      choice("Confidence", Object.entries(LIMITS).sort(), this.#below, (below) => {
        this.#below = below;
        this.refreshPage();
      }),
    );
  }

  #moveTo(t) {
    const { cells } = this.#shown;
    this.#shown.t = clamp(t, cells[0].t, cells.at(-1).t);
    this.#drawCall();
  }

  #confirm() {
    const { t, track_id } = this.#shown.call;
    this.#send({ action: "confirm", t, track_id });
  }

  // Nothing is answered unseen. The track's other calls wait, since this answer may settle them.
  #send(request) {
    const { call } = this.#shown;
    if (!this.comparison.ready) return;
    const { position, track_id } = call;
    const named = [track_id, request.other_track_id];
    const keys = this.#calls
      .filter((other) => other.position === position && named.includes(other.track_id))
      .map(keyOf);
    for (const key of keys) this.#answered.add(key);
    const whole = { ...request, position, seen_seq: this.#state.seq, blind: this.blind };
    const refresh = async () => {
      await this.refreshPage();
      for (const key of keys) this.#answered.delete(key);
      const found = this.#calls.findIndex((each) => keyOf(each) === keyOf(this.#wanted));
      this.#go(found >= 0 ? found : this.#index);
    };
    const onDone = (done) => this.#callOfEdit.set(done.edit, call);
    editInTurn(() => whole, refresh, { onDone, words: this.words });
    this.#go(this.#index);
  }

  #undo() {
    const onDone = (done) => (this.#wanted = this.#callOfEdit.get(done.edit) ?? this.#wanted);
    editInTurn(() => undoing(this.#state.edits[0]), this.refreshPage, {
      onDone,
      words: this.words,
    });
  }
}

// The visit under the cursor, after the last one before it that tells anything of the spine.
function pairAt(cells, t) {
  const here = cells.find((cell) => cell.t === t);
  const earlier = cells.filter((cell) => cell.t < t && !cell.flag);
  const hidden = (cell) => cell.spine?.status === "out_of_view";
  const before = earlier.findLast((cell) => !hidden(cell) || isPresent(cell)) ?? earlier.at(-1);
  const after = cells.find((cell) => cell.t > t && !cell.flag);
  return (before ? [before, here] : [here, after]).filter(Boolean);
}

const relative = (steps) =>
  ({ 0: "after", "-1": "before" })[steps] ??
  (steps > 0 ? `after + ${steps}` : `before − ${-1 - steps}`);

const withoutPlace = (made) =>
  made.text.slice(made.text.search(/(undid )?edit \d+: (?!.*edit \d+: )/));
