// A bearing's stored trends, with its axes together, over its stages, alarms and replacements.

import { chart, legend } from "./chart.js";
import { h } from "./dom.js";
import { awaited, choice, note, panel } from "./parts.js";
import { store, update } from "./store.js";
import { spoken } from "./words.js";
import { zoomButtons } from "./zoom.js";

const SPANS = { minutes: "10 min", hour: "Hour", day: "Day", week: "Week", month: "Month", year: "Year" };
// By measure: its name, what its axis always spans, and whether all axes share it.
const MEASURES = {
  rms: ["Vibration RMS", [0]],
  rise: ["Level over its normal", [0, 6], true],
  velocity: ["Velocity RMS", [0]],
  kurtosis: ["Kurtosis", [0, 4]],
  evidence: ["Evidence for an alarm", [0, 100]],
  rpm: ["Shaft speed", [0], true],
};
const ACTIONS = { replaced: "replaced", accepted: "new normal" };
const AXIS_STYLES = 4;

export function trendQuestion(channel) {
  return ["trends", { channel, span: store.span }, store.span === "minutes" ? 2000 : 10000];
}

function choose(span) {
  update({ span, zooms: { ...store.zooms, trends: null } });
  dispatchEvent(new Event("refresh"));
}

/** A time with no reading stays empty. One missed step is not worth a break. */
function curve(points, column, stepS) {
  return points.flatMap((point, index) => [
    ...(index && point[0] - points[index - 1][0] > 2 * stepS ? [[point[0], null]] : []),
    [point[0], point[column]],
  ]);
}

/** The axis in view comes last, so that the pointer reads it. */
function curves({ axes, step_s: stepS }, measure, inView) {
  const all = axes.flatMap(({ name, measures }, index) =>
    measures[measure] ? { name, index, points: measures[measure].points } : [],
  );
  all.sort((one, other) => (one.name === inView) - (other.name === inView));
  if (axes.length > 1 && !MEASURES[measure][2]) {
    return all.map(({ points, index }) => ({ points: curve(points, 1, stepS), style: `axis-${index % AXIS_STYLES}` }));
  }
  const { points } = all.at(-1);
  return [{ points: curve(points, 2, stepS), style: "faint" }, { points: curve(points, 1, stepS) }];
}

function marks({ changes, alarms, start, end }) {
  const stages = changes.map(({ utc, stage }, index) => ({
    range: [utc, changes[index + 1]?.utc ?? end],
    style: stage,
  }));
  const actions = changes.filter(({ cause }) => ACTIONS[cause]);
  return {
    shades: stages.filter(({ range, style }) => style !== "normal" && range[0] && range[1] > start),
    lines: [
      ...actions.map(({ utc, cause }) => ({ x: utc, name: ACTIONS[cause], style: "action" })),
      ...alarms.map(({ utc, title }) => ({ x: utc, name: title.toLowerCase(), style: "strong" })).reverse(),
    ],
  };
}

function timeAxis({ start, end, step_s: stepS, axes }) {
  const firsts = axes.flatMap(({ measures }) => Object.values(measures).map(({ points }) => points[0][0]));
  // A young trend is spread out, in place of being a speck at the right edge.
  const from = Math.min(end - (end - start) / 10, ...firsts);
  return { key: "trends", name: "Local time", time: true, range: [from, end], least: 8 * stepS };
}

function charts(trend, inView) {
  const { axes } = trend;
  const unitOf = (measure) => axes.map(({ measures }) => measures[measure]?.unit).find((unit) => unit != null);
  const shown = Object.entries(MEASURES).filter(([measure]) => unitOf(measure) != null);
  if (!shown.length) return note("Nothing was measured in this time.");
  const [x, { shades, lines }] = [timeAxis(trend), marks(trend)];
  const [first, ...others] = shown.map(([measure, [name, range]], index) =>
    chart({
      id: `trend-${measure}`,
      x,
      y: { name, unit: unitOf(measure), range },
      curves: curves(trend, measure, inView),
      shades,
      lines: index ? lines.map((line) => ({ ...line, name: null })) : lines,
      height: index ? 90 : 130,
    }),
  );
  const key =
    axes.length > 1
      ? axes.map(({ name }, index) => [`axis-${index % AXIS_STYLES}`, name])
      : [
          ["plain", "Mean"],
          ["faint", "Highest"],
        ];
  const stages = [...new Set(shades.map(({ style }) => style))].map((stage) => [stage, spoken(stage), "shade"]);
  return h("div.trends", {}, first, legend([...key, ...stages]), h("div.pair", {}, others));
}

export function trends(inView) {
  const trend = store.answers.trend?.value;
  return panel(
    "Trends",
    [choice(Object.entries(SPANS), store.span, choose), trend && zoomButtons(timeAxis(trend))],
    trend ? charts(trend, inView) : awaited("trend"),
    trend && store.state.trend_trouble && note(store.state.trend_trouble),
  );
}
