// One position: the viewer, the chosen spine, the plots and the events.

import { get, oneAtATime } from "../parts/api.js";
import { attempts } from "../parts/attempts.js";
import { button, clamp, html, put, section } from "../parts/dom.js";
import { edit, editList, isUndoKey, undo } from "../parts/edits.js";
import { feed, withoutPosition } from "../parts/feed.js";
import { notify } from "../parts/notice.js";
import { link, wholeNumber } from "../parts/route.js";
import { SpinePanel } from "../parts/spine.js";
import { summary } from "../parts/summary.js";
import { Tools } from "../parts/tools.js";
import { trends } from "../parts/trends.js";
import { refusals } from "../parts/troubles.js";
import { Viewer } from "../parts/viewer.js";

export const positionView = (position, refreshPage) => new PositionView(position, refreshPage);

class PositionView {
  showsTroubles = true;
  #state = null;
  #chosenT = null; // null follows the newest stack
  #spine = null;
  #survival = {};
  #answers = new Map(); // frames and spines, until the position next changes
  #wantsCloseUp = false;
  #facts = html("section", { class: "panel" });
  #plots = html("section", { class: "panel" });
  #lists = html("div");
  #refusals = html("div");
  #missing = html("p", { class: "empty", hidden: true });
  #number = html("input", {
    type: "text",
    inputmode: "numeric",
    placeholder: "A spine's number",
    "aria-label": "Spine number",
  });
  #dock = html("section", { class: "dock", hidden: true });
  #heading = html("h2");
  #tag = html("input", {
    type: "text",
    maxlength: 60,
    placeholder: "A tag, such as stimulated",
    "aria-label": "Tag",
  });
  #lastTag = "stimulated";
  #sizes = [];

  constructor(position, refreshPage) {
    Object.assign(this, { position, refreshPage });
    const send = (request) => this.#send(request);
    const moveTo = (t) => this.#moveTo(t);
    this.panel = new SpinePanel(send, moveTo);
    const onArm = (tool) => {
      for (const pane of [this.viewer.main, this.viewer.other]) pane.highlight();
      if (tool === "align") this.viewer.showBoth();
    };
    this.tools = new Tools(send, () => this.#state.stacks[this.#t], onArm);
    const onPick = (pick) =>
      this.tools.use({ ...pick, z_um: this.viewer.depthUm(pick.frame) }) ||
      this.#select(pick.spine);
    const [onHover, tools] = [(pick) => this.tools.hover(pick), this.tools.element];
    this.viewer = new Viewer({ onPick, onHover, moveTo, redraw: this.#redraw, tools });
    const confirm = button("Confirm", "Enter", () => this.#confirm(), {
      title: "What is shown under the cursor is right.",
    });
    const close = button("Close", "Esc", () => this.#select(null));
    const onsubmit = (event) => {
      event.preventDefault();
      this.#tagged(this.#tag.value);
    };
    put(
      this.#dock,
      html("div", { class: "toolbar" }, this.#heading, html("span", { class: "gap" }), close),
      this.panel.strip,
      html("div", { class: "toolbar" }, confirm, this.panel.actions),
      html("form", { class: "toolbar", onsubmit }, this.#tag, html("button", {}, "Tag")),
      this.panel.sizes,
    );
    const onFind = (event) => {
      event.preventDefault();
      this.#find(this.#number.value.trim());
    };
    const finder = html(
      "form",
      { class: "panel toolbar", onsubmit: onFind },
      this.#number,
      html("button", {}, "Find", html("kbd", {}, "/")),
    );
    this.element = html(
      "div",
      { class: "columns" },
      this.#missing,
      html("div", { class: "stage" }, this.viewer.element),
      html("aside", {}, this.#dock, this.#refusals, this.#facts, finder, this.#plots, this.#lists),
    );
  }

  concerns(positions) {
    return positions.includes(this.position);
  }

  navigate(params) {
    [this.#chosenT, this.#spine] = ["t", "spine"].map((name) => wholeNumber(params, name));
    this.#wantsCloseUp = this.#spine !== null;
  }

  async refresh() {
    const state = await get("position", { position: this.position }).catch((error) => {
      if (error.status !== 404) throw error;
    });
    this.#missing.hidden = Boolean(state);
    if (!state) {
      const back = html("a", { class: "invite", href: link("overview") }, "See the overview");
      put(this.#missing, `No position ${this.position} has an analysed stack.`, back);
      return void (this.#state = null);
    }
    put(this.#refusals, refusals(state.refused));
    if (state.seq !== this.#state?.seq) this.#answers = new Map();
    this.#state = state;
    put(
      this.#lists,
      state.edits.length > 0 &&
        section("Edits", editList(state.edits, this.refreshPage, withoutPosition)),
      section("Events", feed(state.feed, withoutPosition)),
    );
    await this.#draw();
    this.#loadSurvival().catch(() => {});
  }

  key(event) {
    if (!this.#state) return false;
    const times = { ArrowLeft: this.#t - 1, ArrowRight: this.#t + 1, Home: 0, End: Infinity };
    if (event.key in times) this.#moveTo(times[event.key]);
    else if (event.key === "/") this.#number.select();
    else if (isUndoKey(event)) undo(this.#state.edits[0], this.refreshPage);
    else if (this.tools.key(event) || this.viewer.key(event)) return true;
    else if (this.#spine === null) return false;
    else if (event.key === "Escape") this.#select(null);
    else if (event.key === "Enter" && !event.repeat) this.#confirm();
    else if (event.key === "t" && !event.repeat) this.#tagged(this.#tag.value ? "" : this.#lastTag);
    else return this.panel.key(event);
    return true;
  }

  get #t() {
    return Math.min(this.#chosenT ?? Infinity, this.#state.stacks.length - 1);
  }

  #redraw = () => this.#draw().catch(this.refreshPage);

  #draw = oneAtATime(async () => {
    if (!this.#state) return;
    const { stacks, doubtful, version } = this.#state;
    const [position, t] = [this.position, this.#t];
    const when = `t=${t}${t === stacks.length - 1 ? ", the newest" : ` of 0 to ${stacks.length - 1}`}`;
    // The counts wait for their picture.
    this.#facts.classList.toggle("waiting", this.viewer.main.frame?.t !== t);
    put(
      this.#facts,
      html(
        "h3",
        {},
        html("span", {}, position),
        html("small", {}, when + (version ? " · re-linked" : "")),
      ),
      summary(stacks[t]),
      attempts(this.#state, t, (each) => this.#moveTo(each)),
      doubtful > 0 &&
        html(
          "a",
          { class: "invite", href: link("review", { position }) },
          `Review ${doubtful} doubtful ${doubtful === 1 ? "call" : "calls"}`,
        ),
    );
    this.#drawPlots();
    this.tools.show(stacks[t]);
    await this.viewer.show(stacks, t, (each) => this.#ask("frame", { t: each }), this.#spine);
    this.#facts.classList.remove("waiting");
    await this.#drawSpine(t);
  });

  // It reads every time point, so the rest does not wait for it.
  #loadSurvival = oneAtATime(async () => {
    this.#survival = (await this.#ask("survival")).survival;
    this.#sizes = (await this.#ask("sizes")).sizes;
    this.#drawPlots();
  });

  #drawPlots() {
    put(
      this.#plots,
      trends(this.#state.stacks, this.#survival, this.#sizes, this.#t, (t) => this.#moveTo(t)),
    );
  }

  async #drawSpine(t) {
    const id = this.#spine;
    const answer = id && (await this.#ask("spine", { track_id: id }).catch(() => null));
    if (id !== this.#spine) return;
    this.#dock.hidden = !answer;
    if (!answer?.cells[t]) return void (this.#spine = null);
    const { spine, place } = answer.cells[t];
    put(this.#heading, `Spine ${id}`, spine?.shape && html("small", {}, spine.shape));
    const tag = answer.cells.find((cell) => cell.spine?.tag)?.spine.tag ?? "";
    if (document.activeElement !== this.#tag) this.#tag.value = tag;
    this.panel.show(id, answer.cells, t);
    if (this.#wantsCloseUp) this.viewer.closeUp(this.viewer.main.frame, place);
    this.#wantsCloseUp = false;
  }

  // At the time point on show if it is there, or else where it was last seen.
  async #find(text) {
    const id = Number(/^(?:spine |#)?(\d{1,15})$/i.exec(text)?.[1]);
    const answer = id && (await this.#ask("spine", { track_id: id }).catch(() => null));
    if (!answer) return notify(`${this.position} has no spine ${text}.`, { problem: true });
    const lastSeen = answer.cells.findLastIndex((cell) => cell?.spine);
    if (!answer.cells[this.#t]?.spine && lastSeen >= 0) this.#chosenT = lastSeen;
    this.#number.blur();
    this.#wantsCloseUp = true;
    this.#select(id);
  }

  async #ask(route, params = {}) {
    const [key, answers] = [JSON.stringify([route, params]), this.#answers];
    if (!answers.has(key))
      answers.set(key, await get(route, { position: this.position, ...params }));
    return answers.get(key);
  }

  #moveTo(t) {
    const newest = this.#state.stacks.length - 1;
    this.#chosenT = t >= newest && this.#spine === null ? null : clamp(t, 0, newest);
    this.#moved();
  }

  // While a spine is chosen, a new stack does not move the cursor from under an edit.
  #select(spine) {
    this.#spine = spine;
    this.element.querySelector("aside").scrollTop = 0;
    this.#moveTo(this.#t);
  }

  #moved() {
    const here = { position: this.position, t: this.#chosenT, spine: this.#spine };
    history.replaceState(null, "", link("position", here));
    this.#redraw();
  }

  #confirm() {
    this.#send({ action: "confirm", t: this.#t, track_id: this.#spine });
  }

  // The key T gives the last tag again, or takes a tag off.
  #tagged(tag) {
    this.#lastTag = tag.trim() || this.#lastTag;
    this.#tag.blur();
    this.#send({ action: "tag", t: this.#t, track_id: this.#spine, tag });
  }

  #send(request) {
    const whole = { ...request, position: this.position, seen_seq: this.#state.seq };
    const onDone = (done) => {
      if (done.action === "add") [this.#spine, this.#chosenT] = [done.track_id, done.t];
    };
    edit(whole, this.refreshPage, { onDone });
  }
}
