// One bearing, with its axes: its state, and the reasons for it.

import { alarmList, eventList } from "./alarm-list.js";
import { bearingNamed } from "./contact.js";
import { h } from "./dom.js";
import { isWorn, lifePanel } from "./life.js";
import { awaited, choice, facts, note, panel } from "./parts.js";
import { spectra, waveform } from "./signal.js";
import { store, update } from "./store.js";
import { trendQuestion, trends } from "./trends.js";
import { clock, number, percent, spoken } from "./words.js";

const EVENTS = 10;
const UNFAMILIAR = "The signal is unfamiliar to the model, so its classes mean nothing here.";
const OVERRULED = "This verdict is not the model's, so its classes are not shown.";
const SPEED_SOURCES = { stated: ", as stated", tracked: ", tracked", tachometer: ", tachometer" };
const SENSOR_HEALTH = { ok: "Good", function_check: "Starting or learning" };

/** The one that was chosen, or named in the address. Else the first, until wear shows which is the worst. */
function axisInView({ members, life }, named) {
  const find = (wanted) => members.find(({ name }) => name === wanted);
  store.axis ??= (find(named) ?? (isWorn(life?.stage) ? find(life.axis) : null))?.name;
  return find(store.axis) ?? members[0];
}

function axisChoice({ members }, inView) {
  return (
    members.length > 1 &&
    choice(
      members.map(({ name }) => [name, name]),
      inView.name,
      (axis) => {
        update({ axis, paused: null, answers: { ...store.answers, signal: null } });
        dispatchEvent(new Event("refresh"));
      },
    )
  );
}

export function bearingQuestions(bearing, named) {
  const channel = axisInView(bearing, named).name;
  const signal = !store.paused && { signal: ["signal", { channel }] };
  return { ...signal, trend: trendQuestion(channel), events: ["events", { channel }, 2000] };
}

/** What the charts are drawn from. The latest evidence comes before an alarm's, which may be of another speed. */
function liveSignal({ name, tags, alarms }) {
  const active = alarms.filter((alarm) => alarm.active);
  return {
    plots: tags.connected && store.answers.signal?.value?.channel === name && store.answers.signal.value,
    texts: [tags.evidence, ...active.map(({ message }) => message)],
    label: active.find(({ kind }) => kind === "bearing_fault")?.label,
    time: store.state.time,
  };
}

function signalCharts(channel, axes) {
  const signal = store.paused ?? liveSignal(channel);
  if (!signal.plots) {
    const cause = store.contact === "live" ? "No signal arrives." : "No signal can be shown without the daemon.";
    return panel(
      "Signal",
      axes,
      channel.tags.connected === false || store.contact !== "live" ? note(cause) : awaited("signal"),
    );
  }
  const { paused } = store;
  const onclick = () => update({ paused: paused ? null : signal, axis: channel.name });
  const pause = h("button", { onclick, "aria-pressed": `${Boolean(paused)}` }, paused ? "Resume" : "Pause");
  const aside = paused ? `as at ${clock(paused.time)}` : undefined;
  return [
    spectra(signal, [h("div.choice", {}, pause), axes], paused && h("b", {}, `Paused at ${clock(paused.time)}`)),
    waveform(signal.plots, { aside }),
  ];
}

function verdict({ tags, labels, probabilities = [] }) {
  if (!tags.valid)
    return panel(
      "Latest window",
      null,
      note(`There is no verdict${tags.quality && tags.quality !== "ok" ? `: ${tags.quality.replace("_", " ")}` : ""}.`),
    );
  const bars = probabilities.map((value, index) => [
    h("span", {}, labels[index]),
    h("progress", { value, max: 1, "aria-label": labels[index] }),
    h("span", {}, percent(value)),
  ]);
  return panel(
    "Latest window",
    tags.model && h("span.aside", {}, `model ${tags.model}`),
    bars.length > 0 ? h("div.bars", {}, bars) : tags.model && note(tags.novelty > 1 ? UNFAMILIAR : OVERRULED),
    facts([
      ["Verdict", tags.label ?? "–"],
      tags.cause && ["Consistent with", tags.cause],
      tags.novelty != null && ["Unfamiliarity (limit 1)", number(tags.novelty)],
      tags.departure != null && ["From the baseline (limit 1)", number(tags.departure)],
    ]),
  );
}

/** A column for each axis. */
function vibration({ name, members, tags }) {
  const unit = members.map((axis) => axis.tags.unit).find(Boolean);
  const rows = [
    [unit ? `RMS (${unit})` : "RMS", "rms"],
    [unit ? `Peak (${unit})` : "Peak", "peak"],
    ["Crest factor", "crest_factor"],
    ["Kurtosis", "kurtosis"],
    ["Velocity (mm/s)", "velocity_rms_mm_s"],
    ["ISO 20816 zone", "iso_zone"],
  ].filter(([, tag], index) => index < 4 || members.some((axis) => axis.tags[tag] != null));
  const cell = (value) => h("td", {}, typeof value === "string" ? value : number(value));
  return panel(
    "Vibration",
    h("span.aside", {}, "the last second"),
    h(
      "div.scroll",
      {},
      h(
        "table.axes",
        {},
        members.length > 1 &&
          h(
            "tr",
            {},
            h("td"),
            members.map((axis) => h("th", {}, axis.name.slice(name.length + 1))),
          ),
        rows.map(([title, tag]) =>
          h(
            "tr",
            {},
            h("th", {}, title),
            members.map((axis) => cell(axis.tags[tag])),
          ),
        ),
      ),
    ),
    facts([
      ["Shaft speed", tags.rpm == null ? "not known" : [number(tags.rpm, "rpm"), SPEED_SOURCES[tags.speed_source]]],
    ]),
  );
}

function linkHealth({ tags, link = {} }) {
  const count = (value) => `${value ?? "–"}`;
  return panel(
    "Sensor and link",
    null,
    facts([
      ["Sensor", SENSOR_HEALTH[tags.health] ?? spoken(tags.health)],
      ["Link", { true: "Connected", false: "Down" }[tags.connected] ?? "–"],
      ["Sample rate", number(link.rate_hz, "Hz")],
      link.measured_rate_hz != null && ["Measured rate", number(link.measured_rate_hz, "Hz")],
      ["Lost samples", count(link.lost_samples)],
      ["Dropped samples", count(link.dropped_samples)],
      ["Damaged frames", count(link.damaged_frames)],
      ["Reconnections", count(link.reconnects)],
    ]),
  );
}

export function bearingBody(bearing, named) {
  const axis = axisInView(bearing, named);
  return [
    bearing.alarms.length > 0 && h("section.panel", { "data-key": "alarms" }, alarmList(bearing.alarms)),
    lifePanel(bearing),
    h(
      "div.columns",
      { "data-key": "columns" },
      h("div.wide", {}, signalCharts(axis, axisChoice(bearing, axis)), trends(axis.name)),
      h("div.narrow", {}, vibration(bearing), verdict(axis), linkHealth(axis)),
    ),
    panel("Latest events", null, eventList(EVENTS, false)),
  ];
}

export const channelView = {
  questions(name) {
    const bearing = bearingNamed(name);
    return bearing ? bearingQuestions(bearing, name) : {};
  },

  draw(name) {
    const bearing = bearingNamed(name);
    return bearing ? bearingBody(bearing, name) : note("There is no channel of that name.");
  },
};
