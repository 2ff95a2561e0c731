// What the page says of itself: what an edit did or why it was refused, and that it is loading.

import { concealed } from "./blind.js";
import { put } from "./dom.js";

let timer = null;

export function notify(text, { problem = false, action = null, stay = false, long = problem } = {}) {
  const notice = put(document.getElementById("notice"), concealed(text), action);
  notice.className = problem ? "problem" : "";
  notice.hidden = false;
  clearTimeout(timer);
  if (!stay) timer = setTimeout(() => (notice.hidden = true), long ? 9000 : 5000);
}

const NOTICED_AFTER_MS = 150;
let awaited = 0;

// The header says so, unless it is over at once.
export async function whileLoading(work) {
  const show = () => (document.getElementById("loading").hidden = awaited === 0);
  awaited += 1;
  const later = setTimeout(show, NOTICED_AFTER_MS);
  try {
    return await work;
  } finally {
    awaited -= 1;
    clearTimeout(later);
    if (!awaited) show();
  }
}
