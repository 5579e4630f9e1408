// One channel: its state, and the reasons for it.

import { alarmList, eventList } from "./alarm-list.js";
import { channels } from "./contact.js";
import { h } from "./dom.js";
import { awaited, facts, note, panel } from "./parts.js";
import { spectra, waveform } from "./signal.js";
import { store, update } from "./store.js";
import { trendQuestion, trends } from "./trends.js";
import { clock, number, percent, spoken } from "./words.js";

const EVENTS = 10;
const UNFAMILIAR = "The signal is unfamiliar to the model, so its classes mean nothing here.";
const OVERRULED = "This verdict is not the model's, so its classes are not shown.";
const SENSOR_HEALTH = { ok: "Good", function_check: "Starting or learning" };

export function channelQuestions(channel) {
  const signal = !store.paused && { signal: ["signal", { channel }] };
  return { ...signal, trend: trendQuestion(channel), events: ["events", { channel }, 2000] };
}

/** What the charts are drawn from. The latest evidence comes before an alarm's, which may be of another speed. */
function liveSignal({ tags, alarms }) {
  const active = alarms.filter((alarm) => alarm.active);
  return {
    plots: tags.connected && store.answers.signal?.value,
    texts: [tags.evidence, ...active.map(({ message }) => message)],
    label: active.find(({ kind }) => kind === "bearing_fault")?.label,
    time: store.state.time,
  };
}

function signalCharts(channel) {
  const signal = store.paused ?? liveSignal(channel);
  if (!signal.plots) {
    const cause = store.contact === "live" ? "No signal arrives." : "No signal can be shown without the daemon.";
    return panel("Signal", null, channel.tags.connected ? awaited("signal") : note(cause));
  }
  const { paused } = store;
  const onclick = () => update({ paused: paused ? null : signal });
  const pause = h("button", { onclick, "aria-pressed": `${Boolean(paused)}` }, paused ? "Resume" : "Pause");
  const aside = paused ? `as at ${clock(paused.time)}` : undefined;
  return [spectra(signal, h("div.choice", {}, pause), paused && h("b", {}, `Paused at ${clock(paused.time)}`)), waveform(signal.plots, { aside })];
}

function verdict({ tags, labels, probabilities }) {
  if (!tags.valid) return panel("Latest window", null, note("There is no verdict."));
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
      tags.novelty != null && ["Unfamiliarity (limit 1)", number(tags.novelty)],
      tags.departure != null && ["From the baseline (limit 1)", number(tags.departure)],
    ]),
  );
}

function vibration({ tags }) {
  return panel("Vibration", h("span.aside", {}, "the last second"), facts([
    ["RMS", number(tags.rms, tags.unit)],
    ["Peak", number(tags.peak, tags.unit)],
    ["Crest factor", number(tags.crest_factor)],
    ["Kurtosis", number(tags.kurtosis)],
    tags.velocity_rms_mm_s != null && ["Velocity RMS", number(tags.velocity_rms_mm_s, "mm/s")],
    tags.iso_zone && ["ISO 20816 zone", tags.iso_zone],
    tags.rpm != null && ["Shaft speed", number(tags.rpm, "rpm")],
  ]));
}

function linkHealth({ tags, link }) {
  const count = (value) => `${value ?? "–"}`;
  return panel("Sensor and link", null, facts([
    ["Sensor", SENSOR_HEALTH[tags.health] ?? spoken(tags.health)],
    ["Link", { true: "Connected", false: "Down" }[tags.connected] ?? "–"],
    ["Sample rate", number(link.rate_hz, "Hz")],
    link.measured_rate_hz != null && ["Measured rate", number(link.measured_rate_hz, "Hz")],
    ["Lost samples", count(link.lost_samples)],
    ["Dropped samples", count(link.dropped_samples)],
    ["Damaged frames", count(link.damaged_frames)],
    ["Reconnections", count(link.reconnects)],
  ]));
}

export function channelBody(channel) {
  return [
    channel.alarms.length > 0 && h("section.panel", { "data-key": "alarms" }, alarmList(channel.alarms)),
    h(
      "div.columns",
      { "data-key": "columns" },
      h("div.wide", {}, signalCharts(channel), trends()),
      h("div.narrow", {}, verdict(channel), vibration(channel), linkHealth(channel)),
    ),
    panel("Latest events", null, eventList(EVENTS, false)),
  ];
}

export const channelView = {
  questions: channelQuestions,

  draw(name) {
    const channel = channels().find((each) => each.name === name);
    return channel ? channelBody(channel) : note("There is no channel of that name.");
  },
};
