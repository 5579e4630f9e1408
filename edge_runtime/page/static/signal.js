// The charts of a stretch of signal, live or saved, and the switches that say how they look.

import { chart, columnsOf } from "./chart.js";
import { h } from "./dom.js";
import { choice, panel } from "./parts.js";
import { pointsOf, valuesOf } from "./series.js";
import { envelope, spectrum, spectrumAxis } from "./spectra.js";
import { store, update } from "./store.js";
import { number } from "./words.js";
import { shownRange, zoomButtons, zoomTo } from "./zoom.js";

const [FIRST_ORDERS, VELOCITY_TOP_HZ] = [12, 1000];

export function waveform(plots, { aside, ...options } = {}) {
  const { duration_s: seconds, step } = plots.waveform;
  const [unit, per] = seconds < 1 && !options.onrange ? ["ms", 0.001] : ["s", 1];
  const x = { key: "waveform", name: "Time", unit, per, range: [0, seconds], least: 16 * step };
  const flat = valuesOf(plots.waveform).every((value) => value === plots.waveform.low);
  return panel(
    "Waveform",
    [h("span.aside", {}, aside ?? `the last ${number(seconds / per, unit)}`), zoomButtons(x)],
    chart({
      id: "waveform",
      x,
      y: {
        name: "Signal",
        unit: plots.unit ?? "no unit",
        range: flat ? [plots.waveform.low - 1, plots.waveform.low + 1] : [],
      },
      curves: [{ points: pointsOf(plots.waveform, shownRange(x), columnsOf("waveform"), true) }],
      height: 120,
      ...options,
    }),
  );
}

function switches(plots, first, last) {
  const { look } = store;
  // Orders and velocity are asked for to see the shaft's end of the spectrum, so the view goes there.
  const setter = (key, topHz) => (value) => {
    update({ look: { ...look, [key]: value } });
    if (value && topHz && plots.spectrum && !store.zooms.spectrum) zoomTo(spectrumAxis(plots), [0, topHz]);
  };
  const noSpeed = !plots.rpm && "The shaft's speed is not known.";
  const noUnit = !plots.to_mm_s2 && "The signal's unit is not one of acceleration.";
  return h(
    "div.buttons.switches",
    { "data-key": "switches" },
    first,
    choice(
      [
        [false, "Hz"],
        [true, "Orders", noSpeed],
      ],
      look.orders && !noSpeed,
      setter("orders", (FIRST_ORDERS * plots.rpm) / 60),
    ),
    choice(
      [
        [true, "dB"],
        [false, "Linear"],
      ],
      look.decibels,
      setter("decibels"),
    ),
    choice(
      [
        [false, noUnit ? "Signal" : "Acceleration"],
        [true, "Velocity", noUnit],
      ],
      look.velocity && !noUnit,
      setter("velocity", VELOCITY_TOP_HZ),
    ),
    last,
  );
}

/** `texts` are the sentences of evidence, and `label` is an alarm's. `first` and `last` join the row of switches. */
export function spectra({ plots, texts, label }, first, last) {
  return [switches(plots, first, last), spectrum(plots, texts), envelope(plots, texts, label)];
}
