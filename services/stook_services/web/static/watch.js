// Following an analysis or a check to its end, through any outage.

import { Refusal, address, respond } from "./api.js";

// The server repeats a watched analysis every 30 seconds.
const SILENCE_MS = 45_000;
const RETRY_MS = 1_000;
const BAD_GATEWAY = 502;

export const hasEnded = (analysis) => !["queued", "running"].includes(analysis.state);

// Yield what one connection brings. Only a refusal that a new try would meet again is thrown.
async function* updates(id, signal) {
  const connection = new AbortController();
  const either = AbortSignal.any([signal, connection.signal]);
  const hangUp = () => connection.abort();
  let timer = setTimeout(hangUp, SILENCE_MS);
  // A browser has six connections to a server for all its tabs, so a hidden one gives its up.
  document.addEventListener("visibilitychange", hangUp, { signal: either });
  try {
    const response = await respond(address(["analyses", id, "watch"]), { signal: either });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      clearTimeout(timer);
      timer = setTimeout(hangUp, SILENCE_MS);
      const lines = (rest + piece.value).split("\n");
      rest = lines.pop();
      for (const line of lines) yield JSON.parse(line);
    }
  } catch (error) {
    if (error instanceof Refusal && error.status < BAD_GATEWAY) throw error;
  } finally {
    clearTimeout(timer);
    hangUp();
  }
}

function untilVisible() {
  return new Promise((resolve) => {
    if (document.hidden) document.addEventListener("visibilitychange", resolve, { once: true });
    else resolve();
  });
}

// Return the analysis once it has ended.
// `show` gets each state, and null while the server does not answer.
export async function watch(id, signal, show) {
  while (true) {
    await untilVisible();
    let latest = null;
    for await (latest of updates(id, signal)) show(latest);
    signal.throwIfAborted();
    if (latest !== null && hasEnded(latest)) return latest;
    if (document.hidden) continue;
    show(null);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
