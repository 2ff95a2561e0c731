// Shows the view that the address names, and refreshes it when the event log grows.
// A view is { element, refresh(), concerns(positions), navigate?(params), key?(event),
// isUnsaved?, showsTroubles? }.

import { setBlind, staysBlind } from "./parts/blind.js";
import { sendKeptEdits } from "./parts/edits.js";
import { showNews, showSilence } from "./parts/header.js";
import { notify, whileLoading } from "./parts/notice.js";
import { follow } from "./parts/stream.js";
import { currentRoute, link } from "./parts/route.js";
import { get, oneAtATime } from "./parts/api.js";
import { overviewView } from "./views/overview.js";
import { positionView } from "./views/position.js";
import { proofreadView } from "./views/proofread.js";
import { reviewView } from "./views/review.js";
import { rigView } from "./views/rig.js";
import { studyView } from "./views/study.js";

const VIEWS = new Map([
  ["overview", overviewView],
  ["position", positionView],
  ["proofread", proofreadView],
  ["review", reviewView],
  ["rig", rigView],
  ["study", studyView],
]);
const BLIND_VIEWS = ["review"];
const TYPED_IN = "input[type=text]";
const UNSAVED = "Your changes are not saved. Leave, and discard them?";
let view = null;
let address = null;
let shown = null;
let stale = false;
let troubles = null; // they come and go without an event

const refresh = oneAtATime(async () => {
  stale = false;
  try {
    if (!(await followRename())) await whileLoading(view.refresh());
  } catch (error) {
    stale = !error.fromService;
    if (error.fromService) notify(error.message, { problem: true });
  }
});

function show(afresh = false) {
  const { name, params } = currentRoute();
  const blind = BLIND_VIEWS.includes(name) && staysBlind(name, params);
  if (blind) {
    params.set("blind", "yes");
    params.delete("position");
    history.replaceState(null, "", link(name, Object.fromEntries(params)));
  }
  const identity = JSON.stringify([name, params.get("position"), params.has("blind")]);
  if (!afresh && identity !== shown && view?.isUnsaved && !confirm(UNSAVED)) {
    history.replaceState(null, "", address);
    return;
  }
  address = location.href;
  if (afresh || identity !== shown) {
    setBlind(blind || name === "proofread");
    view = (VIEWS.get(name) ?? overviewView)(params.get("position"), refresh, params);
    shown = identity;
    document.querySelector("main").replaceChildren(view.element);
    document.title = [params.get("position"), "spinestream"].filter(Boolean).join(" · ");
    for (const each of document.querySelectorAll("nav a")) {
      each.classList.toggle("current", each.dataset.view === name);
    }
  }
  view.navigate?.(params);
  refresh();
}

// A link or an open page may name a position that has been renamed or merged since.
async function followRename() {
  const [asked, { name, params }] = [location.hash, currentRoute()];
  if (!params.has("position")) return false;
  const { position, same_ids } = await get("name", { position: params.get("position") });
  if (asked !== location.hash || [null, params.get("position")].includes(position)) return false;
  notify(`${params.get("position")} is now ${same_ids ? "called" : "part of"} ${position}.`);
  location.replace(link(name, { ...(same_ids && Object.fromEntries(params)), position }));
  return true;
}

addEventListener("hashchange", () => show());
addEventListener("beforeunload", (event) => view.isUnsaved && event.preventDefault());
addEventListener("keydown", (event) => {
  const chord = (event.ctrlKey || event.metaKey) && event.key !== "z";
  const presses = event.target.matches("a, button") && ["Enter", " "].includes(event.key);
  const slides = event.target.matches("input") && event.key.startsWith("Arrow");
  const types = event.target.matches(TYPED_IN);
  if (chord || presses || slides || types || event.altKey || event.target.matches("select")) return;
  if (view.key?.(event)) event.preventDefault();
});
// After the mouse has used a control, the keys belong to the page again.
addEventListener("click", (event) => {
  if (event.detail && !event.target.matches(`select, ${TYPED_IN}`)) {
    if (!document.activeElement?.matches(TYPED_IN)) document.activeElement?.blur();
  }
});

show();
follow({
  onNews(news) {
    showNews(news);
    const { changed, refused, watching } = news;
    const before = troubles;
    troubles = [refused, watching?.zeros, watching?.unread].join();
    const isTroubled = view.showsTroubles && troubles !== before;
    if (stale || isTroubled || (changed.length && view.concerns(changed))) refresh();
  },
  onRestart: () => (stale = true),
  onOtherExperiment: () => show(true),
  onFirstNews: () => sendKeptEdits(refresh),
  onSilence: showSilence,
});
