// From the service's pictures to grey levels on the screen. 200 there is the shafts' brightness.

import { slider } from "./dom.js";

const SHAFT_LEVEL = 200;
const GAMMA = 1.35; // on top of the square root in the picture
const BRIGHTEST = 210; // full white glares in a dark room

export const contrast = { black: 0.08, white: 1.05 }; // shared by every picture on the page

const level = (value) => {
  const span = Math.max(contrast.white - contrast.black, 0.02);
  return (
    BRIGHTEST * Math.min(Math.max((value / SHAFT_LEVEL - contrast.black) / span, 0), 1) ** GAMMA
  );
};

export const greyTable = () => Uint8ClampedArray.from({ length: 256 }, (_, value) => level(value));

export function withContrast(image, canvas = document.createElement("canvas")) {
  Object.assign(canvas, { width: image.naturalWidth, height: image.naturalHeight });
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.drawImage(image, 0, 0);
  const pixels = context.getImageData(0, 0, canvas.width, canvas.height);
  const table = greyTable();
  const { data } = pixels;
  for (let i = 0; i < data.length; i += 4) data[i] = data[i + 1] = data[i + 2] = table[data[i]];
  context.putImageData(pixels, 0, 0);
  return canvas;
}

// Resolves to null if the picture cannot be had.
export function loadImage(src) {
  return new Promise((resolve) => {
    const image = new Image();
    Object.assign(image, { onload: () => resolve(image), onerror: () => resolve(null), src });
  });
}

// A browser gives a site six connections. Small pictures take two, so that events get through.
const waiting = new Set();
let loading = 0;

async function loadNext() {
  const [canvas] = waiting;
  if (!canvas || loading >= 2) return;
  waiting.delete(canvas);
  loading += 1;
  const { src } = canvas.dataset;
  const image = canvas.isConnected ? await loadImage(src) : null;
  if (image && src === canvas.dataset.src) withContrast(image, canvas).dataset.drawn = src;
  canvas.toggleAttribute("data-failed", canvas.isConnected && !image);
  loading -= 1;
  loadNext();
}

const onScreen = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (!target.isConnected) onScreen.unobserve(target);
    if (!isIntersecting) waiting.delete(target);
    else if (target.dataset.drawn !== target.dataset.src) waiting.add(target);
    loadNext();
  }
});

// Draws a small picture once its canvas is on the screen.
export function paintLater(canvas, src) {
  canvas.dataset.src = src;
  onScreen.unobserve(canvas);
  onScreen.observe(canvas);
  return canvas;
}

export function contrastSliders(onChange) {
  const one = (label, name, min, max) => {
    const set = (value) => {
      contrast[name] = value;
      onChange();
      repaintSmallPictures();
    };
    return slider(label, set, { min, max, step: 0.01, value: contrast[name] }).element;
  };
  return [one("Black", "black", 0, 0.6), one("White", "white", 0.2, 1.27)];
}

function repaintSmallPictures() {
  for (const canvas of document.querySelectorAll("canvas[data-drawn]")) {
    delete canvas.dataset.drawn;
    paintLater(canvas, canvas.dataset.src);
  }
}
