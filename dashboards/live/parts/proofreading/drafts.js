// Answers stay in the browser from the first click until the service has stored them.
// A draft is { key, scorer, second, stacks, sites, seconds }. Once it is signed it has `answers`,
// and if the service refuses those it has a `problem` in their place.

import { oneAtATime, post } from "../api.js";

const RETRY_MS = 2000;

export class Drafts {
  #drafts = new Map();

  // `onSent` is awaited before a stored draft is forgotten.
  constructor(experiment, { onSent, onChange }) {
    Object.assign(this, { prefix: `proofreading:${experiment}:`, onSent, onChange });
    for (const name of Object.keys(localStorage).filter((each) => each.startsWith(this.prefix))) {
      this.#drafts.set(name, JSON.parse(localStorage.getItem(name)));
    }
    this.send();
  }

  #name = ({ key, scorer, second }) => this.prefix + JSON.stringify([key, second && scorer]);

  get = (named) => this.#drafts.get(this.#name(named));

  get waiting() {
    return [...this.#drafts.values()].filter((draft) => draft.answers);
  }

  // Some are in this page alone, since the browser's storage is full.
  get areAtRisk() {
    return [...this.#drafts.values()].some((draft) => draft.isVolatile);
  }

  keep(draft) {
    const kept = { ...draft, once: `${Date.now()} ${Math.random()}`, isVolatile: false };
    this.#drafts.set(this.#name(draft), kept);
    try {
      localStorage.setItem(this.#name(draft), JSON.stringify(kept));
    } catch {
      kept.isVolatile = true;
    }
    if (draft.answers) this.send();
  }

  forget(named) {
    this.#drafts.delete(this.#name(named));
    localStorage.removeItem(this.#name(named));
  }

  send = oneAtATime(async () => {
    for (const draft of this.waiting) {
      const { key, scorer, second, stacks, seconds, once, answers: sites } = draft;
      try {
        await post("proofread/sign-off", { key, scorer, second, stacks, seconds, once, sites });
        await this.onSent();
        if (this.get(draft) === draft) this.forget(draft);
      } catch (error) {
        if (!error.fromService) return setTimeout(this.send, RETRY_MS);
        if (this.get(draft) === draft)
          this.keep({ ...draft, answers: null, problem: error.message });
      } finally {
        this.onChange();
      }
    }
  });
}
