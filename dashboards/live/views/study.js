// The table of animals and groups, to be edited, and the groups side by side.

import { get, post } from "../parts/api.js";
import { button, html, put, section } from "../parts/dom.js";
import { groupPlots } from "../parts/groups.js";
import { notify } from "../parts/notice.js";
import { columnOf, pastedCells, withPasted, withRows } from "../parts/sheet.js";

const HELP =
  "A row gives its animal and group to the positions that it matches, where * stands for any " +
  "text. A column day or minute lists the planned visits, as 0 4 8, and a column baseline their " +
  "time points, as 0 1. A stimulus is written as after 2, for after that time point, or as " +
  "12 min, day 4 or 14:32. A sheet can be pasted, with or without its header.";

export const studyView = (_, refreshPage) => new StudyView(refreshPage);

class StudyView {
  #saved = null;
  #cells = []; // the header, and then the rows
  #changed = false;
  #table = html("table");
  #notices = html("ul", { class: "warnings" });
  #position = html("select", { "aria-label": "Position of the stimulus" });
  #proofreadOnly = html("input", { type: "checkbox", onchange: () => this.refreshPage() });
  #choice = html("label", { hidden: true }, this.#proofreadOnly, " Signed-off stretches only");
  #plots = html("div", { class: "groups" }, html("p", { class: "empty" }, "Loading…"));

  constructor(refreshPage) {
    this.refreshPage = refreshPage;
    const grow = (rows) => this.#edit(() => this.#cells.push(...rows));
    const column = () => columnOf(this.#cells, "position");
    const rowFor = (name) => this.#cells[0].map((_, at) => (at === column() ? name : ""));
    this.missed = button("Add the missing positions", "", () => {
      grow(
        this.#saved.missed
          .filter((name) => !this.#cells.some((row) => row[column()] === name))
          .map(rowFor),
      );
    });
    this.save = button(
      "Save",
      "",
      () => this.#post({ columns: this.#cells[0], rows: this.#cells.slice(1) }),
      { class: "primary" },
    );
    this.undo = button("Undo", "", () =>
      this.#changed ? this.#take(this.#saved) : this.#post({ undo: true }),
    );
    const toolbar = html(
      "div",
      { class: "toolbar" },
      this.save,
      this.undo,
      button("Add a row", "", () => grow([rowFor("")])),
      button("Add a column", "", () =>
        this.#edit(() => this.#cells.forEach((row) => row.push(""))),
      ),
      this.missed,
    );
    const help = html("p", { class: "quiet" }, HELP);
    const table = section(
      "Animals and groups",
      toolbar,
      this.#notices,
      html("div", { class: "sheet" }, this.#table),
      this.#stimulusForm(),
      help,
    );
    this.element = html(
      "div",
      { class: "columns study" },
      html("div", { class: "scrolls" }, this.#choice, this.#plots),
      html("aside", {}, table),
    );
  }

  concerns() {
    return true;
  }

  get isUnsaved() {
    return this.#changed;
  }

  async refresh() {
    const saved = await get("study");
    const isTyping =
      this.#table.contains(document.activeElement) && saved.state === this.#saved?.state;
    if (!this.#changed && !isTyping) this.#take(saved);
    const results = await get("groups", { proofread_only: this.#proofreadOnly.checked });
    this.#choice.hidden = !results.proofread && !this.#proofreadOnly.checked;
    const none = html(
      "p",
      { class: "empty" },
      "Give positions an animal and a group to see the groups here.",
    );
    put(this.#plots, results.charts.length || results.left_out.length ? groupPlots(results) : none);
  }

  #take(saved) {
    [this.#saved, this.#changed] = [saved, false];
    this.#cells = structuredClone([saved.columns, ...saved.rows]);
    put(
      this.#notices,
      saved.notices.map((text) => html("li", {}, text)),
    );
    const chosen = this.#position.value;
    const option = (name) => html("option", { value: name, selected: name === chosen }, name);
    const every = html("option", { value: "*" }, "Every position");
    put(this.#position, every, saved.positions.map(option));
    this.#draw();
  }

  #stimulusForm() {
    const when = html("input", {
      type: "text",
      required: true,
      "aria-label": "Time of the stimulus",
      placeholder: "after 2, or 14:32",
    });
    const onsubmit = (event) => {
      event.preventDefault();
      const [name, column] = [this.#position.value, columnOf(this.#cells, "position")];
      this.#edit(() => {
        this.#cells = withRows(this.#cells, ["stimulus"], []);
        const own = this.#cells.slice(1).filter((row) => row[column] === name);
        for (const row of own) row[columnOf(this.#cells, "stimulus")] = when.value;
        if (own.length) return;
        this.#cells = withRows(this.#cells, ["position", "stimulus"], [[name, when.value]]);
      });
    };
    const give = html("button", {}, "Give the stimulus");
    return html("form", { class: "toolbar", onsubmit }, this.#position, when, give);
  }

  #edit(change) {
    change();
    this.#changed = true;
    this.#draw();
  }

  #draw() {
    const cell = (text, row, column) => {
      const oninput = ({ target }) => {
        [this.#cells[row][column], this.#changed] = [target.value, true];
        this.#drawButtons();
      };
      const label = row ? `${this.#cells[0][column]} ${row}` : `Column ${column + 1}`;
      const onpaste = (event) => this.#paste(event, row, column);
      return html(
        row ? "td" : "th",
        {},
        html("input", { type: "text", value: text, "aria-label": label, oninput, onpaste }),
      );
    };
    const remove = (row) =>
      button("×", "", () => this.#edit(() => this.#cells.splice(row, 1)), {
        "aria-label": `Remove line ${row}`,
      });
    const line = (cells, row) =>
      html(
        "tr",
        {},
        html("td", { class: "quiet" }, row ? `${row}` : ""),
        cells.map((text, column) => cell(text, row, column)),
        html("td", {}, row > 0 && remove(row)),
      );
    put(this.#table, this.#cells.map(line));
    this.#drawButtons();
  }

  #drawButtons() {
    this.save.disabled = !this.#changed;
    this.undo.disabled = !this.#changed && !this.#saved.can_undo;
    this.missed.hidden = !this.#saved.missed.length;
  }

  #paste(event, row, column) {
    const text = event.clipboardData.getData("text/plain").replace(/\r?\n$/, "");
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    this.#edit(() => (this.#cells = withPasted(this.#cells, pastedCells(text), row, column)));
  }

  async #post(change) {
    try {
      this.#take(await post("study", { ...change, seen: this.#saved.state }));
      notify(change.undo ? "The last change to the study is undone." : "The study is saved.");
      this.refreshPage();
    } catch (error) {
      notify(error.fromService ? error.message : "The service did not answer.", { problem: true });
    }
  }
}
