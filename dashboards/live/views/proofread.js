// The plan's stretches, one at a time. Sign-offs are sent in the background, and the next
// stretches are fetched ahead. The service names no position here, so the view is always blind.

import { get, post } from "../parts/api.js";
import { concealed } from "../parts/blind.js";
import { contrastSliders } from "../parts/contrast.js";
import { button, html, put } from "../parts/dom.js";
import { isUndoKey } from "../parts/edits.js";
import { notify, whileLoading } from "../parts/notice.js";
import { Desk } from "../parts/proofreading/desk.js";
import { Drafts } from "../parts/proofreading/drafts.js";
import { Pictures } from "../parts/proofreading/pictures.js";
import { PlanForm } from "../parts/proofreading/plan.js";
import { Scoring } from "../parts/proofreading/scoring.js";

const AHEAD = 2;
const WHO = "proofreader";
const KEYS = [
  ["Click", "there, or not there; adds one on a bare place"],
  ["Drag", "the same through the visits"],
  ["K or right click", "cannot tell"],
  ["⇧A", "there at every visit"],
  ["⇧X", "never a spine"],
  ["E", "so to the end"],
  ["M", "the nearest spine is here"],
  ["S", "another spine from here on"],
  ["J", "joins it to the one in blue ticks"],
  ["H", "hides the marks"],
  ["Wheel", "single planes"],
  ["U", "undo"],
];
const LEGEND = {
  observed: "there",
  formed: "gained",
  lost: "lost",
  undecidable: "cannot tell",
  weak: "weak, not counted",
};
const EXCLUDE = "Leave this whole segment out of all results, and draw another stretch instead?";

export const proofreadView = (_, refreshPage) => new ProofreadView(refreshPage);

class ProofreadView {
  #who = JSON.parse(sessionStorage.getItem(WHO)); // { scorer, second }, once they have started
  #state = null;
  #drafts = null;
  #key = null; // of the stretch on show
  #fetched = new Map(); // by key: { seq, loaded, stretch, pictures }
  #signed = []; // the drafts that were signed here, for U
  #desk = new Desk(() => (this.#keep(), this.#drawProgress()));
  #message = html("p", { class: "empty" });
  #progress = html("div", { class: "progress" });
  #actions = html("div", { class: "toolbar" });

  constructor(refreshPage) {
    this.refreshPage = refreshPage;
    this.form = new PlanForm(this.#who ?? { scorer: "", second: false }, {
      onDrawn: refreshPage,
      onStart: (who) => this.#become(who),
    });
    const desk = this.#desk;
    const legend = Object.entries(LEGEND).map(([kind, text]) =>
      html("span", { class: kind }, text),
    );
    const keys = KEYS.map(([key, text]) => html("span", {}, html("kbd", {}, key), text));
    this.work = html(
      "div",
      { class: "work", hidden: true },
      html("div", { class: "stage" }, desk.sheet.element, this.#message),
      html(
        "aside",
        {},
        this.#progress,
        this.#actions,
        desk.pager,
        desk.closeUp.element,
        html("p", { class: "meanings" }, legend, html("span", {}, "bold marks are doubtful")),
        html("p", { class: "keys" }, keys),
        html(
          "div",
          { class: "toolbar" },
          contrastSliders(() => desk.scoring && desk.draw()),
        ),
      ),
    );
    this.form.element.hidden = true;
    this.element = html("div", { class: "proofread" }, this.form.element, this.work);
  }

  concerns = () => true;

  get isUnsaved() {
    return Boolean(this.#drafts?.areAtRisk);
  }

  async refresh() {
    const who = this.#who;
    const state = await get("proofread/plan", who ?? {});
    if (who !== this.#who) return;
    this.#state = state;
    this.#drafts ??= new Drafts(state.experiment, {
      onSent: this.refreshPage,
      onChange: () => this.#carryOn(),
    });
    this.form.show(state);
    this.work.hidden = !(who && state.plan);
    this.form.element.hidden = !this.work.hidden;
    this.#carryOn();
  }

