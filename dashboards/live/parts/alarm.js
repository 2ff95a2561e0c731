// The sound for a retake. A browser plays none until its page has been clicked.

import { button } from "./dom.js";

const REMEMBERED = "sound on retake";
const TONES_HZ = [880, 660, 880, 660];
const TONE_S = 0.22;
let audio = null;

const isWanted = () => localStorage.getItem(REMEMBERED) !== null;

export function sound() {
  if (!isWanted() || audio?.state !== "running") return;
  const volume = new GainNode(audio, { gain: 0.25 });
  volume.connect(audio.destination);
  TONES_HZ.forEach((frequency, i) => {
    const tone = new OscillatorNode(audio, { frequency });
    tone.connect(volume);
    tone.start(audio.currentTime + i * TONE_S);
    tone.stop(audio.currentTime + (i + 0.8) * TONE_S);
  });
}

// It is shown as on only while the browser would really play.
export function soundButton() {
  const isOn = () => isWanted() && audio?.state === "running";
  const label = () => {
    element.ariaPressed = isOn();
    element.textContent = `Sound on retake: ${isOn() ? "on" : "off"}`;
  };
  const element = button("", "", async () => {
    if (isOn()) localStorage.removeItem(REMEMBERED);
    else {
      localStorage.setItem(REMEMBERED, "yes");
      await (audio ??= new AudioContext()).resume();
      sound(); // so that the volume can be set
    }
    label();
  });
  if (isWanted()) (audio ??= new AudioContext()).onstatechange = label;
  label();
  return element;
}
