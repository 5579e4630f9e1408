// Requests to the daemon.

import { recall, update } from "./store.js";

const TIMEOUT_MS = 10000;
const MESSAGE_MS = 8000;

async function request(route, query, options = {}) {
  const token = recall("token");
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, {
    ...options,
    headers: { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response;
  throw Object.assign(new Error((await response.text()).trim()), { status: response.status });
}

export async function ask(route, query = {}) {
  return (await request(route, query)).json();
}

let messageTimer;

function tell(text, failed = false) {
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => update({ message: null }), MESSAGE_MS);
  update({ message: { text, failed } });
}

function tellFailure(error) {
  tell(error.status ? `Not done: ${error.message}.` : "The daemon does not answer, so this may not be done.", true);
}

/** Sends the orders one by one, and says how that went. */
export async function act(route, orders, done) {
  try {
    for (const order of orders) {
      const headers = { "Content-Type": "application/json" };
      await request(route, {}, { method: "POST", headers, body: JSON.stringify(order) });
    }
    tell(done);
  } catch (error) {
    tellFailure(error);
  }
  dispatchEvent(new Event("refresh"));
}

/** A plain link could not carry the token. */
export async function download(route, query, name) {
  try {
    const href = URL.createObjectURL(await (await request(route, query)).blob());
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS);
  } catch (error) {
    tellFailure(error);
  }
}
