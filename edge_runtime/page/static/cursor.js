// The analyst's cursor on the spectra: a frequency with its harmonics, or with its sidebands.

import { precise } from "./chart.js";
import { h } from "./dom.js";
import { choice } from "./parts.js";
import { peakNear } from "./series.js";
import { store, update } from "./store.js";
import { ZOOM_HINT } from "./zoom.js";

const [HARMONICS, SIDEBANDS] = [20, 4];

/** For a chart's `onpick`. With sidebands on, the second click chooses their spacing. */
export function picker(curve) {
  return (x, reach) => {
    const [[hz], { cursor, look }] = [peakNear(curve, x, reach), store];
    const spacing = look.sidebands && cursor && !cursor.spacing && Math.abs(hz - cursor.hz);
    update({ cursor: spacing > curve.step ? { ...cursor, spacing } : { hz } });
  };
}

function spacingHz(rpm) {
  return store.cursor.spacing ?? (rpm ? rpm / 60 : null);
}

export function cursorLines(rpm) {
  if (!store.cursor) return [];
  const [{ hz }, spacing] = [store.cursor, spacingHz(rpm)];
  const line = (x, name, style = "family") => ({ x, name, style, inside: true });
  const counts = (count) => Array.from({ length: count }, (_, index) => index + 1);
  if (!store.look.sidebands) return counts(HARMONICS).map((n) => line(n * hz, `${n}`, n > 1 ? "family" : "cursor"));
  const sides = spacing
    ? counts(SIDEBANDS).flatMap((n) => [line(hz - n * spacing, `−${n}`), line(hz + n * spacing, `+${n}`)])
    : [];
  return [line(hz, "0", "cursor"), ...sides];
}

export function cursorBar(rpm) {
  const { cursor, look } = store;
  if (!cursor)
    return h(
      "p.note.cursor-bar",
      {},
      h("span", {}, "Click a peak for harmonics or sidebands. ", h("span.hint", {}, ZOOM_HINT)),
    );
  const told = (hz) => precise(hz, 10, "Hz") + (rpm ? ` = ${precise((hz * 60) / rpm, 1, "×")} shaft` : "");
  const spacing = look.sidebands && spacingHz(rpm);
  return h(
    "div.buttons.cursor-bar",
    {},
    h("b.cursor", {}, `Cursor ${told(cursor.hz)}`, spacing && `, sidebands ${told(spacing)} apart`),
    choice(
      [
        [false, "Harmonics"],
        [true, "Sidebands"],
      ],
      look.sidebands,
      (sidebands) => update({ look: { ...look, sidebands } }),
    ),
    h("div.choice", {}, h("button", { onclick: () => update({ cursor: null }) }, "Remove")),
    look.sidebands && !cursor.spacing && h("span.aside", {}, "Click a sideband to set their spacing."),
  );
}
