// Numbers and statuses as the page writes them.

const STATUS_WORDS = { found: "first seen", observed: "stable", out_of_view: "out of view" };

export const statusWord = (status) => STATUS_WORDS[status] ?? status;

export const isChange = (status) => ["formed", "lost", "reappeared"].includes(status);

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

// The reason for a retake is among the warnings too.
export const otherWarnings = ({ warnings, advice_reason }) =>
  warnings.filter((text) => !advice_reason?.includes(text));

export const fixed = (value, digits) => (value == null ? "–" : value.toFixed(digits));

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)} %`);

export function signed(value) {
  if (value == null) return "–";
  const size = Math.abs(value).toFixed(1);
  return Number(size) ? `${value < 0 ? "−" : "+"}${size}` : size;
}

export const units = (text) => text.replace(/(?<=\d |\/)um\b/g, "µm");

export const acquired = (stack) => stack.acquired?.slice(0, 19).replace("T", " ") ?? "";

export function clock(time) {
  const date = new Date(time);
  return date.toDateString() === new Date().toDateString()
    ? date.toLocaleTimeString([], { hourCycle: "h23" })
    : date.toLocaleDateString([], { month: "short", day: "numeric" });
}
