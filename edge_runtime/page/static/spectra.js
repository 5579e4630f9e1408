// The spectrum and the envelope spectrum, with what the alarms say marked on them.

import { chart, columnsOf, legend } from "./chart.js";
import { cursorBar, cursorLines, picker } from "./cursor.js";
import { h } from "./dom.js";
import { bandsIn, ordersIn, strikesIn } from "./mentions.js";
import { note, panel } from "./parts.js";
import { extent, pointsOf } from "./series.js";
import { store } from "./store.js";
import { number } from "./words.js";
import { shownRange, zoomButtons } from "./zoom.js";

const NO_SPECTRUM = "The signal is too short, flat or not finite, so it has no spectrum.";
// A finding counts those of its first five harmonics that stand out, and they need not be the first ones.
const HARMONICS = 5;
// A view of fewer averaged lines than this shows the fine spectrum.
const FEWEST_AVERAGED = 400;
// A Hann window lets the noise of one and a half lines into each.
const NOISE_LINES = 1.5;
const PLACE = /(inner|outer) race(?=: $)/;
const SLIP = 0.035;
const DEPTH_DB = 80;
const NARROW_PX = 450;

function frequencies(key, curve, { rpm }, least) {
  const words =
    store.look.orders && rpm
      ? { name: "Orders of the shaft", unit: "×", per: rpm / 60 }
      : { name: "Frequency", unit: "Hz" };
  return { key, range: extent(curve), least, ...words };
}

export function spectrumAxis(plots) {
  return frequencies("spectrum", plots.spectrum, plots, 16 * plots.fine.step);
}

function placeOf(hz, { unit, per = 1 }) {
  return unit === "Hz" ? number(hz, "Hz") : `${(hz / per).toFixed(2)}×`;
}

/** The y axis, and what takes [Hz, dB of the signal's unit] to it. */
function levels(plots) {
  const velocity = store.look.velocity && plots.to_mm_s2;
  const unit = velocity ? "mm/s" : (plots.unit ?? "");
  const name = velocity ? "Velocity RMS" : "RMS";
  // Integration makes a mountain of the slowest noise, so it starts where ISO 20816 does, or below the shaft.
  const lowestHz = velocity ? Math.min(plots.rpm < 1200 && plots.rpm ? 2 : 10, (plots.rpm ?? Infinity) / 150) : 0;
  const convert = ([hz, level]) => {
    if (hz < lowestHz || level == null) return [hz, null];
    const db = velocity ? level + 20 * Math.log10(plots.to_mm_s2 / (2 * Math.PI * hz)) : level;
    return [hz, store.look.decibels ? db : 10 ** (db / 20)];
  };
  const y = store.look.decibels
    ? { name, unit: unit ? `dB re 1 ${unit}` : "dB", depth: DEPTH_DB }
    : { name, unit: unit || "no unit", range: [0] };
  return [y, convert];
}

/** Levels for each hertz, as the lines of a spectrum would show them, at every few pixels of the view. */
function bandCurve(bands, step, [first, last]) {
  if (bands.length < 2) return [];
  const [from, to] = [Math.max(first, bands[0][0]), Math.min(last, bands.at(-1)[0])];
  return Array.from({ length: from < to ? 200 : 0 }, (_, index) => {
    const hz = from + ((to - from) * index) / 199;
    const next = Math.max(
      1,
      bands.findIndex(([at]) => at >= hz - 1e-6),
    );
    const [[x0, y0], [x1, y1]] = [bands[next - 1], bands[next]];
    return [hz, y0 + ((y1 - y0) * (hz - x0)) / (x1 - x0) + 10 * Math.log10(NOISE_LINES * step)];
  });
}

/** The shaft's harmonics, once there is room to tell them apart. Those that a text names are always there. */
function shaftLines({ rpm }, [first, last], columns, texts) {
  if (!rpm) return [];
  const named = ordersIn(texts);
  const roomy = ((rpm / 60) * columns) / (last - first) > 12;
  const others = roomy ? [1, 2, 3, 4, 5].filter((order) => !named.includes(order)) : [];
  return [...named, ...others].map((order) => ({
    x: (order * rpm) / 60,
    name: order === 1 ? "shaft" : `${order}×`,
    style: named.includes(order) ? "strong" : "plain",
  }));
}

