// The frequencies that a sentence of evidence speaks of. They are read from its words, so that the charts mark
// just what the operator was told, also for an alarm of last week.

const BAND = /(?:(\d+) to (\d+)|the floor above (\d+)) Hz (?:rose|fell) by \d+ dB/g;
const STRIKES = /([\d.]+) Hz(?: and (\d+) harmonics?)?, \d+ dB above/g;
const SHAFT = /([\d.]+)× rose/g;

/** In the first text that has any. */
function matches(texts, pattern) {
  return texts.map((text) => [...(text ?? "").matchAll(pattern)]).find((all) => all.length) ?? [];
}

/** [{ range, words }] */
export function bandsIn(texts) {
  return matches(texts, BAND).map(([words, low, high, above]) => ({
    range: [Number(low ?? above), Number(high ?? Infinity)],
    words,
  }));
}

/** Rates of strikes, as [{ hz, count, before }], each with the words of its clause that lead up to it. */
export function strikesIn(texts) {
  return matches(texts, STRIKES).map(({ 1: hz, 2: harmonics, input, index }) => ({
    hz: Number(hz),
    count: 1 + Number(harmonics ?? 0),
    before: input
      .slice(0, index)
      .split(/;|\. |dB above/)
      .at(-1),
  }));
}

/** The multiples of the shaft's speed that any text names. */
export function ordersIn(texts) {
  return [...new Set(texts.flatMap((text) => [...(text ?? "").matchAll(SHAFT)].map(([, order]) => Number(order))))];
}
