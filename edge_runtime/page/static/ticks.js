// Round values at which to label an axis. Each tick is [value, text].

import { clock, day } from "./words.js";

const HOUR_S = 3600;
const DAY_S = 86400;
const CLOCK_STEPS_S = [5, 10, 30, 60, 120, 300, 600, 900, 1800, ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR_S)];

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

/** The range widened to round ends. */
export function roundRange(low, high, count) {
  const step = roundStep((high - low || Math.abs(high) || 1) / count);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return [first * step, Math.max(last, first + 1) * step];
}

export function numberTicks(low, high, count) {
  return multiples(low, high, roundStep((high - low) / count)).map((value) => {
    const rounded = Number(value.toPrecision(7));
    const far = rounded && (Math.abs(rounded) >= 1e6 || Math.abs(rounded) < 1e-4);
    return [value, (far ? rounded.toExponential() : `${rounded}`).replace("-", "−")];
  });
}

/** Of Unix times, at round hours and days of the browser's time zone. */
export function timeTicks(low, high, count) {
  const least = (high - low) / count;
  const step = CLOCK_STEPS_S.find((seconds) => seconds >= least) ?? Math.ceil(least / DAY_S) * DAY_S;
  const offset = (time) => new Date(time * 1000).getTimezoneOffset() * 60;
  return multiples(low - offset(low), high - offset(high), step).map((local) => {
    const time = local + offset(local);
    return [time, local % DAY_S ? clock(time * 1000).slice(0, step < 60 ? 8 : 5) : day(time * 1000)];
  });
}
