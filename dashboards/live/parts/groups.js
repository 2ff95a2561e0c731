// The study's charts: each animal as a point, and each group's mean with its 95 % interval.

import { html, svg } from "./dom.js";
import { roundUp } from "./plot.js";
import { fixed } from "./words.js";

const SIZE = { width: 330, height: 190, left: 40, right: 8, top: 8, bottom: 30, line: 11 };
const LABEL_WIDTH = 20;
const unique = (values) => [...new Set(values)];
const number = (value) => fixed(value, 3);
const interval = (point) =>
  point.ci_low === null ? "–" : `${number(point.ci_low)} to ${number(point.ci_high)}`;
const animals = (point) => Object.keys(point.values).length;
const titleOf = ({ title, reference }) => (reference ? `${title} from ${reference}` : title);
const labelOf = (line, point) => (line.kind ? `${line.kind}, ${point.label}` : point.label);

const unfolded = new Set(["groups"]); // the charts whose values are on show, so that they stay so

export function groupPlots({ charts, names: groups, left_out, notices }) {
  const key = (group, i) => html("span", { class: `group-${i % 7}` }, `● ${group}`);
  const help = "Bars are 95 % intervals. The animals of each mean are counted above it.";
  const omission = ({ who, when, what, why }) => [who, when || "–", what, why];
  return [
    html("p", { class: "key" }, groups.map(key), html("span", { class: "quiet" }, help)),
    notices.length > 0 &&
      html(
        "ul",
        { class: "warnings" },
        notices.map((text) => html("li", {}, text)),
      ),
    charts.map((each) => chart(each, groups)),
    left_out.length > 0 && [
      html("h2", {}, "Left out of the means"),
      table(["Who", "When", "From", "Why"], left_out.map(omission), { class: "left-out" }),
    ],
  ];
}

function chart({ name, title, caption, panels, one_scale }, groups) {
  const drawn = panels.filter((panel) => panel.lines.length);
  const kinds = unique(drawn.flatMap((panel) => panel.lines.map((line) => line.kind)));
  const dashes = kinds.length > 1 && ` Solid: ${kinds[0]}. Dashed: ${kinds[1]}.`;
  const cells = (panel, line) => (point) => [
    ...[titleOf(panel), line.group, labelOf(line, point), animals(point) || "–"],
    ...[number(point.mean), interval(point)],
  ];
  const rows = drawn.flatMap((panel) =>
    panel.lines.flatMap((line) => line.points.map(cells(panel, line))),
  );
  const ontoggle = ({ target }) => (target.open ? unfolded.add(name) : unfolded.delete(name));
  return [
    html("h2", {}, title),
    html("p", { class: "quiet" }, caption, dashes),
    drawn.map((panel) => plot(panel, limits(panel, one_scale ? drawn : [panel]), groups, kinds)),
    html(
      "details",
      { open: unfolded.has(name), ontoggle, "data-chart": name },
      html("summary", {}, "Values"),
      table(["Measure", "Group", "At", "Animals", "Mean", "95 % interval"], rows),
    ),
  ];
}

function table(header, rows, attributes = {}) {
  const line = (tag) => (cells) =>
    html(
      "tr",
      {},
      cells.map((cell) => html(tag, {}, cell)),
    );
  return html("table", attributes, line("th")(header), rows.map(line("td")));
}

// The ends of the axis, which hold a panel's intervals and the animals of `all`.
function limits(panel, all) {
  const points = ({ lines }) => lines.flatMap((line) => line.points);
  const values = [
    ...all.flatMap(points).flatMap((point) => Object.values(point.values)),
    ...points(panel).flatMap((point) => [point.mean, point.ci_low, point.ci_high]),
  ];
  const [least, most] = [Math.min(...values), Math.max(...values)];
  return [least < 0 ? -roundUp(-least) : 0, most > 0 ? roundUp(most) : least < 0 ? 0 : 1];
}

// The items that are far enough from the one before for their labels not to touch.
function spaced(items, x, apart) {
  const kept = [];
  for (const item of items) if (!kept.length || x(item) - x(kept.at(-1)) >= apart) kept.push(item);
  return kept;
}

