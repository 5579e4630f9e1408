// Keeps the store fresh, and knows when it is not.

import { ask } from "./api.js";
import { store, update } from "./store.js";

const POLL_MS = 1000;
const STALE_MS = 4000;
const UNKNOWN = {
  level: "blind",
  title: "No data",
  detail: "",
  reason: "",
  life: null,
  tags: {},
  link: {},
  probabilities: [],
};

let askingState = false;
// By question: when it was last asked, or Infinity while it is under way.
let askedAt = {};

async function refreshState(open) {
  if (askingState) return;
  askingState = true;
  const heardAt = Date.now();
  try {
    const state = await ask("state", { open });
    update({ state, heardAt, contact: !state.turning ? "stalled" : isOld(heardAt) ? "gone" : "live" });
  } catch (error) {
    const refusal = error.status === 403 ? error.message : null;
    update({ refusal, contact: error.status === 401 ? "locked" : "gone" });
  }
  askingState = false;
}

async function refreshAnswer(name, [route, query, everyMs = POLL_MS]) {
  const [times, answers, now] = [askedAt, store.answers, performance.now()];
  const key = JSON.stringify([route, query]);
  if (now - (times[key] ?? -Infinity) < everyMs - POLL_MS / 2) return;
  times[key] = Infinity;
  const answer = await ask(route, query).then(
    (value) => ({ value }),
    (error) => ({ error: error.status ? error.message : "the daemon does not answer" }),
  );
  times[key] = answer.error ? -Infinity : now;
  // After a change of view or an action, the answer to an earlier question is out of date.
  if (times !== askedAt) return;
  answers[name] = answer;
  update();
}

function isOld(heardAt) {
  return Math.abs(Date.now() - heardAt) > STALE_MS;
}

/**
 * `questions()` gives those of the present view, by name: [route, query, milliseconds between two].
 * `open()` names the bearing that is wanted in full.
 */
export function keepFresh(questions, open) {
  const poll = () => {
    if (store.contact === "live" && isOld(store.heardAt)) update({ contact: "gone" });
    refreshState(open());
    if (document.hidden || store.contact === "locked") return;
    for (const [name, question] of Object.entries(questions())) refreshAnswer(name, question);
  };
  addEventListener("refresh", () => {
    askedAt = {};
    poll();
  });
  document.addEventListener("visibilitychange", poll);
  setInterval(poll, POLL_MS);
  poll();
}

/** Unless the daemon is heard and turning, all that is left of a channel is the alarm that it last had. */
function channels() {
  const known = store.state?.channels ?? [];
  if (store.contact === "live") return known;
  return known.map((channel) => {
    const standing = channel.alarms.find((alarm) => alarm.state !== "returned_unacknowledged" && alarm.message);
    return { ...channel, ...UNKNOWN, detail: standing ? `last known: ${standing.title.toLowerCase()}` : "" };
  });
}

/** Each axis lists the alarms of its bearing. */
export function distinct(alarms) {
  return [...new Map(alarms.map((alarm) => [JSON.stringify([alarm.channel, alarm.kind]), alarm])).values()];
}

/** Worst first. A bearing has the state of its worst axis, and `members`: its channels, in the config's order. */
export function bearings() {
  const grouped = new Map();
  for (const channel of channels()) grouped.set(channel.bearing, [...(grouped.get(channel.bearing) ?? []), channel]);
  return [...grouped].map(([name, members]) => {
    const [worst] = members;
    if (members.length === 1) return { ...worst, name, members };
    members.sort((one, other) => worst.axes.indexOf(one.name) - worst.axes.indexOf(other.name));
    const unacknowledged = members.some(({ tags }) => tags.unacknowledged);
    const alarms = distinct([worst, ...members].flatMap((axis) => axis.alarms));
    return { ...worst, name, members, alarms, tags: { ...worst.tags, unacknowledged } };
  });
}

/** By its own name, or that of an axis. */
export function bearingNamed(name, all = bearings()) {
  return (
    all.find((each) => each.name === name) ?? all.find(({ members }) => members.some((axis) => axis.name === name))
  );
}
