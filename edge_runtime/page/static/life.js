// How bad a bearing is, and what an operator can do about its life.

import { act, download } from "./api.js";
import { h } from "./dom.js";
import { field, nameField, note } from "./parts.js";
import { recall, store, type } from "./store.js";
import { duration, moment, spoken } from "./words.js";

export const STAGES = {
  learning: "Its normal is being learnt",
  normal: "Nothing to do",
  watch: "It has changed: look at it",
  damaged: "Damaged: plan to replace it",
  failing: "Failing: replace it now",
};
// By route.
const RENEWALS = {
  replaced: {
    name: "Bearing replaced",
    effect:
      "Its alarm clears, a new life begins, and its normal is learnt anew. The old baseline and history are kept.",
    done: "A new life has begun.",
  },
  learn_normal: {
    name: "Learn this as normal too",
    effect:
      "Its alarm clears, and the way that it runs now raises none from then on. Be sure that it is sound: a fault would be learnt too.",
    done: "This running is being learnt.",
  },
};

export function isWorn(stage) {
  return ["watch", "damaged", "failing"].includes(stage);
}

/** Neither can be undone, so each is asked twice. */
function confirmation(bearing, route) {
  const { name, effect, done } = RENEWALS[route];
  const onsubmit = (event) => {
    event.preventDefault();
    const order = { channel: bearing, user: recall("user"), reason: store.form.why ?? "" };
    type({ renewing: null, why: "" });
    act(route, [order], done);
  };
  return h(
    "form.buttons.confirm",
    { onsubmit, "data-key": route },
    h("p", {}, h("b", {}, `${name}? `), effect),
    nameField(),
    field("Reason", "why"),
    h("button.main", { disabled: store.contact !== "live" }, "Confirm"),
    h("button", { type: "button", onclick: () => type({ renewing: null }) }, "Cancel"),
  );
}

function buttons(bearing, channel) {
  const disabled = store.contact !== "live";
  const report = () => download("report", { channel }, `${bearing} ${store.state.time.slice(0, 10)}.html`);
  return h(
    "div.buttons",
    {},
    h("button", { disabled, onclick: report }, "Report"),
    Object.entries(RENEWALS).map(([route, { name }]) =>
      h("button", { disabled, onclick: () => type({ renewing: route }) }, `${name}…`),
    ),
  );
}

export function lifePanel({ bearing, life, members }) {
  if (!life) return false;
  const facts = [
    life.since_utc && `since ${moment(life.since_utc * 1000)}`,
    `${duration(life.running_s)} of running`,
    life.life > 1 && `bearing no. ${life.life}`,
  ];
  return h(
    "section.panel.life",
    { "data-key": "life" },
    h(
      "ol.stages",
      { "aria-label": "Stage" },
      Object.entries(STAGES).map(([stage, title]) =>
        h("li", { "data-stage": stage, title, "aria-current": stage === life.stage && "step" }, spoken(stage)),
      ),
    ),
    h(
      "div.why",
      {},
      h("p", {}, `${spoken([life.reason, life.growth].filter(Boolean).join("; "))}.`),
      note(spoken(facts.filter(Boolean).join(" · "))),
    ),
    buttons(bearing, members[0].name),
    store.form.renewing && confirmation(bearing, store.form.renewing),
  );
}
