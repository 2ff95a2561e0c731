// Sends a person's edits, one at a time, and offers to undo each.

import { post } from "./api.js";
import { button, html } from "./dom.js";
import { notify, whileLoading } from "./notice.js";

const UNSURE = "The service did not answer. The list of edits will show whether this one was made.";
let waiting = 0;
let queue = Promise.resolve();

// A key pressed before the result is on show is dropped: it would act on something unseen.
export function edit(request, refresh, options) {
  if (!waiting) return editInTurn(() => request, refresh, options);
}

// `request` is asked once the edits before it are made, and may then give null.
export function editInTurn(request, refresh, { onDone, words = (done) => done.text } = {}) {
  waiting += 1;
  document.body.classList.add("working");
  queue = queue.then(async () => {
    try {
      const asked = request();
      if (!asked) return notify("There is no edit to undo.");
      const done = await whileLoading(post("edits", asked));
      onDone?.(done);
      await refresh();
      const back = () => undo(done, refresh, { words });
      notify(words(done), { action: !done.undo && button("Undo", "U", back) });
    } catch (error) {
      notify(error.fromService ? error.message : UNSURE, { problem: true });
      await refresh();
    } finally {
      waiting -= 1;
      document.body.classList.toggle("working", waiting > 0);
    }
  });
  return queue;
}

export const undoing = (made) =>
  made && { action: "undo", position: made.position, edit: made.edit };

export const undo = (made, refresh, options) => edit(undoing(made), refresh, options);

export const isUndoKey = (event) =>
  !event.repeat && (event.key === "u" || (event.key === "z" && (event.ctrlKey || event.metaKey)));

export function editList(edits, refresh, words, options) {
  if (!edits.length) return html("p", { class: "quiet" }, "None yet.");
  const row = (made) =>
    html(
      "li",
      {},
      html("span", {}, words(made)),
      button("Undo", "", () => undo(made, refresh, options)),
    );
  return html("ol", { class: "edits" }, edits.map(row));
}
