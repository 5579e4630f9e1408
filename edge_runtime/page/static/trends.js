// A channel's stored trends.

import { chart } from "./chart.js";
import { h } from "./dom.js";
import { awaited, note, panel } from "./parts.js";
import { store, update } from "./store.js";

const SPANS = { minutes: "10 min", hour: "Hour", day: "Day", week: "Week", month: "Month", year: "Year" };
// By measure: its name, and what its axis always spans.
const MEASURES = {
  rms: ["Vibration RMS", [0]],
  evidence: ["Evidence for an alarm", [0, 100]],
  velocity: ["Velocity RMS", [0]],
  kurtosis: ["Kurtosis", [0, 4]],
};

export function trendQuestion(channel) {
  return ["trend", { channel, span: store.span }, store.span === "minutes" ? 2000 : 10000];
}

function choose(span) {
  update({ span });
  dispatchEvent(new Event("refresh"));
}

/** A time with no reading stays empty. One missed step is not worth a break. */
function curve(points, column, stepS) {
  return points.flatMap((point, index) => [
    ...(index && point[0] - points[index - 1][0] > 2 * stepS ? [[point[0], null]] : []),
    [point[0], point[column]],
  ]);
}

function charts({ start, end, step_s: stepS, measures }) {
  const shown = Object.entries(MEASURES).filter(([measure]) => measures[measure]);
  if (!shown.length) return note("Nothing was measured in this time.");
  // A young trend is spread out, in place of being a speck at the right edge.
  const from = Math.min(end - (end - start) / 5, ...shown.map(([measure]) => measures[measure].points[0][0]));
  const drawn = shown.map(([measure, [name, range]]) => {
    const { unit, points } = measures[measure];
    return chart({
      id: `trend-${measure}`,
      x: { key: "trends", least: 8 * stepS, name: "Local time", time: true, range: [from, end] },
      y: { name, unit, range },
      curves: [{ points: curve(points, 2, stepS), style: "faint" }, { points: curve(points, 1, stepS) }],
      height: 110,
    });
  });
  return [h("div.pair.trends", {}, drawn), note("The dark line is the mean, and the pale one the highest reading.")];
}

export function trends() {
  const buttons = Object.entries(SPANS).map(([span, name]) =>
    h("button", { "aria-pressed": `${span === store.span}`, onclick: () => choose(span) }, name),
  );
  const trend = store.answers.trend?.value;
  return panel(
    "Trends",
    h("div.choice", {}, buttons),
    trend ? charts(trend) : awaited("trend"),
    trend && store.state.trend_trouble && note(store.state.trend_trouble),
  );
}
