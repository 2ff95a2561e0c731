// The groups side by side: each animal as a point, and each group's mean with its 95 % interval.

import { html, svg } from "./dom.js";
import { roundUp } from "./plot.js";
import { fixed } from "./words.js";

const SIZE = { width: 330, height: 190, left: 40, right: 8, top: 8, bottom: 30, line: 11 };
const LABEL_WIDTH = 20;
const unique = (values) => [...new Set(values)];
const number = (value) => fixed(value, 3);
const interval = (row) =>
  row.ci_low === null ? "–" : `${number(row.ci_low)} to ${number(row.ci_high)}`;

export function groupPlots({ groups: rows, axis, left_out, notices }) {
  const groups = unique(rows.map((row) => row.group));
  const places = unique(rows.map((row) => row.place)).sort((a, b) => a - b);
  const key = (group, i) => html("span", { class: `group-${i % 7}` }, `● ${group}`);
  const help = "Bars are 95 % intervals. The animals of each mean are counted above it.";
  const measures = unique(rows.map((row) => row.measure)).map((measure) =>
    rows.filter((row) => row.measure === measure),
  );
  const omission = ({ who, when, what, why }) => [who, when || "–", what, why];
  return [
    html("p", { class: "key" }, groups.map(key), html("span", { class: "quiet" }, help)),
    notices.length > 0 &&
      html(
        "ul",
        { class: "warnings" },
        notices.map((text) => html("li", {}, text)),
      ),
    measures.map((own) => one(own, groups, places, axis)),
    left_out.length > 0 &&
      table("Left out of the means", ["Who", "When", "From", "Why"], left_out.map(omission)),
    rows.length > 0 &&
      table(
        "Values",
        ["Measure", "Group", "When", "Animals", "Mean", "95 % interval"],
        measures
          .flat()
          .map((r) => [r.title, r.group, r.when, r.animals, number(r.mean), interval(r)]),
      ),
  ];
}

function table(title, header, rows) {
  const line = (tag) => (cells) =>
    html(
      "tr",
      {},
      cells.map((cell) => html(tag, {}, cell)),
    );
  return html("table", {}, html("caption", {}, title), line("th")(header), rows.map(line("td")));
}

// The ends of the axis, which hold every animal and every interval.
function limits(rows) {
  const values = rows.flatMap((row) => [...Object.values(row.values), row.ci_low, row.ci_high]);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  return [least < 0 ? -roundUp(-least) : 0, most > 0 ? roundUp(most) : 1];
}

// The items that are far enough from the one before for their labels not to touch.
function spaced(items, x, apart) {
  const kept = [];
  for (const item of items) if (!kept.length || x(item) - x(kept.at(-1)) >= apart) kept.push(item);
  return kept;
}

function one(rows, groups, places, axis) {
  const { width, left, right, bottom, line } = SIZE;
  const top = SIZE.top + line * groups.length;
  const height = SIZE.height + line * groups.length;
  const [low, high] = limits(rows);
  const gaps = places.slice(1).map((place, i) => place - places[i]);
  const step = gaps.length ? gaps.sort((a, b) => a - b)[Math.floor((gaps.length - 1) / 2)] : 1;
  const scale = (width - left - right) / (places.at(-1) - places[0] + step);
  const at = (place) => left + scale * (place - places[0] + step / 2);
  const aside = (group) => 0.4 * ((groups.indexOf(group) + 0.5) / groups.length - 0.5);
  const x = (row) => at(row.place + step * aside(row.group));
  const y = (value) => height - bottom - ((height - bottom - top) * (value - low)) / (high - low);
  const axes = [
    unique([low, 0, high]).map((value) => [
      svg("line", { x1: left, x2: width - right, y1: y(value), y2: y(value) }),
      (value >= 0 || y(value) - y(0) > line) &&
        svg("text", { x: left - 5, y: y(value) + 3, class: "value" }, value),
    ]),
    spaced(places, at, LABEL_WIDTH).map((place) =>
      svg("text", { x: at(place), y: height - bottom + 13, class: "tick" }, +place.toFixed(1)),
    ),
    svg("text", { x: (left + width - right) / 2, y: height - 3 }, axis),
  ];
  const drawn = (group, i) => {
    const own = rows.filter((row) => row.group === group);
    const bars = own.filter((row) => row.ci_low !== null);
    const dot = (row, value, text, more) =>
      svg("circle", { cx: x(row), cy: y(value), r: 2.5, ...more }, svg("title", {}, text));
    const mean = (row) => `${row.when}: ${number(row.mean)} (${interval(row)}), n = ${row.animals}`;
    // In a crowded series, a count stands only where it changes.
    const isCrowded = scale * step < line;
    const counts = own.filter((row, j) => !isCrowded || row.animals !== own[j - 1]?.animals);
    return svg(
      "g",
      { class: `group-${i % 7}` },
      svg("path", { d: `M${own.map((row) => [x(row), y(row.mean)]).join("L")}` }),
      svg("path", {
        class: "interval",
        d: bars.map((row) => `M${x(row)},${y(row.ci_low)}V${y(row.ci_high)}`).join(""),
      }),
      own.map((row) => [
        Object.entries(row.values).map(([name, v]) => dot(row, v, `${name}: ${number(v)}`)),
        dot(row, row.mean, mean(row), { class: "mean", r: 2 }),
      ]),
      svg("text", { x: left - 12, y: line * (i + 1), class: "count" }, "n"),
      counts.map((row) =>
        svg("text", { x: at(row.place), y: line * (i + 1), class: "count" }, row.animals),
      ),
    );
  };
  return html(
    "figure",
    { class: "plot" },
    html("figcaption", {}, html("span", {}, rows[0].title)),
    svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": rows[0].title },
      svg("g", { class: "axes" }, axes),
      groups.map((group, i) => rows.some((row) => row.group === group) && drawn(group, i)),
    ),
  );
}