/** `texts` are the sentences of evidence, newest first. The band is the oldest one's: an alarm's, which stays put. */
export function spectrum(plots, texts) {
  if (!plots.spectrum) return panel("Spectrum", null, note(NO_SPECTRUM));
  const [x, [y, convert], columns] = [spectrumAxis(plots), levels(plots), columnsOf("spectrum")];
  const range = shownRange(x);
  const curve = range[1] - range[0] < FEWEST_AVERAGED * plots.spectrum.step ? plots.fine : plots.spectrum;
  const banded = (bands) =>
    bandCurve(bands, curve.step, range)
      .map(convert)
      .filter(([, level]) => level != null);
  const [bands, { baseline }] = [bandsIn([...texts].reverse()), plots];
  return panel(
    "Spectrum",
    [
      h(
        "span.aside",
        {},
        `lines ${number(curve.step, "Hz")} apart`,
        plots.followed && `, along the shaft's angle, as at ${number(plots.rpm, "rpm")}`,
      ),
      zoomButtons(x, store.cursor?.hz),
    ],
    chart({
      id: "spectrum",
      x,
      y,
      curves: [
        ...(baseline
          ? [
              { points: banded(baseline.normal), style: "normal", area: true },
              { points: banded(baseline.now), style: "now" },
            ]
          : []),
        { points: pointsOf(curve, range, columns).map(convert) },
      ],
      lines: [...shaftLines(plots, range, columns, texts), ...cursorLines(plots.rpm)],
      shades: bands.map((band) => ({ ...band, style: "told" })),
      onpick: picker(plots.fine),
      height: 170,
    }),
    legend([
      baseline && ["normal", `${baseline.name}, by band`, "area"],
      baseline && ["now", "Now, in the same bands"],
      ...bands.map(({ words }) => ["told", words, "shade"]),
    ]),
  );
}

/** The strikes that the texts tell of, or else the defect that `label` names: [{ hz, count, line }]. */
function suspects(plots, texts, label) {
  const { lines } = plots.envelope;
  const named = (words) => lines.find(({ defect }) => words.toLowerCase().includes(defect));
  const told = strikesIn(texts).map(({ hz, count, before }) => {
    const line = named(before);
    // What was told at another speed is not where the live signal has it.
    const moved = line && (plots.followed || (plots.channel && Math.abs(hz / line.hz - 1) > SLIP));
    return { hz: moved ? line.hz : hz, count, line, place: before.match(PLACE)?.[0] };
  });
  const line = named(label ?? "");
  return told.length || !line ? told : [{ hz: line.hz, count: 0, line }];
}

/** Each defect's line. A suspect's is drawn stronger, with its harmonics. */
function defectLines(plots, texts, label, x) {
  const narrow = columnsOf("envelope") < NARROW_PX;
  const word = ({ defect, name }) => (narrow && defect) || name;
  const found = suspects(plots, texts, label);
  const strong = found.flatMap(({ hz, count, place, line = { name: place ?? "strikes" } }) =>
    Array.from({ length: Math.max(HARMONICS, count) }, (_, index) => ({
      x: (index + 1) * hz,
      name: index ? `×${index + 1}` : `${word(line)} ${placeOf(hz, x)}`,
      style: "strong",
    })),
  );
  const shaft = plots.rpm ? [{ name: "shaft", hz: plots.rpm / 60 }] : [];
  const others = [...plots.envelope.lines, ...shaft].filter((each) => !found.some(({ line }) => line === each));
  return [
    ...strong,
    ...others.map((line) => ({ x: line.hz, name: narrow ? word(line) : `${line.name} ${placeOf(line.hz, x)}` })),
  ];
}

export function envelope(plots, texts, label) {
  if (!plots.envelope) return panel("Envelope spectrum", null, note(NO_SPECTRUM));
  const curve = plots.envelope;
  const [x, [low, high]] = [frequencies("envelope", curve, plots, 16 * curve.step), curve.band_hz];
  const level = (db) => (store.look.decibels || db == null ? db : 10 ** (db / 20));
  return panel(
    "Envelope spectrum",
    [h("span.aside", {}, `of ${number(low)} to ${number(high, "Hz")}`), zoomButtons(x, store.cursor?.hz)],
    chart({
      id: "envelope",
      x,
      y: { name: "Above the noise", unit: store.look.decibels ? "dB" : "times", range: [0, level(25)] },
      curves: [{ points: pointsOf(curve, shownRange(x), columnsOf("envelope")).map(([hz, db]) => [hz, level(db)]) }],
      lines: [...defectLines(plots, texts, label, x), ...cursorLines(plots.rpm)],
      onpick: picker(curve),
    }),
    cursorBar(plots.rpm),
    !curve.lines.length &&
      note("A defect shows as a row of tall peaks. With a bearing and its rpm, each defect's place is marked."),
  );
}
