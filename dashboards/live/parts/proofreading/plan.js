// The form that draws the plan, and says who is scoring.

import { post } from "../api.js";
import { button, html, put } from "../dom.js";
import { notify, whileLoading } from "../notice.js";

const USUAL_UM = 150;
const count = (number, one, many) => `${number} ${number === 1 ? one : many}`;

export class PlanForm {
  #name = field({ maxlength: 60, autocomplete: "name" });
  #second = html("input", { type: "checkbox" });
  #length = field({ inputmode: "decimal", size: 6, "aria-label": "Length for each animal" });
  #seed = field({ inputmode: "numeric", size: 10, placeholder: "at random" });
  #about = html("p", { class: "quiet" });
  #draw = button("Draw the stretches", "", () => this.#submit());
  #start = button("Start", "", () => this.#begin(), { class: "primary" });
  #plan = null;

  constructor(who, { onDrawn, onStart }) {
    Object.assign(this, { onDrawn, onStart });
    [this.#name.value, this.#second.checked] = [who.scorer, who.second];
    this.#name.addEventListener("keydown", ({ key }) => key === "Enter" && this.#start.click());
    this.element = html(
      "div",
      { class: "plan" },
      html("h1", {}, "Proofread"),
      html(
        "p",
        {},
        "You score a few stretches of dendrite completely, through all their visits. They are drawn ",
        "at random, from the chosen segments if there are any, and shown blind and mixed.",
      ),
      html("div", { class: "toolbar" }, this.#length, "µm for each animal"),
      html("div", { class: "toolbar" }, html("label", {}, "Seed ", this.#seed), this.#draw),
      this.#about,
      html("label", {}, "Your name ", this.#name),
      html(
        "label",
        {},
        this.#second,
        " I am the second scorer. I see none of the first's answers, and mine change no result.",
      ),
      html("div", {}, this.#start),
    );
  }

  show({ plan, animals }) {
    if (!this.#length.value || plan?.um_per_animal !== this.#plan?.um_per_animal) {
      this.#length.value = plan?.um_per_animal ?? USUAL_UM;
    }
    this.#plan = plan;
    if (plan) this.#seed.value = plan.seed;
    [this.#seed.disabled, this.#start.disabled] = [Boolean(plan), !plan];
    put(this.#draw, plan ? "Update the plan" : "Draw the stretches");
    put(
      this.#about,
      `There ${animals === 1 ? "is" : "are"} ${count(animals, "animal", "animals")}. `,
      "A position that the study does not name counts as one. ",
      plan && `The plan has ${count(plan.stretches, "stretch", "stretches")}. `,
      plan?.short > 0 &&
        `It has less than the full length for ${count(plan.short, "animal", "animals")}: ` +
          "update it if stacks have come since it was drawn.",
    );
  }

  async #submit() {
    const um_per_animal = Number(this.#length.value.replace(",", "."));
    const seed = this.#seed.value.trim();
    if (!(um_per_animal >= 1)) return refuse("Give the length as a number of at least 1.");
    if (!/^\d{0,15}$/.test(seed)) return refuse("Give the seed as a whole number, or none.");
    this.#draw.disabled = true;
    try {
      await whileLoading(post("proofread/plan", { um_per_animal, seed: seed ? +seed : null }));
      await this.onDrawn();
    } catch (error) {
      refuse(error.fromService ? error.message : "The service did not answer.");
    }
    this.#draw.disabled = false;
  }

  #begin() {
    const scorer = this.#name.value.replace(/\p{C}/gu, " ").trim();
    if (!scorer) return refuse("Give your name. It is stored with each stretch that you sign off.");
    document.activeElement?.blur();
    this.onStart({ scorer, second: this.#second.checked });
  }
}

const field = (more) => html("input", { type: "text", ...more });
const refuse = (text) => notify(text, { problem: true });
