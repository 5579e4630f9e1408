// The pieces that several views share.

import { h } from "./dom.js";
import { recall, remember, store, type } from "./store.js";
import { spoken } from "./words.js";

const SEVERITIES = ["critical", "high", "medium", "low", "info"];
// Worst first, as the daemon sorts its channels.
export const LEVELS = [...SEVERITIES, "watch", "doubt", "returned", "shelved", "normal", "stopped"];
const CIRCLE = "M12 2a10 10 0 1 0 0 20a10 10 0 1 0 0-20z";
const BANG = "M12 7v6M12 16.8v.2";
const QUERY = "M9 9.5a3 3 0 1 1 4.4 2.6c-1 .6-1.4 1-1.4 1.9M12 17.3v.2";
// Each level has a shape of its own, so that none is told by colour alone: [outline, sign].
const MARKS = {
  critical: ["M7.5 1h9L23 7.5v9L16.5 23h-9L1 16.5v-9z", "M9 7v6M9 16.8v.2M15 7v6M15 16.8v.2"],
  high: ["M12 .5L23.5 12L12 23.5L.5 12z", BANG],
  medium: ["M12 1.5L23.5 22H.5z", "M12 9v5M12 18v.2"],
  low: ["M.5 2h23L12 22.5z", "M12 6v5M12 15v.2"],
  info: ["M2 2h20v20H2z", "M12 11v6M12 7v.2"],
  watch: ["M1.5 12C6 4 18 4 22.5 12C18 20 6 20 1.5 12z", "M12 9.5a2.5 2.5 0 1 0 0 5a2.5 2.5 0 1 0 0-5z"],
  doubt: [CIRCLE, QUERY],
  blind: [CIRCLE, "M8 8l8 8M16 8l-8 8"],
  returned: [CIRCLE, "M10 7l-3 3l3 3M7 10h6.5a3.2 3.2 0 0 1 0 6.4H11"],
  shelved: [CIRCLE, "M9.5 8v8M14.5 8v8"],
  normal: [CIRCLE, "M7.5 12.5l3 3l6-6.5"],
  stopped: [CIRCLE, "M9 9h6v6H9z"],
};

export function mark(level) {
  const [outline, sign] = MARKS[level];
  const label = isAlarm(level) ? `${spoken(level)} severity` : null;
  return h(
    "svg.mark",
    { viewBox: "0 0 24 24", role: "img", "aria-label": label, "aria-hidden": !label && "true" },
    h("path.outline", { d: outline }),
    h("path.sign", { d: sign }),
  );
}

export function isAlarm(level) {
  return SEVERITIES.includes(level);
}

export function link(view, name) {
  return `#/${view}/${encodeURIComponent(name)}`;
}

/** `extra` stands at the right of the title. */
export function panel(title, extra, ...content) {
  return h("section.panel", { "data-key": title }, h("header", {}, h("h2", {}, title), extra), ...content);
}

/** Buttons of which one is pressed. `options` is [[value, name, why it cannot be chosen]]. */
export function choice(options, chosen, choose) {
  return h(
    "div.choice",
    {},
    options.map(([value, name, why]) =>
      h(
        "button",
        {
          "aria-pressed": `${value === chosen}`,
          disabled: Boolean(why),
          title: why || null,
          onclick: () => choose(value),
        },
        name,
      ),
    ),
  );
}

/** Free text, kept in the view's form under `key`. */
export function field(name, key, placeholder = "optional") {
  const oninput = ({ target }) => type({ [key]: target.value });
  return h("label", {}, name, h("input", { value: store.form[key] ?? "", maxlength: 500, placeholder, oninput }));
}

export function nameField() {
  const oninput = ({ target }) => remember("user", target.value);
  return h("label", {}, "Your name, for the log", h("input", { value: recall("user"), maxlength: 64, oninput }));
}

export function note(text) {
  return h("p.note", {}, text);
}

/** What to show in place of an answer that has not come. */
export function awaited(name) {
  const answer = store.answers[name];
  return note(answer?.error ? `Not available: ${answer.error}.` : "Loading…");
}

export function facts(rows) {
  return h(
    "dl.facts",
    {},
    rows.filter(Boolean).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

export function table(headings, rows) {
  const head = h(
    "thead",
    {},
    h(
      "tr",
      {},
      headings.map((heading) => h("th", {}, heading)),
    ),
  );
  const body = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h("td", {}, cell)),
    ),
  );
  return h("div.scroll", {}, h("table.listing", {}, head, h("tbody", {}, body)));
}
