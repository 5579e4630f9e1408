// An alarm's saved signal: to look at, to download, and to label for the next training.

import { act, download } from "./api.js";
import { bearingNamed } from "./contact.js";
import { h } from "./dom.js";
import { awaited, choice, link, note, panel } from "./parts.js";
import { spectra, waveform } from "./signal.js";
import { store, type, update } from "./store.js";
import { moment, spoken } from "./words.js";

/** As typed. At first it is the part after the alarm: before it, the machine may well have been healthy. */
function chosenPart(saved) {
  const seconds = saved.plots.waveform.duration_s;
  const start = saved.after_s ? Math.max(0, seconds - saved.after_s) : 0;
  return [store.form.start ?? start.toFixed(2), store.form.stop ?? seconds.toFixed(2)];
}

function labelForm(saved) {
  const [start, stop] = chosenPart(saved);
  const label = store.form.label ?? saved.label ?? "";
  const ofModel = saved.model_labels;
  const known = new Set([...saved.labels, ...(ofModel.length ? ofModel : ["healthy"])]);
  const field = (key, value, attributes) =>
    h("input", { value, required: true, oninput: ({ target }) => type({ [key]: target.value }), ...attributes });
  const seconds = { type: "number", min: 0, step: "any" };
  const disabled = store.contact !== "live";
  const onsubmit = (event) => {
    event.preventDefault();
    const order = { name: saved.name, label, start_s: Number(start), stop_s: Number(stop) };
    act("label", [order], `Added to the data set as “${label.trim()}”.`);
  };
  return panel(
    "Label it for the next training",
    saved.label && h("b", {}, `In the data set as “${saved.label}”`),
    h(
      "form.buttons",
      { onsubmit },
      h("label", {}, "What it really was", field("label", label, { list: "labels", maxlength: 64 })),
      h("datalist", { id: "labels" }, [...known].map((value) => h("option", { value }))),
      h("label", {}, "From (s)", field("start", start, seconds)),
      h("label", {}, "To (s)", field("stop", stop, seconds)),
      h("button.main", { disabled }, saved.label ? "Change the label" : "Add to the data set"),
    ),
    note(`The shaded part is copied to ${saved.dataset}, where the disk quota does not reach it.`),
  );
}

function axisChoice({ axes, axis, channel }) {
  const names = bearingNamed(channel)?.axes;
  const options = Array.from({ length: axes }, (_, n) => [n, names?.length === axes ? names[n] : `Axis ${n}`]);
  return axes > 1 && choice(options, axis, (chosen) => {
    update({ axis: chosen });
    dispatchEvent(new Event("refresh"));
  });
}

export const recordingView = {
  questions: (name) => ({ recording: ["recording", { name, ...(store.axis != null && { axis: store.axis }) }, 30000] }),

  draw() {
    const saved = store.answers.recording?.value;
    if (!saved) return panel("Saved signal", null, awaited("recording"));
    const { plots } = saved;
    const channel = h("a", { href: link("channel", saved.channel) }, saved.channel);
    const within = (text) => Math.min(Math.max(Number(text), 0), plots.waveform.duration_s);
    return [
      panel(
        `Saved signal of ${moment(saved.time)}`,
        h("button", { onclick: () => download("recording.wav", { name: saved.name }, saved.name) }, "Download WAV"),
        h("p", {}, channel, " · ", saved.message ?? spoken(saved.kind)),
      ),
      waveform(plots, {
        aside: "drag across it to choose the part to label",
        shades: [{ range: chosenPart(saved).map(within).sort((one, other) => one - other), style: "chosen" }],
        onrange: (start, stop) => type({ start: start.toFixed(2), stop: stop.toFixed(2) }),
      }),
      labelForm(saved),
      spectra({ plots, texts: [saved.message], label: saved.alarm_label }, axisChoice(saved)),
    ];
  },
};
