// A line chart in SVG, drawn to the pixel for the width that its place on the page has.

import { h } from "./dom.js";
import { store } from "./store.js";
import { numberTicks, roundRange, timeTicks } from "./ticks.js";
import { moment, number } from "./words.js";
import { gestures, shownRange } from "./zoom.js";

const [LEFT, RIGHT, HEAD, FOOT] = [48, 12, 25, 38];
const [ROW, MOST_ROWS, LETTER] = [14, 4, 7];

/** True if a chart was drawn for another width than it has got. */
export function chartsMisfit() {
  return [...document.querySelectorAll(".chart")].some((node) => node.clientWidth !== Number(node.dataset.width));
}

/** The pixels across a chart's field. */
export function columnsOf(id) {
  return (document.getElementById(id)?.clientWidth || 600) - LEFT - RIGHT;
}

/**
 * x: an axis of zoom.js, with { name, unit }; `time` for Unix times; `per` to label it in multiples of that.
 * y: { name, unit, range }. The range is widened to hold the curves, but to no more than `depth` below their top.
 * curves: [{ points: [[x, y or null]], style, area }]. The last is the one that the pointer reads.
 * lines: [{ x, name, style, inside }] are upright, and named above the field unless `inside`. The first get room first.
 * shades: [{ range, style }] lie behind it all.
 */
export function chart({ id, x, y, curves, lines = [], shades = [], height = 160, ...actions }) {
  const [columns, [first, last], per] = [columnsOf(id), shownRange(x), x.per ?? 1];
  const width = LEFT + columns + RIGHT;
  const across = (value) => ((value - first) / (last - first)) * columns;
  const seen = (value) => first <= value && value <= last;
  const uprights = lines.filter((line) => seen(line.x)).map((line) => ({ ...line, at: across(line.x) }));
  const above = placed(
    uprights.filter(({ inside }) => !inside),
    columns,
    MOST_ROWS,
  );
  const within = placed(
    uprights.filter(({ inside }) => inside),
    columns,
    1,
  );
  const top = HEAD + ROW * Math.max(0, ...above.map(({ row }) => row + 1));
  const [low, high] = yRange(id, y, curves, seen);
  const up = (value) => height - ((value - low) / (high - low)) * height;
  const pointer = store.pointer?.id === id ? store.pointer : {};
  const read =
    pointer.id &&
    highestNear(
      curves.at(-1).points.filter(([at]) => seen(at)),
      pointer.x,
      (4 * (last - first)) / columns,
    );
  const yTicks = numberTicks(low, high, Math.min(6, height / 18));
  const xTicks = x.time
    ? timeTicks(first, last, Math.max(2, columns / 75))
    : numberTicks(first / per, last / per, Math.max(3, columns / 70));
  const place = read && (x.time ? moment(read[0] * 1000) : precise(read[0] / per, (last - first) / per, x.unit));
  const reading = read && `${number(read[1], y.unit)} at ${place}`;
  const field = h(
    "svg",
    { x: LEFT, y: top, width: columns, height },
    h("rect.field", { width: columns, height }),
    h(
      "g",
      {},
      [...shades, ...(pointer.chosen ? [{ range: pointer.chosen, style: "chosen" }] : [])].map(({ range, style }) => {
        const [from, to] = range.map((value) => Math.min(columns, Math.max(0, across(value))));
        return h(`rect.shade.${style}`, { x: from, width: to - from, height });
      }),
    ),
    h(
      "g",
      {},
      yTicks.map(([value]) => h("line.grid", { x2: columns, y1: up(value), y2: up(value) })),
    ),
    h(
      "g",
      {},
      curves
        .filter(({ area, points }) => area && points.length)
        .map(({ points, style }) =>
          h(`path.area.${style}`, { d: `${trace(points, across, up)}V${height}H${across(points[0][0])}z` }),
        ),
    ),
    h(
      "g",
      {},
      uprights.map(({ at, style = "plain" }) => h(`line.upright.${style}`, { x1: at, x2: at, y2: height })),
    ),
    h(
      "g",
      {},
      curves.map(({ points, style = "plain" }) => h(`path.curve.${style}`, { d: trace(points, across, up) })),
    ),
    h(
      "g",
      {},
      within.map(({ middle, name, style }) => h(`text.upright.middle.${style}`, { x: middle, y: 13 }, name)),
    ),
    read && h("circle.read", { cx: across(read[0]), cy: up(read[1]), r: 4 }),
  );
  return h(
    "div.chart",
    { id, "data-width": width, "data-from": first, "data-to": last },
    h(
      "svg",
      {
        width,
        height: top + height + FOOT,
        role: "img",
        tabindex: 0,
        "aria-label": `${titled(y)} against ${titled(x)}`,
        ...gestures(id, x, LEFT, columns, actions),
      },
      field,
      h(
        "g",
        {},
        yTicks.map(([value, text]) => h("text.end", { x: LEFT - 5, y: top + up(value) + 4 }, text)),
      ),
      h(
        "g",
        { transform: `translate(${LEFT} ${top + height})` },
        xTicks.map(([value, text]) => [
          h("line.grid", { x1: across(value * per), x2: across(value * per), y2: 4 }),
          h("text.middle", { x: Math.min(across(value * per), columns + RIGHT - 4 * text.length), y: 17 }, text),
        ]),
      ),
      h(
        "g",
        { transform: `translate(${LEFT} ${top})` },
        above.map(({ at, row }) => h("line.leader", { x1: at, x2: at, y1: -2 - ROW * row })),
        above.map(({ middle, row, name, style = "plain" }) =>
          h(`text.upright.above.middle.${style}`, { x: middle, y: -4 - ROW * row }, name),
        ),
      ),
      // On a narrow screen, the reading takes the title's place.
      h("text.name", { y: 13 }, !(read && (titled(y) + reading).length * (LETTER + 1) > width) && titled(y)),
      h("text.name.middle", { x: LEFT + columns / 2, y: top + height + FOOT - 3 }, titled(x)),
      read && h("text.read.end", { x: LEFT + columns, y: 13 }, reading),
    ),
  );
}

