// All bearings at a glance, worst first.

import { alarmList } from "./alarm-list.js";
import { bearings } from "./contact.js";
import { h, lazily } from "./dom.js";
import { isWorn } from "./life.js";
import { field, isAlarm, link, mark, note } from "./parts.js";
import { store } from "./store.js";
import { bearingBody, bearingQuestions } from "./view-channel.js";
import { number, spoken } from "./words.js";

// The fewer the tiles, the larger: [most tiles, size].
const SIZES = [
  [6, "large"],
  [24, "medium"],
  [Infinity, "small"],
];
// Among many, this many of the worst alarms stand out in a size of their own.
const MOST_STANDING_OUT = 10;
// Names often differ only at their ends, so one that is too long is cut before its last letters.
const TAIL = 3;
// More than this do not fit a screen, so there is a field to find one.
const MOST_IN_SIGHT = 100;

/** All that a tile shows. A small one has no figure, so it changes only with its state. */
function tileFacts({ name, level, title, detail, tags, members }, small) {
  const stage = isWorn(tags.stage) && level !== "watch" && tags.stage;
  const levels = members.map((axis) => axis.tags.rms).filter((rms) => rms != null);
  return {
    name,
    level,
    small,
    // It has room for one word, and the stage says most.
    state: small && stage && tags.condition === "bearing_fault" ? spoken(stage) : title,
    tip: [name, title, stage, detail].filter(Boolean).join(" · "),
    isNew: isAlarm(level) && tags.unacknowledged,
    notes: [stage, detail, isAlarm(level) && !tags.unacknowledged && "acknowledged"].filter(Boolean).join(", "),
    rms: !small && levels.length > 0 && number(Math.max(...levels), tags.unit),
  };
}

function tile({ name, level, small, state, tip, isNew, notes, rms }) {
  const [head, tail] = [[...name].slice(0, -TAIL).join(""), [...name].slice(-TAIL).join("")];
  return h(
    "a.tile",
    {
      href: link("channel", name),
      title: tip,
      "data-key": name,
      "data-level": level,
      "data-alarm": isAlarm(level),
      "data-new": isNew,
    },
    h("span.name", {}, h("span", {}, head), h("span.tail", {}, tail)),
    h("span.state", {}, mark(level), h("span", {}, state)),
    !small && [h("span.detail", {}, notes), h("span.value", {}, rms && [rms, h("small", {}, " RMS")])],
  );
}

function tiles(shown, size) {
  const each = shown.map((bearing) => lazily(tile, tileFacts(bearing, size === "small")));
  return shown.length > 0 && h(`div.tiles.${size}`, { "data-key": size }, each);
}

export const overview = {
  questions() {
    const all = bearings();
    return all.length === 1 ? bearingQuestions(all[0]) : {};
  },

  draw() {
    const all = bearings();
    const troubles = store.state.troubles.length > 0 && h("section.panel", {}, alarmList(store.state.troubles));
    if (all.length === 1) return [troubles, bearingBody(all[0])];
    const wanted = (store.form.find ?? "").trim().toLowerCase();
    const found = all.filter(({ name }) => name.toLowerCase().includes(wanted));
    const [, size] = SIZES.find(([most]) => Math.max(found.length, wanted ? SIZES[1][0] : 0) <= most);
    // By the last known state, so that the tiles stay in place when contact is lost.
    const urgent = ({ level, tags }) => isAlarm(level) || tags.condition === "bearing_fault";
    const inAlarm = new Set(store.state.channels.filter(urgent).map(({ bearing }) => bearing));
    const alarms = found.filter(({ name }) => inAlarm.has(name)).length;
    const apart = size === "small" ? Math.min(alarms, MOST_STANDING_OUT) : 0;
    return [
      all.length > MOST_IN_SIGHT && h("div.buttons", { "data-key": "find" }, field("Find", "find", "part of a name")),
      tiles(found.slice(0, apart), "medium"),
      troubles,
      tiles(found.slice(apart), size),
      !found.length && note("No bearing has that in its name."),
    ];
  },
};
