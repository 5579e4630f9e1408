// Which part of an x axis is shown, and the pointer, wheel, keys and buttons that change it.
// An axis is { key, range, least }: charts with one key move together, and `least` is the narrowest view.

import { h } from "./dom.js";
import { store, update } from "./store.js";

export const ZOOM_HINT = "Drag or Ctrl + wheel zooms, and Shift + drag pans.";
const DRAG_PX = 5;

function fitted({ range: [start, end], least = 0 }, [from, to]) {
  const span = Math.min(end - start, Math.max(to - from, least));
  const first = Math.min(Math.max((from + to - span) / 2, start), end - span);
  return [first, first + span];
}

export function shownRange(axis) {
  return fitted(axis, store.zooms[axis.key] ?? axis.range);
}

/** With no range, or the whole one, the view follows the axis again. */
export function zoomTo(axis, range) {
  const part = range && range[1] - range[0] < 0.999 * (axis.range[1] - axis.range[0]);
  update({ zooms: { ...store.zooms, [axis.key]: part ? fitted(axis, range) : null } });
}

function scale(axis, factor, about) {
  const [from, to] = shownRange(axis);
  // From the whole of a spectrum, it is the shaft's end that is wanted.
  const fixed = about ?? (from === 0 ? 0 : (from + to) / 2);
  const by = Math.max(factor, (axis.least ?? 0) / (to - from));
  zoomTo(axis, [fixed + (from - fixed) * by, fixed + (to - fixed) * by]);
}

function pan(axis, share) {
  const [from, to] = shownRange(axis);
  zoomTo(axis, [from + share * (to - from), to + share * (to - from)]);
}

function moves(axis, focus) {
  const [[from, to], [start, end]] = [shownRange(axis), axis.range];
  const about = from < focus && focus < to ? focus : undefined;
  const whole = !store.zooms[axis.key];
  return [
    { sign: "+", name: "Zoom in", keys: ["+", "="], move: () => scale(axis, 1 / 2, about) },
    { sign: "−", name: "Zoom out", keys: ["-"], move: () => scale(axis, 2, about), spent: whole },
    { sign: "‹", name: "Pan left", keys: ["ArrowLeft"], move: () => pan(axis, -0.4), spent: from <= start },
    { sign: "›", name: "Pan right", keys: ["ArrowRight"], move: () => pan(axis, 0.4), spent: whole || to >= end },
    { sign: "All", name: "Show all", keys: ["0", "Escape"], move: () => zoomTo(axis, null), spent: whole },
  ];
}

/** They zoom about `focus`, if that is in view. */
export function zoomButtons(axis, focus) {
  return h(
    "div.choice.zoom",
    {},
    moves(axis, focus).map(({ sign, name, move, spent }) =>
      h("button", { "aria-label": name, title: name, disabled: Boolean(spent), onclick: move }, sign),
    ),
  );
}

/**
 * The handlers of a chart whose field starts at `left` and is `width` wide. A drag zooms, unless `onrange` takes it.
 * `onpick(x, reach)` takes a click.
 */
export function gestures(id, axis, left, width, { onrange, onpick }) {
  const share = (event) => {
    const at = (event.clientX - event.currentTarget.getBoundingClientRect().left - left) / width;
    return Math.min(1, Math.max(0, at));
  };
  const value = (at, [from, to] = shownRange(axis)) => from + at * (to - from);
  const dragged = (drag, at) => drag && Math.abs(at - drag.at) * width > DRAG_PX;
  const between = (drag, at) => [value(Math.min(at, drag.at)), value(Math.max(at, drag.at))];
  const leave = () => update({ pointer: null });
  return {
    onpointerdown(event) {
      if (event.button > 0) return;
      event.currentTarget.setPointerCapture(event.pointerId);
      const drag = { at: share(event), pans: event.shiftKey, range: shownRange(axis) };
      update({ pointer: { id, x: value(drag.at), drag } });
    },
    onpointermove(event) {
      const [at, drag] = [share(event), event.buttons && store.pointer?.id === id ? store.pointer.drag : undefined];
      const chosen = dragged(drag, at) && !drag.pans && between(drag, at);
      store.pointer = { id, x: value(at), drag, chosen: !onrange && chosen };
      if (drag?.pans) zoomTo(axis, [value(drag.at - at, drag.range), value(1 + drag.at - at, drag.range)]);
      else if (chosen && onrange) onrange(...chosen);
      else update();
    },
    onpointerup(event) {
      const [at, drag] = [share(event), store.pointer?.id === id && store.pointer.drag];
      if (!drag) return;
      store.pointer = { id, x: value(at) };
      if (!dragged(drag, at)) onpick?.(value(at), value((event.pointerType === "touch" ? 12 : 6) / width) - value(0));
      else if (!drag.pans && !onrange) zoomTo(axis, between(drag, at));
    },
    onpointerleave: leave,
    onpointercancel: leave,
    // A plain wheel scrolls the page. A touchpad's pinch comes as Ctrl + wheel.
    onwheel(event) {
      const { deltaX, deltaY, ctrlKey, metaKey, shiftKey } = event;
      const sideways = shiftKey ? deltaX || deltaY : Math.abs(deltaX) > Math.abs(deltaY) && deltaX;
      if (ctrlKey || metaKey) scale(axis, 2 ** Math.min(1, Math.max(-1, deltaY / 150)), value(share(event)));
      else if (sideways && store.zooms[axis.key]) pan(axis, sideways / width);
      else return;
      event.preventDefault();
    },
    onkeydown(event) {
      const chosen =
        !event.ctrlKey && !event.metaKey && !event.altKey && moves(axis).find(({ keys }) => keys.includes(event.key));
      if (!chosen) return;
      event.preventDefault();
      chosen.move();
    },
  };
}
