// The frequencies that a sentence of evidence speaks of. They are read from its words, so that the charts mark
// just what the operator was told, also for an alarm of last week.

const BAND = /(\d+) to (\d+) Hz (?:rose|fell) by \d+ dB/g;
const STRIKES = /([\d.]+) Hz(?: and (\d+) harmonics?)?, \d+ dB above/;
const SHAFT = /([\d.]+)× (?:rose|is)/g;

/** Of the first text that names any: [{ range, words }]. */
export function bandsIn(texts) {
  const found = texts.map((text) => [...(text ?? "").matchAll(BAND)]).find((all) => all.length) ?? [];
  return found.map(([words, low, high]) => ({ range: [Number(low), Number(high)], words }));
}

/** Of the first text that names a rate of strikes: { hz, count, before }, with the words that lead up to it. */
export function strikesIn(texts) {
  const found = texts.map((text) => text?.match(STRIKES)).find(Boolean);
  return found && { hz: Number(found[1]), count: 1 + Number(found[2] ?? 0), before: found.input.slice(0, found.index) };
}

/** The multiples of the shaft's speed that any text names. */
export function ordersIn(texts) {
  return [...new Set(texts.flatMap((text) => [...(text ?? "").matchAll(SHAFT)].map(([, order]) => Number(order))))];
}
