// One spine through time, and the edits that concern it. They act on the crop under the cursor.

import { isBlind } from "./blind.js";
import { crop } from "./crop.js";
import { button, clamp, html, put } from "./dom.js";
import { notify } from "./notice.js";
import { plot } from "./plot.js";
import { fixed } from "./words.js";

const SIZES = [
  ["volume_um3", "Volume, µm³"],
  ["head_width_um", "Head width, µm"],
  ["length_um", "Length, µm"],
];
const JOIN_WITHIN_UM = 2.5;
export const isPresent = (cell) => Boolean(cell?.spine?.outline);

export class SpinePanel {
  strip = html("div", { class: "strip" });
  sizes = html("div", { class: "sizes" });
  actions = html("div", { class: "actions" });
  partner = null; // the spine that it would be joined to
  #crops = new Map(); // by content, so that a refresh redraws only those that changed
  #cells = [];
  #depthUm = 0;
  #id = null;
  #t = null;

  // send(request) makes an edit; moveTo(t) asks for the cursor there.
  // name(t) says how a time point is to be called.
  constructor(send, moveTo, { name = (t) => `t=${t}` } = {}) {
    Object.assign(this, { send, moveTo, name });
  }

  show(id, cells, t) {
    if (id !== this.#id) this.#depthUm = 0;
    const moved = id !== this.#id || t !== this.#t;
    [this.#id, this.#cells, this.#t] = [id, cells, t];
    const keyed = cells.map((cell) => [
      JSON.stringify([id, cell, this.#depthUm, this.name(cell.t)]),
      cell,
    ]);
    const made = ([key, cell]) => [
      key,
      this.#crops.get(key) ?? crop(cell, this.#depthUm, (pick) => this.pick(cell, pick), this),
    ];
    this.#crops = new Map(keyed.map(made));
    const { scrollLeft } = this.strip;
    put(this.strip, [...this.#crops.values()]).scrollLeft = scrollLeft;
    for (const each of this.strip.children) {
      each.classList.toggle("cursor", Number(each.dataset.t) === t);
    }
    if (moved)
      this.strip.querySelector(".cursor")?.scrollIntoView({ block: "nearest", inline: "center" });
    put(
      this.sizes,
      SIZES.map(([name, title]) => this.#size(name, title)),
    );
    const offer = ({ label, key, act, title }) =>
      button(label, key, act ?? (() => {}), { disabled: !act, title });
    put(this.actions, this.#edits().map(offer));
  }

  key(event) {
    const shift = { "[": -1, "]": 1 }[event.key];
    if (shift) {
      this.#depthUm = clamp(this.#depthUm + shift, -6, 6);
      this.show(this.#id, this.#cells, this.#t);
      notify(
        `The crops are ${this.#depthUm > 0 ? "+" : ""}${this.#depthUm} µm from the spine's depth.`,
      );
      return true;
    }
    const pressed = `${event.shiftKey ? "⇧" : ""}${event.key.toUpperCase()}`;
    const chosen = this.#edits().find(({ key }) => key === pressed);
    if (chosen && !chosen.act) notify(`“${chosen.label}” does not apply under the cursor.`);
    else if (chosen && !event.repeat) chosen.act();
    return Boolean(chosen);
  }

  #size(name, title) {
    const visits = this.#cells.filter((cell) => cell.flag !== "superseded");
    const series = [{ kind: "observed", values: visits.map((cell) => cell.spine?.[name] ?? null) }];
    const format = (value) => fixed(value, 2);
    return plot({
      title,
      series,
      format,
      t: this.#t,
      times: visits.map((cell) => cell.t),
      onPick: this.moveTo,
    });
  }

  #edits() {
    const usable = this.#cells.filter((cell) => !cell.flag);
    const here = usable.find((cell) => cell.t === this.#t);
    const before = usable.findLast((cell) => cell.t < this.#t);
    // At a gain, the empty place in question is the one before it.
    const empty = here && [here, before].find((cell) => cell && !isPresent(cell));
    // At a loss, the sighting in question is the one before it.
    const seen = here && [here, here.spine?.status === "lost" && before].find(isPresent);
    const partner = this.#id && empty && this.#nearestNeighbour(empty);
    this.partner = partner && { t: empty.t, ...partner };
    const named = partner && !isBlind() ? partner.track_id : null;
    const own = { t: this.#t, track_id: this.#id };
    const hasPast = this.#cells.some((cell) => cell.t < this.#t && isPresent(cell));
    const edit = (label, key, title, possible, act) => ({
      label,
      key,
      title,
      act: possible ? act : null,
    });
    return [
      edit(
        `It is there${empty ? `: ${this.name(empty.t)}` : ""}`,
        "A",
        "Add it where it was expected. Shift+click a crop to give the place.",
        empty,
        () => this.#add(empty, empty.place),
      ),
      edit(
        `Same as ${named ?? "its neighbour"}${partner ? `: ${this.name(empty.t)}` : ""}`,
        "J",
        "Join it to the nearest spine. Shift+click another to join that.",
        partner,
        () => this.#join(empty, partner.track_id),
      ),
      edit(
        `Another spine from ${this.name(this.#t)}`,
        "S",
        "Split the track here.",
        isPresent(here) && hasPast,
        () => this.send({ action: "split", ...own }),
      ),
      edit(
        `Not there: ${this.name((seen ?? here ?? own).t)}`,
        "X",
        "Reject this one sighting.",
        seen,
        () => this.send({ action: "reject", ...own, t: seen.t }),
      ),
      edit("Cannot tell", "K", "Leave this change or link uncounted.", here && this.#id, () =>
        this.send({ action: "cannot_tell", ...own }),
      ),
      edit("Never a spine", "⇧X", "Reject the whole track.", this.#id, () =>
        this.send({ action: "reject", track_id: this.#id }),
      ),
    ];
  }

  #nearestNeighbour({ neighbours, place }) {
    const apart = (other) =>
      Math.hypot(other.x_um - place.x_um, other.y_um - place.y_um, (other.z_um - place.z_um) / 3);
    const [nearest] = [...neighbours].sort((a, b) => apart(a) - apart(b));
    return nearest && apart(nearest) <= JOIN_WITHIN_UM ? nearest : null;
  }

  pick(cell, { x_um, y_um, z_um, spine, shiftKey }) {
    if (!shiftKey) this.moveTo(cell.t);
    else if (spine && spine !== this.#id) this.#join(cell, spine);
    else this.#add(cell, { x_um, y_um, z_um: z_um ?? cell.place.z_um + this.#depthUm });
  }

  #add(cell, place) {
    this.send({ action: "add", t: cell.t, track_id: this.#id, ...place });
  }

  #join(cell, other) {
    const apart = (each) => Math.abs(each.t - cell.t);
    const [own] = this.#cells
      .filter((each) => each.t !== cell.t && isPresent(each))
      .sort((a, b) => apart(a) - apart(b));
    if (!own)
      return notify("This spine is not present at another time point on show.", { problem: true });
    this.send({
      action: "join",
      t: own.t,
      track_id: this.#id,
      other_t: cell.t,
      other_track_id: other,
    });
  }
}
