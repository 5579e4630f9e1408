// Standing alarms with their buttons, and the events that tell of past ones.

import { act } from "./api.js";
import { h } from "./dom.js";
import { awaited, field, link, mark, note, table } from "./parts.js";
import { recall, store, type } from "./store.js";
import { counted, moment, spoken } from "./words.js";

const SHELVES = [
  ["30 min", 1800],
  ["2 hours", 7200],
  ["8 hours", 28800],
  ["1 day", 86400],
  ["7 days", 604800],
];
const MOST_ROWS = 100;
const STATES = {
  unacknowledged: "Not acknowledged",
  acknowledged: "Acknowledged",
  returned_unacknowledged: "Over, but not acknowledged",
};

function reasonKey({ channel, kind }) {
  return JSON.stringify(["reason", channel, kind]);
}

/** A reason serves once, or it would be logged again with the next action. */
function order(alarm, more = {}) {
  const [{ channel, kind }, reason] = [alarm, store.form[reasonKey(alarm)]];
  delete store.form[reasonKey(alarm)];
  return { channel, kind, user: recall("user"), ...more, ...(reason && { reason }) };
}

export function awaitsAcknowledging(alarm) {
  return Boolean(alarm.channel) && alarm.state.endsWith("unacknowledged");
}

/** `reason` is for those that have none of their own. */
export function acknowledge(alarms, reason = "") {
  return act(
    "acknowledge",
    alarms.map((alarm) => order(alarm, { reason })),
    `Acknowledged ${counted(alarms.length, "alarm")}.`,
  );
}

function shelve(alarm, seconds, done) {
  type({ shelving: null });
  return act("shelve", [order(alarm, { duration_s: seconds })], done);
}

function buttons(alarm, key) {
  const disabled = store.contact !== "live";
  // The second half of a double click must not press whichever button has come to lie under the pointer.
  const button = (name, action, style = "button") =>
    h(style, { disabled, onclick: ({ detail }) => detail < 2 && action(), "data-key": name }, name);
  if (store.form.shelving === key) {
    return [
      "Silence it for",
      SHELVES.map(([name, seconds]) => button(name, () => shelve(alarm, seconds, `Shelved for ${name}.`))),
      h("button", { onclick: () => type({ shelving: null }) }, "Cancel"),
    ];
  }
  return [
    awaitsAcknowledging(alarm) && button("Acknowledge", () => acknowledge([alarm]), "button.main"),
    alarm.state === "shelved"
      ? button("Unshelve", () => shelve(alarm, 0, "Taken off the shelf."))
      : button("Shelve…", () => type({ shelving: key })),
    alarm.recording && h("a.button", { href: link("recording", alarm.recording) }, "Saved signal"),
  ];
}

function row(alarm) {
  const key = JSON.stringify([alarm.channel, alarm.kind, alarm.label]);
  const state = alarm.shelved_until ? `Shelved until ${moment(alarm.shelved_until)}` : STATES[alarm.state];
  const facts = [`${spoken(alarm.severity)} severity`, `since ${moment(alarm.since)}`];
  return h(
    "li.alarm",
    { "data-key": key, "data-level": alarm.level },
    mark(alarm.level),
    h(
      "div",
      {},
      h(
        "h3",
        {},
        alarm.channel ? h("a", { href: link("channel", alarm.channel) }, alarm.channel) : "The daemon",
        ` · ${alarm.title}`,
        alarm.detail && `: ${alarm.detail}`,
      ),
      h("p", {}, alarm.state === "shelved" && !alarm.active ? "Its cause is not there at present." : alarm.message),
      h(
        "p.aside",
        {},
        alarm.channel && [h("b", {}, state), " · "],
        facts.join(" · "),
        store.contact !== "live" && " · as last known",
      ),
    ),
    alarm.channel && h("div.actions", {}, field("Reason", reasonKey(alarm)), h("div.buttons", {}, buttons(alarm, key))),
  );
}

export function alarmList(alarms) {
  const more =
    alarms.length > MOST_ROWS && note(`And ${alarms.length - MOST_ROWS} more. Each is on its bearing's own page.`);
  return [h("ul.alarms", {}, alarms.slice(0, MOST_ROWS).map(row)), more];
}

export function eventList(count, withChannel) {
  const events = store.answers.events?.value;
  if (!events) return awaited("events");
  if (!events.length) return note("Nothing has happened yet.");
  const rows = events
    .slice(0, count)
    .map((event) => [
      h("time", {}, moment(event.time)),
      ...(withChannel ? [event.channel ? h("a", { href: link("channel", event.channel) }, event.channel) : "–"] : []),
      h("span.whole", {}, spoken(event.kind), event.event !== "noted" && ` ${event.event}`),
      event.message,
    ]);
  return table(["Time", ...(withChannel ? ["Channel"] : []), "Event", "Message"], rows);
}
