// Chooses the view by the address, and draws the page whenever the store changes.

import { awaitsAcknowledging } from "./alarm-list.js";
import { banner, headline } from "./banner.js";
import { chartsMisfit } from "./chart.js";
import { keepFresh } from "./contact.js";
import { h, patch } from "./dom.js";
import { isAlarm, note, panel } from "./parts.js";
import { recall, remember, store, type, update } from "./store.js";
import { alarmsView, allAlarms } from "./view-alarms.js";
import { channelView } from "./view-channel.js";
import { overview } from "./view-overview.js";
import { recordingView } from "./view-recording.js";
import { clock } from "./words.js";

const VIEWS = new Map([["alarms", alarmsView], ["channel", channelView], ["recording", recordingView]]);

function place() {
  const [, view, name = ""] = location.hash.split("/");
  try {
    return { view: VIEWS.get(view) ?? overview, name: decodeURIComponent(name) };
  } catch {
    return { view: overview, name: "" };
  }
}

function topBar(view) {
  const alarms = store.state ? allAlarms() : [];
  const waiting = alarms.filter(awaitsAcknowledging).length;
  const level = alarms.map((alarm) => alarm.level).find(isAlarm) ?? "returned";
  const tab = (href, current, ...name) => h("a", { href, "aria-current": current && "page" }, name);
  return h(
    "nav",
    {},
    h("span.brand", {}, h("img", { src: "icon.svg", alt: "" }), "ccqnet"),
    tab("#/", view === overview, "Overview"),
    tab("#/alarms", view === alarmsView, "Alarms", alarms.length > 0 && h(
      "span.count",
      { "data-level": level },
      waiting ? `${waiting} new` : `${alarms.length}`,
    )),
    // A clock that has stopped gives away a browser that has frozen.
    store.contact === "live"
      ? h("span.clock", {}, h("span", {}, `${store.state.host} · `), `live ${clock(store.state.time)}`)
      : h("span.clock", {}, "not live"),
  );
}

function tokenForm() {
  const onsubmit = (event) => {
    event.preventDefault();
    remember("token", event.target.elements.token.value.trim());
    dispatchEvent(new Event("refresh"));
  };
  const oninput = ({ target }) => type({ token: target.value });
  const attributes = { name: "token", type: "password", required: true, pattern: "\\s*[!-~]+\\s*", oninput };
  return panel(
    "This page needs its token",
    null,
    h(
      "form.buttons",
      { onsubmit },
      h("label", {}, "Token", h("input", { ...attributes, value: store.form.token ?? "" })),
      h("button.main", {}, "Open"),
    ),
    note(recall("token") ? "That token is not accepted." : "It is what token_env or token_file gives in the config."),
  );
}

function page() {
  const { view, name } = place();
  const locked = store.contact === "locked";
  const line = locked ? { level: "blind", title: "Locked" } : headline(view === channelView && name);
  document.title = [line.name, line.title, "ccqnet"].filter(Boolean).join(" · ");
  const { message } = store;
  return h(
    "div",
    { id: "page", "data-contact": store.contact },
    topBar(view),
    banner(line),
    h("main", { "data-key": locked || location.hash }, locked ? tokenForm() : store.state && view.draw(name)),
    h("div.message", { role: "status", "data-failed": Boolean(message?.failed) }, message?.text),
  );
}

function draw() {
  const root = document.getElementById("page");
  try {
    patch(root, page());
    if (chartsMisfit()) patch(root, page());
  } catch (error) {
    // What was last drawn must not stay, and pass for the present.
    root.replaceChildren(banner({ level: "blind", title: "This page has failed", text: "Reload it." }));
    throw error;
  }
}

addEventListener("update", draw);
addEventListener("resize", draw);
addEventListener("hashchange", () => {
  update({ answers: {}, form: {}, ranges: {}, zooms: {}, pointer: null, cursor: null, paused: null, axis: null });
  scrollTo(0, 0);
  dispatchEvent(new Event("refresh"));
});
draw();
keepFresh(() => place().view.questions(place().name), () => place().name);
