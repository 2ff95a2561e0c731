// The least certain gains, losses and links, one at a time, worked by keyboard.
// Or, in their place, the disagreements with the scoring that `compare` was last given.
// An answer is sent in the background, and the next calls are fetched ahead.

import { get } from "../parts/api.js";
import { isBlind, stopBlind } from "../parts/blind.js";
import { Comparison } from "../parts/comparison.js";
import { button, clamp, html, put, section } from "../parts/dom.js";
import { edit, editInTurn, editList, isUndoKey, undoing } from "../parts/edits.js";
import { loadPlanes } from "../parts/planes.js";
import { link } from "../parts/route.js";
import { isPresent, SpinePanel } from "../parts/spine.js";
import { statusWord } from "../parts/words.js";

const AHEAD = 4;
const LOOK_MS = 400; // a key that comes sooner was meant for the call before
const LIMITS = {
  0.5: "Under 0.5",
  0.7: "Under 0.7",
  0.9: "Under 0.9",
  2: "All calls",
  scoring: "Your scoring",
};
const NO_SCORING = "Run spinestream compare on your own scoring, and step through it here.";
const QUESTIONS = {
  formed: "Did it form",
  lost: "Was it lost",
  reappeared: "Did it come back",
  observed: "Is it still the same spine",
  missed: "You marked it. Is it absent",
  extra: "You did not mark it. Is it there",
  link: "You linked it otherwise. Is this right",
  change: "You had it come or go. Is this right",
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
const keyOf = (call) => call && JSON.stringify([call.position, call.t, call.track_id, call.label]);
const nameOf = ({ track_id, label }) =>
  [track_id && `spine ${track_id}`, label && `your ${label}`].filter(Boolean).join(", ");

export const reviewView = (position, refreshPage) => new ReviewView(position, refreshPage);

class ReviewView {
  #state = { calls: [], edits: [], total: 0 };
  #below = "0.7";
  #index = 0;
  #wanted = null; // the call to stay on, or go back to, while the queue changes
  #shown = null; // { call, cells, t }
  #answered = new Set(); // calls whose answers are on their way
  #cells = new Map(); // by call: { seq, cells }, where cells is undefined while they load
  #planes = new Map();
  #given = []; // this view's own answers, oldest first: { done, call }
  #looking = null; // the timer after which the call on show may be answered
  #question = html("div", { class: "question" });
  #work = html("div", { class: "work", hidden: true });
  #filters = html("div", { class: "filters" });
  #queue = html("div");
  #edits = html("div");

  // A blind review names no position, time point or confidence, and mixes all positions' calls.
  constructor(position, refreshPage) {
    const blind = isBlind();
    Object.assign(this, { position, refreshPage, blind });
    const name = (t) => (blind ? relative(t, this.#shown) : `t=${t}`);
    const send = (request) => this.#send(request);
    this.panel = new SpinePanel(send, (t) => this.#moveTo(t), { name });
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
    const state = await (this.#below === "scoring"
      ? get("disagreements", { position, blind })
      : get("review", { position, below: this.#below, blind }));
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
    else if (times) this.#step(times);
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
      const { position, track_id, t, x_um, y_um, z_um } = call;
      const asked =
        call.status === "missed"
          ? get("place", { position, track_id, t, x_um, y_um, z_um })
          : get("spine", { position, track_id, around: t });
      const answer = await asked.catch(() => null);
      if (entry.seq !== seq) return;
      if (answer) entry.cells = answer.cells.filter((cell) => !cell.flag);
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
    const calls = this.#calls;
    const edits = this.#state.edits.filter((done) => done.blind || !this.blind);
    const list = editList(edits, this.refreshPage);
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
    if (!isSame) this.#waitForALook();
    this.#work.hidden = this.panel.strip.hidden = !this.#shown;
    if (!this.#shown) {
      const none = this.#state.compared === false ? NO_SCORING : "Nothing is left to review.";
      const text = !call ? none : failed ? "This call cannot be loaded." : "Loading…";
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
        !this.blind && html("a", { href }, `${call.position}, ${nameOf(call)}`),
        !this.blind && (call.kind ? " · " : ` · confidence ${call.confidence.toFixed(2)} · `),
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
    if (this.comparison.ready)
      this.#looking ??= setTimeout(() => this.#work.classList.remove("unseen"), LOOK_MS);
  }

  #waitForALook() {
    clearTimeout(this.#looking);
    this.#looking = null;
    this.#work.classList.add("unseen");
  }

  #row(call, i) {
    const name = this.blind ? `Call ${i + 1}` : `${call.position} t=${call.t}, ${nameOf(call)}`;
    return html(
      "li",
      { class: i === this.#index ? "current" : "", onclick: () => this.#go(i) },
      html("span", {}, name),
      html("span", { class: call.status }, statusWord(call.status)),
      !this.blind && html("span", {}, call.confidence?.toFixed(2)),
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
    const toggleBlind = () => {
      stopBlind("review");
      open({ blind: this.blind ? null : "yes" });
    };
    put(
      this.#filters,
      button("Blind", "", toggleBlind, {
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
    this.#shown.t = t;
    this.#drawCall();
  }

  #step(by) {
    const { cells, t } = this.#shown;
    this.#moveTo(cells[cells.findIndex((cell) => cell.t === t) + by]?.t ?? t);
  }

  #confirm() {
    const { t, track_id } = this.#shown.call;
    // Of a spine that only the person has, there is nothing to store.
    if (track_id === null) this.#go(this.#index + 1);
    else this.#send({ action: "confirm", t, track_id });
  }

  // Nothing is answered unseen. The track's other calls wait, since this answer may settle them.
  #send(request) {
    const { call, t } = this.#shown;
    if (!this.comparison.ready || this.#work.classList.contains("unseen")) return;
    const { position, track_id } = call;
    if (request.action === "cannot_tell") request.t = call.t;
    // An edit of another visit may leave the question open, so the call stays on show.
    const isAnswer = t === call.t || request.t === call.t || request.t === undefined;
    const named = isAnswer ? [track_id, request.other_track_id] : [];
    const waits = (other) =>
      named.includes(other.track_id) && (other.track_id !== null || keyOf(other) === keyOf(call));
    const keys = this.#calls.filter((each) => each.position === position && waits(each)).map(keyOf);
    for (const key of keys) this.#answered.add(key);
    const whole = { ...request, position, seen_seq: this.#state.seq, blind: this.blind };
    const release = () => {
      for (const key of keys.splice(0)) this.#answered.delete(key);
      const found = this.#calls.findIndex((each) => keyOf(each) === keyOf(this.#wanted));
      this.#go(found >= 0 ? found : this.#index);
    };
    (isAnswer ? editInTurn : edit)(whole, () => this.refreshPage().then(release), {
      onDone: (done) => this.#given.push({ done, call }),
      onRefused: () => {
        this.#wanted = call;
        release();
      },
      onUndo: () => this.#undo(),
    });
    this.#go(this.#index);
  }

  // It takes back only what was answered here. The list of edits has the others.
  #undo() {
    let last = null;
    const newest = () => {
      const inForce = ({ done }) => this.#state.edits.some((each) => each.edit === done.edit);
      last = this.#given.findLast(inForce);
      return undoing(last?.done);
    };
    editInTurn(newest, this.refreshPage, { onDone: () => (this.#wanted = last.call) });
  }
}

// The visit under the cursor, after the last one before it that tells anything of the spine.
function pairAt(cells, t) {
  const here = cells.find((cell) => cell.t === t);
  const earlier = cells.filter((cell) => cell.t < t);
  const hidden = (cell) => cell.spine?.status === "out_of_view";
  const before = earlier.findLast((cell) => !hidden(cell) || isPresent(cell)) ?? earlier.at(-1);
  const after = cells.find((cell) => cell.t > t);
  return (before ? [before, here] : [here, after]).filter(Boolean);
}

function relative(t, { cells, call }) {
  const [at, asked] = [t, call.t].map((each) => cells.findIndex((cell) => cell.t === each));
  const steps = at - asked;
  return (
    { 0: "after", "-1": "before" }[steps] ??
    (steps > 0 ? `after + ${steps}` : `before − ${-1 - steps}`)
  );
}
