// Every standing alarm, the signals that alarms have saved, and the latest events.

import { acknowledge, alarmList, awaitsAcknowledging, eventList } from "./alarm-list.js";
import { distinct } from "./contact.js";
import { h } from "./dom.js";
import { awaited, field, link, LEVELS, nameField, note, panel, table } from "./parts.js";
import { store, type } from "./store.js";
import { moment, spoken } from "./words.js";

const EVENTS = 100;

export function allAlarms() {
  const alarms = [...distinct(store.state.channels.flatMap((channel) => channel.alarms)), ...store.state.troubles];
  return alarms.sort((one, other) => LEVELS.indexOf(one.level) - LEVELS.indexOf(other.level));
}

function tools(alarms) {
  const waiting = alarms.filter(awaitsAcknowledging);
  const onclick = () => {
    acknowledge(waiting, store.form.reason);
    type({ reason: "" });
  };
  return h(
    "div.buttons",
    {},
    nameField(),
    waiting.length > 1 && [
      field("Reason for all", "reason"),
      h("button", { disabled: store.contact !== "live", onclick }, `Acknowledge all ${waiting.length}`),
    ],
  );
}

function savedSignals() {
  const saved = store.answers.recordings?.value;
  if (!saved) return awaited("recordings");
  if (!saved.length) return note("None yet. Each alarm saves the seconds of signal around it.");
  return table(
    ["Time", "Channel", "Alarm", "Your label", ""],
    saved.map((each) => [
      h("time", {}, moment(each.time)),
      each.channel,
      [spoken(each.kind), each.alarm_label && each.alarm_label !== "unknown" && `: ${each.alarm_label}`],
      each.label ?? "",
      h("a", { href: link("recording", each.name) }, "View and label"),
    ]),
  );
}

export const alarmsView = {
  questions: () => ({ events: ["events", {}, 2000], recordings: ["recordings", {}, 3000] }),

  draw() {
    const alarms = allAlarms();
    const none = store.contact === "live" ? "No alarm stands." : "Alarms cannot be known without the daemon.";
    return [
      panel("Alarms", tools(alarms), alarms.length ? alarmList(alarms) : note(none)),
      panel("Saved signals", null, savedSignals()),
      panel("Latest events", null, eventList(EVENTS, true)),
    ];
  },
};
