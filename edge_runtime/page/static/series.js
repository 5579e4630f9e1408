// Evenly spaced values from the daemon, and the few of them that a chart has pixels for.

const NO_VALUE = 65535;
const unpacked = new WeakMap();

/** NaN where there is no value. */
export function valuesOf(curve) {
  if (!unpacked.has(curve)) {
    const bytes = atob(curve.counts);
    const values = new Float64Array(bytes.length / 2).map((_, index) => {
      const count = bytes.charCodeAt(2 * index) + 256 * bytes.charCodeAt(2 * index + 1);
      return count === NO_VALUE ? NaN : curve.low + curve.scale * count;
    });
    unpacked.set(curve, values);
  }
  return unpacked.get(curve);
}

export function extent(curve) {
  return [0, curve.step * Math.max(1, valuesOf(curve).length - 1)];
}

/**
 * The points within a range, and one beyond each end. Of those that share a column, the highest is kept, so that
 * no line is lost, and the lowest too if `troughs`.
 */
export function pointsOf(curve, [first, last], columns, troughs = false) {
  const values = valuesOf(curve);
  const group = Math.max(1, Math.floor((last - first) / curve.step / columns));
  const end = Math.min(values.length, Math.ceil(last / curve.step) + 1);
  const points = [];
  // Groups start at multiples of their size, so that panning does not change the picture.
  for (let start = Math.max(0, Math.floor(first / curve.step / group) * group); start < end; start += group) {
    let [least, most] = [start, start];
    for (let index = start; index < Math.min(start + group, values.length); index++) {
      if (values[index] > values[most] || Number.isNaN(values[most])) most = index;
      if (values[index] < values[least] || Number.isNaN(values[least])) least = index;
    }
    const kept = troughs && least !== most ? [Math.min(least, most), Math.max(least, most)] : [most];
    for (const index of kept) points.push([index * curve.step, Number.isNaN(values[index]) ? null : values[index]]);
  }
  return points;
}

/** The highest point of a curve in dB within `reach` of x. It is placed between the lines, or its harmonics would stray. */
export function peakNear(curve, x, reach) {
  const values = valuesOf(curve);
  const within = (at) => Math.min(values.length - 1, Math.max(1, Math.round(at / curve.step)));
  let top = within(x);
  for (let index = within(x - reach); index <= within(x + reach); index++) if (values[index] > values[top]) top = index;
  const [before, peak, after] = [values[top - 1], values[top], values[top + 1]];
  const shift = peak > before && peak > after ? (before - after) / (2 * (before - 2 * peak + after)) : 0;
  return [(top + shift) * curve.step, peak];
}
