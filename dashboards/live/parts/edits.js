// Sends a person's edits, one at a time, and offers to undo each.
// The browser keeps an edit until the service has answered it, so neither a reload nor a restart of
// the service loses one. Its key lets the service tell that it has made that edit already.

import { get, knownExperiment, post } from "./api.js";
import { concealed, isBlind } from "./blind.js";
import { button, html } from "./dom.js";
import { notify, whileLoading } from "./notice.js";

const KEPT = "The service does not answer. Your edits are kept, and are saved once it is back.";
const RETRY_MS = 1000;
let waiting = 0;
let queue = Promise.resolve();
let made = 0;

// A key pressed before the result is on show is dropped: it would act on something unseen.
export function edit(request, refresh, options) {
  if (!waiting) return editInTurn(request, refresh, options);
}

// `request` may be a function, which is asked once the edits before it are made, and may give null.
// onDone(answer) or onRefused() is called before the refresh.
export function editInTurn(request, refresh, { onDone, onRefused, onUndo } = {}) {
  const experiment = knownExperiment();
  const kept = request && typeof request !== "function" && keep(request, experiment);
  waiting += 1;
  document.body.classList.add("working");
  queue = queue.then(async () => {
    try {
      const asked = kept || request?.();
      if (!asked) return notify("There is no edit to undo.");
      const done = await whileLoading(delivered(asked, experiment));
      onDone?.(done);
      await refresh();
      const back = onUndo ? () => onUndo(done) : () => undo(done, refresh);
      const text = [done.text, done.warning].filter(Boolean).join(". ");
      const action = !done.undo && button("Undo", "U", back);
      notify(text, { action, problem: Boolean(done.warning) });
    } catch (error) {
      onRefused?.();
      // Only a fault, such as an unreadable image, names the position's files.
      const tells = isBlind() && names(concealed(error.message), kept?.position);
      notify(`Not saved. ${tells ? "See the service's log." : error.message}`, { problem: true });
      await refresh();
    } finally {
      if (kept) localStorage.removeItem(shelf(experiment) + kept.key);
      waiting -= 1;
      document.body.classList.toggle("working", waiting > 0);
    }
  });
  return queue;
}

// Those that a reload or a closed tab cut off. Call it once the experiment is known.
export function sendKeptEdits(refresh) {
  const own = Object.keys(localStorage).filter((each) => each.startsWith(shelf(knownExperiment())));
  for (const name of own.sort()) editInTurn(JSON.parse(localStorage.getItem(name)), refresh);
}

const names = (text, position) => text.split(/[\s:,]+/).includes(position) || /[/\\]/.test(text);

const shelf = (experiment) => `edit:${experiment}:`;

// The keys sort in the order in which the edits were made.
function keep(request, experiment) {
  const parts = [Date.now(), `${(made += 1)}`.padStart(6, "0"), Math.random().toString(36)];
  const kept = { key: parts.join("-"), ...request };
  localStorage.setItem(shelf(experiment) + kept.key, JSON.stringify(kept));
  return kept;
}

async function delivered(request, experiment) {
  for (;;) {
    try {
      return await post("edits", { ...request, key: undefined });
    } catch (error) {
      if (error.fromService) throw error;
      notify(KEPT, { problem: true });
    }
    // Meanwhile another experiment may be served at this address.
    do await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    while ((await get("changes").catch(() => null))?.experiment !== experiment);
  }
}

export const undoing = (done) =>
  done && { action: "undo", position: done.position, edit: done.edit };

export const undo = (done, refresh, options) => edit(undoing(done), refresh, options);

export const isUndoKey = (event) =>
  !event.repeat && (event.key === "u" || (event.key === "z" && (event.ctrlKey || event.metaKey)));

export function editList(edits, refresh, words = (done) => concealed(done.text)) {
  if (!edits.length) return html("p", { class: "quiet" }, "None yet.");
  const row = (done) =>
    html(
      "li",
      {},
      html("span", {}, words(done)),
      button("Undo", "", () => undo(done, refresh)),
    );
  return html("ol", { class: "edits" }, edits.map(row));
}