  key(event) {
    if (this.work.hidden) return false;
    if (isUndoKey(event)) this.#undo();
    else if (event.key === ".") this.#open(this.#next()[0] ?? this.#key);
    else if (event.key === "Enter") event.repeat || this.#sign();
    else return Boolean(this.#desk.scoring) && this.#desk.key(event);
    return true;
  }

  #become(who) {
    this.#who = who;
    if (who) sessionStorage.setItem(WHO, JSON.stringify(who));
    else sessionStorage.removeItem(WHO);
    [this.#key, this.#signed, this.#desk.scoring, this.work.hidden] = [null, [], null, true];
    this.#fetched.clear();
    this.refreshPage();
  }

  #draftOf = (key) => this.#drafts.get({ key, ...this.#who });

  // A sign-off that is on its way counts as done. One that was refused, or changed since, does not.
  #stateOf({ key, state }) {
    const draft = this.#draftOf(key);
    return !draft ? state : draft.answers ? "saving" : draft.problem ? "refused" : "open";
  }

  #isDone = (row) => ["saving", "signed"].includes(this.#stateOf(row));

  // The keys of the other open stretches, from the one on show onward.
  #next() {
    const rows = this.#state.stretches;
    const at = rows.findIndex((row) => row.key === this.#key);
    const others = [...rows.slice(at + 1), ...rows.slice(0, Math.max(at, 0))];
    return others.filter((row) => !this.#isDone(row)).map((row) => row.key);
  }

  // The stretch on show stays as it is, whatever has changed meanwhile.
  #carryOn() {
    if (this.work.hidden) return;
    if (this.#state.stretches.some((row) => row.key === this.#key)) {
      this.#drawProgress();
      return this.#fetchAhead();
    }
    const next = this.#next();
    this.#open(next.find(this.#draftOf) ?? next[0]);
  }

