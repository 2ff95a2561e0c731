// Builds elements. Children that are not nodes become text, so no name is ever read as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return put(element, children);
}

export function put(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const button = (label, key, onclick, more = {}) =>
  html("button", { type: "button", onclick, ...more }, label, key && html("kbd", {}, key));

export const section = (title, ...children) =>
  html("section", { class: "panel" }, html("h2", {}, title), children);

export function slider(label, oninput, range = {}) {
  const input = html("input", {
    type: "range",
    "aria-label": label,
    ...range,
    oninput: () => oninput(Number(input.value)),
  });
  const output = html("output");
  return { input, output, element: html("label", { class: "slider" }, label, input, output) };
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Where a pointer event is in an SVG element's own coordinates.
export const pointIn = (element, event) =>
  new DOMPoint(event.clientX, event.clientY).matrixTransform(element.getScreenCTM().inverse());
