// The draft's plan as text: shown, edited, downloaded and uploaded.

import { Refusal } from "./api.js";
import { onClick, saveText } from "./dom.js";
import { changeDraft, draft, editPlan, inputsFor } from "./draft.js";
import { runCommand } from "./words.js";

const MAX_PLAN_BYTES = 2 ** 20;

export async function readPlan(file) {
  if (file.size > MAX_PLAN_BYTES) throw new Refusal(`${file.name} is too large to be a plan.`);
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Refusal(`${file.name} is not text in UTF-8. Save the plan as UTF-8.`);
  }
}

// What is typed is the plan at once, so that a run never uses another than the one shown.
// Return a function that shows a plan.
export function planEditor({ part }, { onTyped, onApplied }) {
  const text = part("plan-text");

  function takeText() {
    changeDraft({ planText: text.value });
    onTyped();
  }

  async function apply() {
    await editPlan();
    await onApplied();
  }

  text.value = draft.planText;
  text.oninput = takeText;
  onClick(part("apply-plan"), apply);
  onClick(part("download-plan"), async () => saveText("plan.toml", (await editPlan()).text));
  part("upload-plan").onchange = async ({ target }) => {
    const [file] = target.files;
    target.value = "";
    text.value = await readPlan(file);
    takeText();
    await apply();
  };
  return (plan) => {
    text.value = draft.planText;
    part("command").textContent = runCommand(inputsFor(plan).plots);
  };
}
