// The one line to be read from across the room.

import { bearingNamed, bearings } from "./contact.js";
import { h } from "./dom.js";
import { isWorn, STAGES } from "./life.js";
import { isAlarm, LEVELS, mark } from "./parts.js";
import { store } from "./store.js";
import { counted, moment } from "./words.js";

function withoutContact() {
  if (store.contact === "connecting") return { level: "doubt", title: "Connecting…" };
  if (store.contact === "stalled") {
    return { level: "blind", title: "Not monitoring", text: "The daemon is starting or stuck, and judges nothing." };
  }
  const since = store.state ? `Last heard ${moment(store.heardAt)}. ` : "";
  const text = store.refusal ?? `${since}The machines' state is not known. This page keeps trying.`;
  return { level: "blind", title: "No contact with the daemon", text };
}

function ofBearing({ name, level, title, detail, reason, alarms, tags }) {
  // The reason for an alarm stands in its own row, just below.
  const inRow = alarms.some(({ message }) => message === reason);
  const notes = [isWorn(tags.stage) && STAGES[tags.stage], isAlarm(level) && !tags.unacknowledged && "Acknowledged"];
  const text = inRow || level === "watch" ? notes.filter(Boolean).join(" · ") : reason;
  return { level, name, title: detail ? `${title}: ${detail}` : title, text, seen: !tags.unacknowledged };
}

function ofAll(all) {
  const counts = new Map();
  for (const { title } of all) counts.set(title, (counts.get(title) ?? 0) + 1);
  const text = [...counts].map(([title, count]) => `${title}: ${count}`).join("  ·  ");
  const level = LEVELS.find((each) => all.some((bearing) => bearing.level === each));
  const alike = all.filter((channel) => (isAlarm(level) ? isAlarm(channel.level) : channel.level === level));
  const some = `${alike.length} of ${counted(all.length, "bearing")}`;
  const titles = {
    watch: `${some} to watch`,
    doubt: `${some} with no verdict`,
    returned: `${some} had an alarm`,
    shelved: `${some} shelved`,
    stopped: counts.size === 1 && counts.has("Stopped") ? "All machines are stopped" : "No machine runs steadily",
    normal: counts.size === 1 ? `All ${all.length} bearings are healthy` : "No alarm",
  };
  const seen = !alike.some(({ tags }) => tags.unacknowledged);
  return { level, title: titles[level] ?? `${some} in alarm`, text: (counts.size > 1 || isAlarm(level)) && text, seen };
}

/** Of the named bearing, or else of all. */
export function headline(name) {
  if (store.contact !== "live") return withoutContact();
  const all = bearings();
  const named = name && bearingNamed(name, all);
  if (named) return ofBearing(named);
  const line = all.length === 1 ? ofBearing(all[0]) : ofAll(all);
  const [trouble] = store.state.troubles;
  return trouble && LEVELS.indexOf(trouble.level) < LEVELS.indexOf(line.level)
    ? { level: trouble.level, title: `${trouble.title}: ${trouble.detail}`, text: line.title }
    : line;
}

export function banner({ level, name, title, text, seen }) {
  return h(
    "div.banner",
    { role: "status", "data-level": level, [seen ? "data-seen" : "data-new"]: isAlarm(level) },
    mark(level),
    h("h1", {}, name && h("span.name", {}, `${name} · `), title),
    text && h("p", {}, text),
  );
}
