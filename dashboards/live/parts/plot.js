// A small plot against time points. A series is { name, kind, values, bars?, down? }; null is a gap.
// `times` gives the time point of each value.

import { clamp, html, pointIn, svg } from "./dom.js";

const MARGIN = { left: 36, right: 8, top: 6, bottom: 16 };

export function roundUp(value) {
  const step = 10 ** Math.floor(Math.log10(value)) / 2;
  return Number((Math.ceil(value / step - 1e-9) * step).toPrecision(3));
}

function limits(series) {
  const values = series.flatMap((one) => one.values.map((v) => (v ?? 0) * (one.down ? -1 : 1)));
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  return [low < 0 ? -roundUp(-low) : 0, high > 0 ? roundUp(high) : low < 0 ? 0 : 1];
}

function line({ values, kind }, x, y) {
  const known = values.flatMap((value, i) => (value == null ? [] : [[x(i), y(value), i]]));
  const step = ([a, b, i]) => `${values[i - 1] == null ? "M" : "L"}${a},${b}`;
  const alone = ([, , i]) => values.length <= 30 || (values[i - 1] ?? values[i + 1]) == null;
  const dots = known.filter(alone).map(([cx, cy]) => svg("circle", { cx, cy, r: 2 }));
  return svg("g", { class: kind }, svg("path", { d: known.map(step).join("") }), dots);
}

function bars({ values, kind, down }, x, y) {
  const width = clamp(0.7 * (x(1) - x(0)), 1, 16);
  const bar = (value, i) => {
    const top = y(down ? 0 : value);
    return svg("rect", { x: x(i) - width / 2, y: top, width, height: y(0) - y(value) });
  };
  return svg(
    "g",
    { class: kind },
    values.map((value, i) => value > 0 && bar(value, i)),
  );
}

export function plot({ title, series, t, onPick, format = String, times }) {
  const [width, height] = [330, 78];
  const count = series[0].values.length;
  const [low, high] = limits(series);
  const slot = (width - MARGIN.left - MARGIN.right) / count;
  const floor = height - MARGIN.bottom;
  const x = (i) => MARGIN.left + slot * (i + 0.5);
  const y = (value) => floor - ((floor - MARGIN.top) * (value - low)) / (high - low);
  const tick = (value) => [
    svg("line", { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(value), y2: y(value) }),
    (value !== 0 || !low || !high || Math.min(y(low) - y(0), y(0) - y(high)) > 9) &&
      svg(
        "text",
        { x: MARGIN.left - 5, y: y(value) + 3, class: "value" },
        series.some((one) => one.down) ? Math.abs(value) : value,
      ),
  ];
  const every = [1, 2, 5, 10, 20, 50, 100].find((step) => count / step <= 12) ?? roundUp(count / 8);
  const labels = times.map(
    (time, i) => i % every === 0 && svg("text", { x: x(i), y: height - 3 }, time),
  );
  const pick = (event) => {
    const i = Math.floor((pointIn(drawing, event).x - MARGIN.left) / slot);
    onPick(times[clamp(i, 0, count - 1)]);
  };
  const at = times.indexOf(t);
  const now = { x: x(at) - slot / 2, y: 0, width: slot, height: floor + 2, class: "now" };
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title, onclick: pick },
    at >= 0 && svg("rect", now),
    svg("g", { class: "axes" }, [...new Set([low, 0, high])].map(tick), labels),
    series.map((one) => (one.bars ? bars : line)(one, x, y)),
  );
  const reading = ({ name, kind, values }) => {
    const value = values[at];
    return html("span", { class: kind }, `${name ?? ""} ${value == null ? "–" : format(value)}`);
  };
  const caption = html("figcaption", {}, html("span", {}, title), series.map(reading));
  return html("figure", { class: "plot" }, caption, drawing);
}