/** With the digits that a view of this span can tell apart. */
export function precise(value, span, unit) {
  return `${value.toFixed(Math.min(8, Math.max(0, 3 - Math.floor(Math.log10(span)))))}${unit === "×" ? "" : " "}${unit}`;
}

/** An axis keeps its range while the curves fit and fill a fair part of it, so that it does not jump about. */
function yRange(id, { range = [], depth = Infinity, name, unit }, curves, seen) {
  const values = [...range, ...curves.flatMap(({ points }) => points.flatMap(([x, y]) => (seen(x) ? (y ?? []) : [])))];
  if (!values.length) return [0, 1];
  const most = Math.max(...values);
  const least = Math.max(Math.min(...values), most - depth);
  const key = [id, name, unit].join();
  const [low, high] = store.ranges[key] ?? [];
  const fits = low <= least && most <= high && most - least > (high - low) / 3;
  return (store.ranges[key] = fits ? [low, high] : roundRange(least, most, 6));
}

function titled({ name, unit }) {
  return unit ? `${name} (${unit})` : name;
}

/** A null breaks the line. Each piece begins with a step of no length, which shows a lone point as a dot. */
function trace(points, across, up) {
  const pieces = points.map(([x, y], index) => {
    if (y == null) return "";
    const at = `${across(x).toFixed(1)} ${up(y).toFixed(1)}`;
    return points[index - 1]?.[1] == null ? `M${at}h0` : `L${at}`;
  });
  return pieces.join("");
}

/** Each name goes over its line, in the first row where it touches no other. One that finds no room is left out. */
function placed(lines, columns, rowCount) {
  const rows = Array.from({ length: rowCount }, () => []);
  return lines
    .filter(({ name }) => name)
    .flatMap((line) => {
      const half = (LETTER * line.name.length) / 2 + 3;
      const middle = Math.min(Math.max(line.at, half - 4), columns + (line.inside ? 0 : RIGHT) - half);
      const row = rows.findIndex((taken) => taken.every(([at, reach]) => Math.abs(at - middle) >= reach + half));
      rows[row]?.push([middle, half]);
      return row < 0 ? [] : { ...line, middle, row };
    });
}

/** The pointer snaps to a peak within reach, and else to the nearest point. */
function highestNear(points, x, reach) {
  const distance = ([at]) => Math.max(Math.abs(at - x), reach);
  const better = (one, other) => (distance(one) - distance(other) || other[1] - one[1]) < 0;
  return points.reduce((best, point) => (point[1] != null && (!best || better(point, best)) ? point : best), null);
}

/** [[style, name]] for curves, and [style, name, "shade"] for shades. */
export function legend(entries) {
  return h(
    "p.legend",
    {},
    entries
      .filter(Boolean)
      .map(([style, name, kind]) =>
        h(
          "span",
          {},
          h(
            "svg",
            { width: 20, height: 12, "aria-hidden": "true" },
            kind ? h(`rect.${kind}.${style}`, { width: 20, height: 12 }) : h(`path.curve.${style}`, { d: "M1 6h18" }),
          ),
          name,
        ),
      ),
  );
}
