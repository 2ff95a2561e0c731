// A position's plots. The sizes join them once a spine is tagged.

import { plot } from "./plot.js";
import { fixed, signed } from "./words.js";

export function trends(stacks, survival, sizes, t, onPick) {
  const visits = stacks.filter((stack) => stack.flag !== "superseded");
  const of = (value) => visits.map((stack) => (stack.flag ? null : (value(stack) ?? null)));
  const hundreds = (share) => (share == null ? null : 100 * share);
  const one = (value) => [{ kind: "observed", values: of(value) }];
  const whole = (value) => fixed(value, 0);
  const gained = (s) => (s.formed == null ? null : s.formed + s.reappeared);
  const changes = [
    { name: "gained", kind: "formed", bars: true, values: of(gained) },
    { name: "lost", kind: "lost", bars: true, down: true, values: of((s) => s.lost) },
  ];
  const drift = ["x", "y", "z"].map((axis) => ({
    name: axis,
    kind: `drift-${axis}`,
    values: of((s) => s[`drift_${axis}_um`]),
  }));
  const byTag = sizes.map(({ tag, medians }, i) => ({
    name: tag || "untagged",
    kind: tag ? `group-${(i % 6) + 1}` : "observed",
    values: of((s) => medians[s.t]),
  }));
  const plasticity = { title: "Size over baseline", series: byTag, format: (v) => fixed(v, 2) };
  return [
    ...(sizes.some(({ tag }) => tag) ? [plasticity] : []),
    { title: "Density, per µm", series: one((s) => s.density_per_um), format: (v) => fixed(v, 2) },
    { title: "Gains and losses", series: changes },
    { title: "Survival, %", series: one((s) => hundreds(survival[s.t])), format: whole },
    { title: "Drift, µm", series: drift, format: signed },
    { title: "Signal, %", series: one((s) => hundreds(s.relative_signal)), format: whole },
  ].map((each) => plot({ ...each, t, times: visits.map((stack) => stack.t), onPick }));
}
