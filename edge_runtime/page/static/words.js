// Numbers, times and codes as people read them.

export function number(value, unit = "") {
  if (value == null) return "–";
  const size = Math.abs(value);
  const plain = size >= 100 ? Math.round(value).toString() : value.toPrecision(3);
  const text = size === 0 ? "0" : size >= 1e7 || size < 1e-4 ? value.toExponential(2) : plain;
  return unit ? `${text} ${unit}` : text;
}

export function percent(fraction) {
  return fraction == null ? "–" : `${Math.round(100 * fraction)} %`;
}

export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function duration(seconds) {
  const [size, unit] = [
    [86400, "days"],
    [3600, "hours"],
    [60, "minutes"],
  ].find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

/** "link_lost" as "Link lost". */
export function spoken(code) {
  return code ? code[0].toUpperCase() + code.slice(1).replaceAll("_", " ") : "–";
}

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

/** In the browser's time zone, as all times on the page are. */
export function clock(time) {
  return CLOCK.format(new Date(time));
}

export function day(time) {
  return DAY.format(new Date(time));
}

export function moment(time) {
  return `${day(time)} ${clock(time)}`;
}
