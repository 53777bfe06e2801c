// Keeps the state in step with the gateway, and says when it is not.

import { set, state } from "./state.js";

const SILENCE_MS = 2500;
const RETRY_MS = 2000;
const MAX_EVENTS = 200;

export async function get(path) {
  const response = await fetch(`api/v1${path}`, { signal: AbortSignal.timeout(15000) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

/** `heard` is called with each status, and with null when there is none. */
export function follow(heard) {
  // A browser gives all its tabs six connections to one server, so a hidden tab does without.
  if (document.hidden) return document.addEventListener("visibilitychange", () => follow(heard), { once: true });
  const stream = new EventSource("api/v1/stream");
  let timer = setTimeout(lose, 4 * SILENCE_MS);
  let leastDelayMs = Infinity;

  function lose() {
    clearTimeout(timer);
    stream.close();
    set({ stale: document.hidden ? "Catching up." : "The gateway cannot be reached." });
    heard(null);
    setTimeout(follow, document.hidden ? 0 : RETRY_MS, heard);
  }

  function alive() {
    clearTimeout(timer);
    timer = setTimeout(lose, SILENCE_MS);
  }

  stream.onerror = lose;
  stream.onopen = () => get("").then(({ demo }) => set({ demo }), () => {});
  stream.addEventListener("stale", () => {
    alive();
    set({ stale: "The master does not answer." });
    heard(null);
  });
  stream.addEventListener("status", (message) => {
    const status = JSON.parse(message.data);
    // On a slow link, statuses keep coming but ever later. The two clocks need not agree for that to show.
    const delayMs = Date.now() - status.unix_s * 1000;
    leastDelayMs = Math.min(leastDelayMs, delayMs);
    if (document.hidden || delayMs - leastDelayMs > SILENCE_MS) return lose();
    alive();
    set({ status, stale: null, heardMs: Date.now() });
    heard(status);
    fetchEvents(status.last_event_id);
    fetchFaultLabels();
    fetchHealth(status.health);
  });
}

let labelsDueMs = 0;

async function fetchFaultLabels() {
  if (state.faultLabels || Date.now() < labelsDueMs) return;
  labelsDueMs = Date.now() + RETRY_MS;
  const { faults } = await get("/fault-table").catch(() => ({}));
  if (faults) set({ faultLabels: Object.fromEntries(faults.map(({ name, label }) => [name, label])) });
}

let healthDueMs = 0;

async function fetchHealth({ reviews, verdict }) {
  if (verdict == null || (reviews === state.health?.reviews && verdict === state.health.verdict) || Date.now() < healthDueMs) return;
  healthDueMs = Date.now() + RETRY_MS;
  const health = await get("/health").catch(() => null);
  if (health) set({ health: { ...health, fetchedMs: Date.now() } });
}

let fetching = false;

async function fetchEvents(lastId) {
  const newest = state.events.at(-1)?.id ?? 0;
  if (fetching || newest === lastId) return;
  fetching = true;
  const kept = lastId < newest ? [] : state.events; // the master's log has begun anew
  try {
    const { events } = await get(`/events?after=${kept.length && newest}&limit=${MAX_EVENTS}`);
    set({ events: [...kept, ...events].slice(-MAX_EVENTS) });
  } catch {
    // The next status tries again.
  }
  fetching = false;
}
