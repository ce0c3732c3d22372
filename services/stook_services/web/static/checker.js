// Having a worker check the draft. A check of the same files and plan is used again.

import { Refusal, get, post } from "./api.js";
import { changeDraft, draft, editPlan, inputsFor } from "./draft.js";
import { watch } from "./watch.js";

function waitingWords(check) {
  if (check === null) return "The server does not answer. Trying again…";
  return check.delay ? `Waiting. ${check.delay}` : "Reading the files…";
}

async function findingsOf(id, signal, say) {
  const check = await watch(id, signal, (latest) => say(waitingWords(latest)));
  if (check.state !== "succeeded") {
    throw new Refusal(check.failure?.message ?? "The check was cancelled.");
  }
  return get(["checks", id]);
}

// Return the plan, and what a worker finds in the files with it. `say` gets the progress in words.
async function checkDraft(signal, say) {
  say("Reading the files…");
  const plan = await editPlan();
  const inputs = inputsFor(plan);
  const content = JSON.stringify(inputs);
  let findings = null;
  if (draft.check?.content === content) {
    // It may have failed or expired, and then a new one is made.
    findings = await findingsOf(draft.check.id, signal, say).catch(() => null);
  }
  signal.throwIfAborted();
  if (findings === null) {
    const { id } = await post(["checks"], inputs);
    changeDraft({ check: { id, content } });
    findings = await findingsOf(id, signal, say);
  }
  signal.throwIfAborted();
  return { plan, findings };
}

// Return a function that checks the draft, and gives up its own earlier check if that still runs.
export function checker(screen, show) {
  const status = screen.part("status");
  let running = new AbortController();
  return async () => {
    running.abort();
    running = new AbortController();
    const signal = AbortSignal.any([screen.signal, running.signal]);
    status.classList.remove("failed");
    try {
      show(await checkDraft(signal, (words) => (status.textContent = words)));
    } catch (error) {
      if (!(error instanceof Refusal) || error.status === 401) throw error;
      status.textContent = error.message;
      status.classList.add("failed");
    }
  };
}
