// The analysis that is being prepared: its files, its plan, and its latest check.

import { Refusal, get, post, watch } from "./api.js";
import { recall, remember } from "./memory.js";
import { baseName } from "./words.js";

const EMPTY = { name: "", files: [], planText: "", previousId: "", check: null };

export const draft = { ...EMPTY };

export function loadDraft() {
  Object.assign(draft, recall("draft", EMPTY));
}

export function changeDraft(changes) {
  remember("draft", Object.assign(draft, changes));
}

export function newDraft(start = {}) {
  changeDraft({ ...EMPTY, ...start });
}

export function draftFrom(id, submission) {
  newDraft({
    name: submission.name,
    files: [...submission.plots, ...submission.files],
    planText: submission.plan_text,
    previousId: id,
  });
}

export const edit = (action, path, value = null) => ({ action, path, value });

let lastEditing = Promise.resolve();

// Return the plan after these edits. Each call waits for those before it, so that none is lost.
export function editPlan(edits = []) {
  const editing = lastEditing.then(async () => {
    const plan = await post(["plans"], { text: draft.planText, edits });
    if (edits.length) changeDraft({ planText: plan.text });
    return plan;
  });
  lastEditing = editing.catch(() => {});
  return editing;
}

// The files that the plan names, such as markers, go with the plan. All the others are plots.
export function inputsFor(plan) {
  const named = new Set(plan.files.map(baseName));
  const files = [];
  for (const name of plan.files) {
    const file =
      draft.files.find((each) => each.name === name) ??
      draft.files.find((each) => baseName(each.name) === baseName(name));
    if (!file)
      throw new Refusal(`The plan needs the file “${baseName(name)}”. Add it to the files.`);
    files.push({ name, file_id: file.file_id });
  }
  const plots = draft.files.filter((file) => !named.has(baseName(file.name)));
  return { plots, files, plan_text: plan.text };
}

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
export async function checkDraft(signal, say) {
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
