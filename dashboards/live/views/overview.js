// Every position with its newest picture, and the stacks that were refused.

import { get, picture } from "../parts/api.js";
import { paintLater } from "../parts/contrast.js";
import { html, put, section } from "../parts/dom.js";
import { feed } from "../parts/feed.js";
import { link } from "../parts/route.js";
import { summary } from "../parts/summary.js";
import { folderNotices, refusals } from "../parts/troubles.js";
import { clock } from "../parts/words.js";

export function overviewView() {
  const troubles = html("div");
  const grid = html("div", { class: "cards" });
  const side = html("aside");
  const cards = new Map(); // kept, so that a picture is not fetched again

  function card({ position, newest, analysis, doubtful }) {
    if (!cards.has(position)) {
      const href = link("position", { position });
      cards.set(position, html("a", { class: "card", href }, html("canvas"), html("div")));
    }
    const element = cards.get(position);
    const [canvas, text] = element.children;
    element.classList.toggle("warned", Boolean(newest?.warnings.length));
    const source = picture("projection", { analysis, small: true });
    if (canvas.dataset.drawn !== source) {
      canvas.getContext("2d", { willReadFrequently: true }).reset(); // it is of another visit
      delete canvas.dataset.drawn;
    }
    if (newest) paintLater(canvas, source);
    put(
      text,
      html(
        "h3",
        {},
        html("span", {}, position),
        newest && html("small", {}, `t=${newest.t} · ${clock(newest.time)}`),
      ),
      newest ? summary(newest) : html("p", { class: "quiet" }, "Stored, and waiting to be linked."),
      doubtful > 0 && html("p", { class: "quiet" }, `${doubtful} to review`),
    );
    return element;
  }

  async function refresh() {
    const state = await get("overview");
    const waiting = html(
      "p",
      { class: "empty" },
      "No stack has come yet. Each position will appear here by itself.",
    );
    put(grid, state.positions.length ? state.positions.map(card) : waiting);
    put(troubles, refusals(state.refused), folderNotices(state.watching));
    put(side, section("Events", feed(state.feed)));
  }

  const element = html(
    "div",
    { class: "columns" },
    html("div", { class: "scrolls" }, troubles, grid),
    side,
  );
  return { element, refresh, concerns: () => true, showsTroubles: true };
}
