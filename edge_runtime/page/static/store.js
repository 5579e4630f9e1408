// What the page knows. Every view is a function of this, and is drawn anew after each change.

export const store = {
  state: null, // the daemon's latest answer
  heardAt: 0, // when that was asked for
  contact: "connecting", // or "live", "stalled", "gone", "locked"
  answers: {}, // to the present view's own questions: { value } or { error }
  form: {}, // what has been typed in the present view
  message: null, // the outcome of the last action: { text, failed }
  span: "minutes",
  ranges: {}, // of the present view's charts, by id
  zooms: {}, // the parts of their x axes that are shown
  pointer: null, // over a chart: { id, x }, and `from` in a drag
  cursor: null, // on the spectra: { hz }, and `spacing` once a sideband is chosen
  paused: null, // the signal that is held still: { plots, texts, time }
  axis: null, // of the bearing in view
  look: { decibels: true, orders: false, velocity: false, sidebands: false },
};

export function update(changes = {}) {
  Object.assign(store, changes);
  dispatchEvent(new Event("update"));
}

export function type(changes) {
  update({ form: { ...store.form, ...changes } });
}

// A kiosk may forbid storage. Then a value lasts as long as the page does.
const remembered = {};

export function recall(key) {
  try {
    return remembered[key] ?? localStorage.getItem(`ccqnet.${key}`) ?? "";
  } catch {
    return "";
  }
}

export function remember(key, value) {
  remembered[key] = value;
  try {
    localStorage.setItem(`ccqnet.${key}`, value);
  } catch {}
}
