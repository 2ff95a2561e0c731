// While the page is blind, it names no position, group, time point, tag or confidence.
// Notices, marks and crops ask `isBlind()` themselves, and the class `sighted` hides an element.

const remembered = (view) => `blind:${view}`;

export const isBlind = () => document.body.classList.contains("blind");

export function setBlind(on) {
  if (on && !isBlind()) document.getElementById("notice").hidden = true;
  document.body.classList.toggle("blind", on);
}

// A view that was opened with `blind` in its address stays so in this tab, whichever link leads
// back to it, until `stopBlind`.
export function staysBlind(view, params) {
  if (params.has("blind")) sessionStorage.setItem(remembered(view), "yes");
  return sessionStorage.getItem(remembered(view)) !== null;
}

export const stopBlind = (view) => sessionStorage.removeItem(remembered(view));

// A sentence of the service, without what would tell where or when. Ids tell a spine's age.
export function concealed(text) {
  if (!isBlind()) return text;
  return text
    .replace(/^.*?(?=(undid )?edit \d+: (?!.*edit \d+: ))/, "")
    .replace(/(tagged spine \d+) as .*/, "$1")
    .replace(/\b(t=|time point )\d+/g, "that visit")
    .replace(/ \((blank|defocused|bleached|other_field|excluded|superseded)\)/, "")
    .replace(/\b([Ss])pines? \d+( and \d+)?/g, (_, s, two) =>
      two ? "two spines" : `${s === "S" ? "A" : "a"} spine`,
    );
}
