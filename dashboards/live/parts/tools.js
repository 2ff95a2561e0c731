// The edits that need no chosen spine. Most wait for clicks in the picture, and show what they will
// change before the last one.

import { button, html } from "./dom.js";
import { notify } from "./notice.js";

const TOOLS = {
  add: ["Add a spine", "Click the head of the spine."],
  segment: ["Choose a segment", "Click a segment. Once any is chosen, only the chosen ones count."],
  stretch: ["Choose a stretch", "Click both ends of the stretch that is to count, on one segment."],
  draw: ["Draw a dendrite", "Click along the dendrite, and then press Enter."],
  exclude_dendrite: ["Exclude a dendrite", "Click the segment to delete, at every time point."],
  align: ["Match a spine", "Click one spine in each of the two pictures, to mend the alignment."],
};
const xy = ({ x_um, y_um }) => [x_um, y_um];
const click = ({ x_um, y_um, z_um }) => ({ x_um, y_um, z_um });

export class Tools {
  #armed = null;
  #picks = []; // so far, for a tool that needs several

  // stack() gives the one on show, and onArm(tool) is told of each change.
  constructor(send, stack, onArm) {
    Object.assign(this, { send, onArm });
    const arms = ([name, [label, title]]) => [
      name,
      button(label, name === "add" && "N", () => this.#arm(name), { title }),
    ];
    this.buttons = Object.fromEntries(Object.entries(TOOLS).map(arms));
    const ofStack = (label, action) => button(label, "", () => send({ action, t: stack().t }));
    this.exclude = ofStack("Exclude this stack", "exclude_stack");
    this.force = ofStack("Use this stack", "use_stack");
    this.ofAttempt = [
      ofStack("Use this attempt", "use_attempt"),
      ofStack("Count as a visit", "count_as_visit"),
    ];
    const all = [...Object.values(this.buttons), this.exclude, this.force, ...this.ofAttempt];
    this.element = html("div", { class: "actions" }, all);
  }

  show({ flag, dendrite_judged }) {
    this.exclude.hidden = Boolean(flag);
    this.force.hidden = flag ? ["excluded", "superseded"].includes(flag) : dendrite_judged !== 0;
    for (const each of this.ofAttempt) each.hidden = flag !== "superseded";
  }

  // Whether the click was taken.
  use(pick) {
    const tool = this.#armed;
    if (!tool) return false;
    const [{ t }, [first], dendrite_id] = [pick.frame, this.#picks, pick.dendrite];
    if (tool === "add") this.#finish({ action: "add", t, ...click(pick) });
    else if (tool === "align" && first && first.frame.t !== t) {
      const other = { other_t: first.frame.t, other_place: click(head(first)) };
      this.#finish({ action: "align", t, place: click(head(pick)), ...other });
    } else if (tool === "align") this.#take([pick]);
    else if (tool === "draw") this.#take([...this.#picks.filter((p) => p.frame.t === t), pick]);
    else if (tool === "stretch" && first?.frame.t === t) {
      const line = between(first, pick);
      const ends = [line[0], line.at(-1)].map(([x_um, y_um]) => ({ x_um, y_um }));
      this.#finish({ action: "choose", t, dendrite_id: first.dendrite, ends });
    } else if (!dendrite_id) return true;
    else if (tool === "stretch") this.#take([pick]);
    else this.#finish({ action: tool === "segment" ? "choose" : tool, t, dendrite_id });
    return true;
  }

  hover(pick) {
    const [tool, own] = [this.#armed, this.#picks.filter((each) => each.frame.t === pick.frame.t)];
    if (["segment", "exclude_dendrite"].includes(tool)) {
      pick.pane.highlight({ segment: pick.dendrite });
    } else if (tool === "stretch" && own.length) {
      pick.pane.highlight({ line: between(own[0], pick) });
    } else if (tool === "draw" && own.length) {
      pick.pane.highlight({ line: [...own, pick].map(xy), points: own.map(xy) });
    }
  }

  key({ key }) {
    if (key === "n") this.#arm("add");
    else if (key === "Escape" && this.#armed) this.#arm(null);
    else if (key === "Backspace" && this.#picks.length) this.#take(this.#picks.slice(0, -1));
    else if (key === "Enter" && this.#armed === "draw" && this.#picks.length > 1) {
      const [points, { t }] = [this.#picks.map(click), this.#picks[0].frame];
      this.#finish({ action: "draw_dendrite", t, points });
    } else return key === "Enter" && Boolean(this.#armed);
    return true;
  }

  #take(picks) {
    for (const { pane } of this.#picks) pane.highlight();
    this.#picks = picks;
    picks[0]?.pane.highlight({ line: picks.map(xy), points: picks.map(xy) });
  }

  #finish(request) {
    this.#arm(null);
    this.send(request);
  }

  #arm(tool) {
    this.#armed = tool === this.#armed ? null : tool;
    this.#take([]);
    for (const [name, each] of Object.entries(this.buttons))
      each.ariaPressed = name === this.#armed;
    this.element.closest(".viewer").dataset.tool = this.#armed ?? "";
    this.onArm(this.#armed);
    if (this.#armed) notify(`${TOOLS[this.#armed][1]} Esc cancels.`, { stay: true });
    else document.getElementById("notice").hidden = true;
  }
}

// A click on an outline means that spine, at its own depth.
const head = (pick) =>
  pick.frame.spines.find((each) => each.track_id === pick.spine && each.outline) ?? pick;

// The points of the first click's segment, from there to where it comes nearest to the second.
function between(first, second) {
  const { traced, dendrites } = first.frame;
  const nearest = (line, { x_um, y_um }) =>
    line
      .map(([x, y], at) => ({ line, at, apart: Math.hypot(x - x_um, y - y_um) }))
      .reduce((a, b) => (b.apart < a.apart ? b : a));
  const start = (traced.length ? traced : dendrites)
    .filter(({ id }) => id === first.dendrite)
    .map(({ line }) => nearest(line, first))
    .reduce((a, b) => (b.apart < a.apart ? b : a));
  const ends = [start.at, nearest(start.line, second).at];
  return start.line.slice(Math.min(...ends), Math.max(...ends) + 1);
}