  async #open(key = null) {
    const opened = (this.opened = {});
    [this.#key, this.#desk.scoring] = [key, null];
    delete this.element.dataset.ready;
    let entry = this.#fetched.get(key);
    if (!entry?.stretch) {
      this.#say(key ? "Loading…" : this.#nothingLeft());
      if (key) await (entry = this.#fetch(key)).loaded;
      if (!key || opened !== this.opened) return;
      if (!entry.stretch) return this.#say(`${entry.problem} Skip goes on to the next.`);
    }
    const draft = this.#draftOf(key);
    const scoring = draft ? restored(entry.stretch, draft) : null;
    [this.#desk.sheet.element.hidden, this.#message.hidden] = [false, true];
    this.#desk.show(
      scoring ?? new Scoring(entry.stretch, entry.stretch.sites),
      entry.pictures,
      draft?.seconds ?? 0,
    );
    this.#drawProgress();
    this.#fetchAhead();
  }

  #say(text) {
    [this.#desk.sheet.element.hidden, put(this.#message, text).hidden] = [true, false];
    this.#desk.clear();
    this.#drawProgress();
  }

  #nothingLeft() {
    if (this.#state.stretches.length) return "Every stretch is signed off.";
    return this.#who.second
      ? "No stretch has been signed off by another person yet."
      : "The plan has no stretch left. Update it.";
  }

  // What was fetched ahead can be shown at once, while it is fetched again after a change.
  #fetch(key) {
    const [entry, { seq }] = [this.#fetched.get(key) ?? {}, this.#state];
    if (entry.seq === seq) return entry;
    const load = async () => {
      try {
        const stretch = await get("proofread/stretch", { key, second: this.#who.second });
        const pictures = new Pictures(key, stretch);
        if (key !== this.#key) {
          await pictures.load(stretch.visits.slice(0, this.#desk.sheet.fitting(stretch)));
        }
        if (entry.seq === seq || !entry.stretch) Object.assign(entry, { stretch, pictures });
      } catch (error) {
        const problem = error.fromService ? error.message : "The service did not answer.";
        Object.assign(entry, { seq: null, problem });
      }
    };
    this.#fetched.set(key, Object.assign(entry, { seq, loaded: load() }));
    return entry;
  }

  async #fetchAhead() {
    const [opened, keys] = [this.opened, this.#next().slice(0, AHEAD)];
    for (const key of this.#fetched.keys()) if (!keys.includes(key)) this.#fetched.delete(key);
    for (const key of this.#desk.scoring ? keys : []) {
      if (opened === this.opened && this.#who) await this.#fetch(key).loaded;
    }
    if (opened === this.opened && this.#desk.scoring) this.element.dataset.ready = this.#key;
  }

  #keep(answers = null) {
    const { scoring, seconds } = this.#desk;
    const stacks = scoring.stretch.visits.map((visit) => visit.stack);
    const draft = { key: this.#key, ...this.#who, stacks, sites: scoring.sites, seconds };
    this.#drafts.keep({ ...draft, answers });
    return draft;
  }

  #sign() {
    if (!this.#desk.scoring) return this.#key && this.#open(this.#key);
    if (!this.#desk.finish()) return;
    this.#signed.push(this.#keep(this.#desk.scoring.answers()));
    this.#open(this.#next()[0]);
  }

  // With no answer left to undo on this stretch, the last sign-off is taken back and shown again.
  async #undo() {
    if (this.#desk.scoring && this.#desk.undo()) return;
    const draft = this.#signed.pop();
    if (!draft) return notify("There is nothing to undo.");
    await this.#drafts.send();
    const isStored = !this.#draftOf(draft.key);
    if (isStored && !(await this.#ask("take-back", draft.key))) return this.#signed.push(draft);
    this.#drafts.keep(draft);
    notify("The last sign-off is taken back. Enter signs it again.");
    this.#open(draft.key);
  }

  async #ask(route, key) {
    try {
      await whileLoading(post(`proofread/${route}`, { key, second: this.#who.second }));
      await this.refreshPage();
      return true;
    } catch (error) {
      notify(error.fromService ? error.message : "The service did not answer.", { problem: true });
      return false;
    }
  }

  async #takeBack(key) {
    if (!(await this.#ask("take-back", key))) return;
    this.#signed = this.#signed.filter((draft) => draft.key !== key);
    this.#drafts.forget({ key, ...this.#who });
    this.#open(key);
  }

  #drawProgress() {
    const [{ stretches: rows, seconds_per_um }, key] = [this.#state, this.#key];
    const { scorer, second } = this.#who;
    const um = (some) => Math.round(some.reduce((sum, row) => sum + row.um, 0));
    const done = rows.filter(this.#isDone);
    const minutes = Math.ceil((seconds_per_um * (um(rows) - um(done))) / 60);
    const left = minutes >= 100 ? `${Math.round(minutes / 6) / 10} h` : `${minutes} min`;
    const step = (row, i) =>
      button("", "", () => this.#open(row.key), {
        class: `${this.#stateOf(row)} ${row.key === key ? "current" : ""}`,
        "aria-label": `Stretch ${i + 1}, ${this.#stateOf(row)}`,
      });
    const refused = rows.map((row) => this.#draftOf(row.key)).filter((draft) => draft?.problem);
    const { length: saving } = this.#drafts.waiting;
    const row = rows.find((each) => each.key === key);
    put(
      this.#progress,
      html(
        "p",
        {},
        html("strong", {}, `${done.length} of ${rows.length} signed off`),
        ` · ${um(done)} of ${um(rows)} µm`,
        minutes > 0 && ` · about ${left} left`,
        html("span", { class: "quiet" }, ` · ${scorer}${second ? ", second scorer" : ""}`),
        saving > 0 && html("span", { class: "warned" }, ` · saving ${saving}`),
      ),
      html("div", { class: "steps" }, rows.map(step)),
      refused.length > 0 &&
        html(
          "p",
          { class: "lost", role: "alert" },
          `${refused.length} could not be saved. ${concealed(refused[0].problem)} Your answers are kept. `,
          button("Show it", "", () => this.#open(refused[0].key)),
        ),
      row?.scorer &&
        html(
          "p",
          { class: "quiet" },
          `${row.scorer} signed this off on ${new Date(row.time).toLocaleString()}.`,
          row.state === "outgrown" && " A visit has come since.",
        ),
    );
    const exclude = () => confirm(EXCLUDE) && this.#ask("exclude", key);
    put(
      this.#actions,
      button("Sign off", "Enter", () => this.#sign(), { class: "primary", disabled: !key }),
      button("Skip", ".", () => this.key({ key: "." }), { disabled: !this.#next().length }),
      row && row.state !== "open" && button("Take back", "", () => this.#takeBack(key)),
      row && !second && button("Not a dendrite", "", exclude),
      html("span", { class: "gap" }),
      button("Plan", "", () => this.#become(null)),
    );
  }
}

// A draft goes on with the visits that it began with. Null if none of them is in use any more.
function restored(stretch, draft) {
  const visits = stretch.visits.filter((visit) => draft.stacks.includes(visit.stack));
  const own = (site) => visits.map((visit) => site[draft.stacks.indexOf(visit.stack)]);
  return visits.length ? new Scoring({ ...stretch, visits }, draft.sites.map(own)) : null;
}
