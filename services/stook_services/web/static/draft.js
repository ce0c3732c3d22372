// The analysis that is being prepared: its files, its plan, and its latest check.

import { Refusal, post } from "./api.js";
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

export function draftFrom(submission, previousId) {
  newDraft({
    name: submission.name,
    files: [...submission.plots, ...submission.files],
    planText: submission.plan_text,
    previousId,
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