// A group's numbers of animals by place, as in 3, or 2/3 where its kinds of spine differ.
function counts(lines) {
  const points = lines.flatMap((line) => line.points).filter(animals);
  const at = (place) => unique(points.filter((point) => point.place === place).map(animals));
  const places = unique(points.map((point) => point.place)).sort((a, b) => a - b);
  return places.map((place) => [place, at(place).join("/")]);
}

function plot(panel, [low, high], groups, kinds) {
  const { width, left, right, bottom, line: row } = SIZE;
  const { places, names } = panel.axis;
  const top = SIZE.top + row * groups.length;
  const height = SIZE.height + row * groups.length;
  const gaps = places.slice(1).map((place, i) => place - places[i]);
  const step = gaps.length ? gaps.sort((a, b) => a - b)[Math.floor((gaps.length - 1) / 2)] : 1;
  const scale = (width - left - right) / (places.at(-1) - places[0] + step);
  const at = (place) => left + scale * (place - places[0] + step / 2);
  const y = (value) => height - bottom - ((height - bottom - top) * (value - low)) / (high - low);
  const levels = unique([high, panel.level ?? 0, 0, low]).filter((v) => low <= v && v <= high);
  const tick = (place) => names[places.indexOf(place)] ?? +place.toFixed(1);
  const axes = [
    levels.map((value) => svg("line", { x1: left, x2: width - right, y1: y(value), y2: y(value) })),
    spaced(levels, y, row).map((value) =>
      svg("text", { x: left - 5, y: y(value) + 3, class: "value" }, value),
    ),
    spaced(places, at, LABEL_WIDTH).map((place) =>
      svg("text", { x: at(place), y: height - bottom + 13, class: "tick" }, tick(place)),
    ),
    svg("text", { x: (left + width - right) / 2, y: height - 3 }, panel.axis.title),
  ];
  const drawnLine = (line) => {
    const turn = groups.indexOf(line.group) * kinds.length + kinds.indexOf(line.kind);
    const aside = 0.4 * ((turn + 0.5) / (groups.length * kinds.length) - 0.5);
    const x = (point) => at(point.place + step * aside);
    const bars = line.points.filter((point) => point.ci_low !== null);
    const dot = (point, value, text, more) =>
      svg("circle", { cx: x(point), cy: y(value), r: 2.5, ...more }, svg("title", {}, text));
    const mean = (point) => `${labelOf(line, point)}: ${number(point.mean)} (${interval(point)})`;
    return [
      svg("path", {
        class: kinds.indexOf(line.kind) > 0 && "dashed",
        d: `M${line.points.map((point) => [x(point), y(point.mean)]).join("L")}`,
      }),
      svg("path", {
        class: "interval",
        d: bars.map((point) => `M${x(point)},${y(point.ci_low)}V${y(point.ci_high)}`).join(""),
      }),
      line.points.map((point) => [
        Object.entries(point.values).map(([name, v]) => dot(point, v, `${name}: ${number(v)}`)),
        dot(point, point.mean, mean(point), { class: "mean", r: 2 }),
      ]),
    ];
  };
  const drawnGroup = (group, i) => {
    const own = panel.lines.filter((line) => line.group === group);
    // In a crowded series, a count stands only where it changes.
    const isCrowded = scale * step < row;
    const shown = counts(own).filter(([, n], j, all) => !isCrowded || n !== all[j - 1]?.[1]);
    const count = (x, text) => svg("text", { x, y: row * (i + 1), class: "count" }, text);
    return svg(
      "g",
      { class: `group-${i % 7}` },
      own.map(drawnLine),
      shown.length > 0 && count(left - 12, "n"),
      shown.map(([place, n]) => count(at(place), n)),
    );
  };
  return html(
    "figure",
    { class: "plot" },
    html("figcaption", {}, html("span", {}, titleOf(panel))),
    svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": titleOf(panel) },
      svg("g", { class: "axes" }, axes),
      groups.map(drawnGroup),
    ),
  );
}
