// What the header says of the service and its folder. It is "up to date" only if nothing else holds.

import { count } from "./words.js";

const HALTED = {
  gone: "The incoming folder is gone. No stack can arrive",
  not_answering: "The incoming folder does not answer",
  disk_full: "The disk is full. Stacks wait until space is freed",
  stalled: "The service is held up. See its log",
};

function condition({ backlog, watching }) {
  if (backlog === null) return ["idle", "Not watching a folder"];
  const { state, arriving, zeros, unread } = watching ?? {};
  if (state === "starting") return ["busy", "Starting · not watching yet"];
  if (state in HALTED) return ["down", HALTED[state]];
  const notes = [
    backlog > 0 && `${count(backlog, "stack")} waiting`,
    arriving > 0 && `${count(arriving, "stack")} arriving`,
    zeros > 0 && `${count(zeros, "stack")} with only zeros so far`,
    unread > 0 && `${count(unread, "file")} not read`,
  ].filter(Boolean);
  const kind = backlog || arriving ? "busy" : notes.length ? "doubtful" : "live";
  return [kind, `Live · ${notes.join(" · ") || "up to date"}`];
}

function show(className, textContent) {
  const element = document.getElementById("connection");
  // A screen reader repeats whatever is written again.
  if (element.textContent !== textContent) Object.assign(element, { className, textContent });
}

export function showNews(news) {
  document.getElementById("experiment").textContent = news.name;
  show(...condition(news));
  const refused = document.getElementById("refused");
  Object.assign(refused, { hidden: !news.refused, textContent: `${news.refused} refused` });
}

export const showSilence = () => show("down", "No connection. Trying again");
