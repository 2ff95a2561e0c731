// Sends a person's edits, one at a time, and offers to undo each.
// The browser keeps an edit until the service has answered it, so neither a reload nor a restart of
// the service loses one. Its key lets the service tell that it has made that edit already.

import { get, knownExperiment, post } from "./api.js";
import { concealed, isBlind } from "./blind.js";
import { button, html } from "./dom.js";
import { notify, whileLoading } from "./notice.js";

const KEPT = "The service does not answer. Your edits are kept, and are saved once it is back.";
const LINKING = "The position is being linked again, which can take minutes. You can work on.";
const RETRY_MS = 1000;
const GUIDING = /^(draw_dendrite|align|exclude_stack|use_stack|use_attempt|count_as_visit)$/;
// Edits that guide the linker have a line of their own, so that the others need not wait for them.
// While a line is not empty, the page has its name as a class.
const [quick, slow] = ["working", "linking"].map((name) => ({ name, waiting: 0, end: null }));
const guiding = new Set(); // the ids of such edits that have been offered for an undo
const madeMeanwhile = new Set();
let made = 0;

// A key pressed before the result is on show is dropped: it would act on something unseen.
export function edit(request, refresh, options) {
  if (!quick.waiting) return editInTurn(request, refresh, options);
}

// `request` may be a function, which is asked once the edits before it are made, and may give null.
// onDone(answer) or onRefused() is called before the refresh.
export function editInTurn(request, refresh, { onDone, onRefused, onUndo } = {}) {
  const experiment = knownExperiment();
  const kept = request && typeof request !== "function" && keep(request, experiment);
  const line = kept && (GUIDING.test(kept.action) || guiding.has(kept.edit)) ? slow : quick;
  const count = (by) => document.body.classList.toggle(line.name, (line.waiting += by) > 0);
  count(1);
  if (line === slow) {
    madeMeanwhile.clear();
    notify(LINKING);
  }
  line.end = Promise.resolve(line.end).then(async () => {
    try {
      const asked = kept || request?.();
      if (!asked) return notify("There is no edit to undo.");
      const answer = delivered(asked, experiment);
      const done = await (line === quick ? whileLoading(answer) : answer);
      madeMeanwhile.add(done.edit);
      onDone?.(done);
      await refresh();
      const back = onUndo ? () => onUndo(done) : () => undo(done, refresh);
      notify(done.text, { action: !done.undo && button("Undo", "U", back), long: done.note });
    } catch (error) {
      onRefused?.();
      // Only a fault, such as an unreadable image, names the position or its files.
      const tells = isBlind() && names(concealed(error.message), kept?.position);
      notify(`Not saved. ${tells ? "See the service's log." : error.message}`, { problem: true });
      await refresh();
    } finally {
      if (kept) localStorage.removeItem(shelf(experiment) + kept.key);
      count(-1);
    }
  });
  return line.end;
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
  try {
    localStorage.setItem(shelf(experiment) + kept.key, JSON.stringify(kept));
  } catch {
    // The browser's store is full. The edit is sent all the same.
  }
  return kept;
}

async function delivered(request, experiment) {
  for (;;) {
    try {
      return await post("edits", request);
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

// An edit that is still being linked is not yet in the list, so U would take back an older one.
export function undo(done, refresh) {
  if (slow.waiting && !madeMeanwhile.has(done?.edit))
    return notify("Wait until the position is linked again, and undo it then.");
  if (GUIDING.test(done?.action)) guiding.add(done.edit);
  return edit(undoing(done), refresh);
}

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
