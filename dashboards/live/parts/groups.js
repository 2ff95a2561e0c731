// The groups side by side: each animal as a point, and each group's mean with its 95 % interval.

import { html, svg } from "./dom.js";
import { roundUp } from "./plot.js";

const SIZE = { width: 330, height: 190, left: 36, right: 8, top: 8, bottom: 18 };
const unique = (values) => [...new Set(values)];

export function groupPlots(rows, byDay) {
  const groups = unique(rows.map((row) => row.group));
  const visits = unique(rows.map((row) => row.t)).sort((a, b) => a - b);
  const days = new Map(rows.map((row) => [row.t, row.day]));
  const inMinutes = byDay && visits.length > 1 && days.get(visits.at(-1)) - days.get(visits[0]) < 1;
  const label = (t) => (byDay ? +(days.get(t) * (inMinutes ? 1440 : 1)).toFixed(1) : t);
  const unit = byDay ? (inMinutes ? "minute" : "day") : "visit";
  const key = (group, i) => html("span", { class: `group-${i % 7}` }, `● ${group}`);
  const titles = unique(rows.map((row) => row.title));
  return [
    html("p", { class: "key" }, groups.map(key), html("span", { class: "quiet" }, `by ${unit}`)),
    titles.map((title) =>
      one(
        title,
        rows.filter((row) => row.title === title),
        groups,
        visits,
        label,
      ),
    ),
  ];
}

function one(title, rows, groups, visits, label) {
  const { width, height, left, right, top, bottom } = SIZE;
  const most = Math.max(...rows.flatMap((row) => Object.values(row.values)));
  const high = most > 0 ? roundUp(1.1 * most) : 1;
  const slot = (width - left - right) / visits.length;
  const aside = (group) => 0.5 * ((groups.indexOf(group) + 0.5) / groups.length - 0.5);
  const x = ({ t, group }) => left + slot * (visits.indexOf(t) + 0.5 + (group ? aside(group) : 0));
  const y = (value) =>
    height - bottom - ((height - bottom - top) * Math.min(Math.max(value, 0), high)) / high;
  const every = Math.ceil(visits.length / 12);
  const axes = [
    [0, high].map((value) => [
      svg("line", { x1: left, x2: width - right, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 5, y: y(value) + 3, class: "value" }, value),
    ]),
    visits.map((t, i) => i % every === 0 && svg("text", { x: x({ t }), y: height - 3 }, label(t))),
  ];
  const drawn = (group, i) => {
    const own = rows.filter((row) => row.group === group);
    const bars = own.filter((row) => row.ci_low !== null);
    const animal =
      (row) =>
      ([name, value]) =>
        svg(
          "circle",
          { cx: x(row), cy: y(value), r: 2.5 },
          svg("title", {}, `${name}: ${value.toFixed(3)}`),
        );
    return svg(
      "g",
      { class: `group-${i % 7}` },
      svg("path", { d: `M${own.map((row) => [x(row), y(row.mean)]).join("L")}` }),
      svg("path", {
        class: "interval",
        d: bars.map((row) => `M${x(row)},${y(row.ci_low)}V${y(row.ci_high)}`).join(""),
      }),
      own.map((row) => Object.entries(row.values).map(animal(row))),
    );
  };
  return html(
    "figure",
    { class: "plot" },
    html("figcaption", {}, html("span", {}, title)),
    svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
      svg("g", { class: "axes" }, axes),
      groups.map((group, i) => rows.some((row) => row.group === group) && drawn(group, i)),
    ),
  );
}
