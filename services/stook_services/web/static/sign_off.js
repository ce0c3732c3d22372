// The warnings of an analysis, the decisions taken on them, and the run that follows.
// A decision is { words, edit }: what the user reads, and what it does to the plan.

import { get, post, submit } from "./api.js";
import { decisionDialog, decisionsIn } from "./decisions.js";
import { button, element, onClick, onSubmit, option } from "./dom.js";
import { forget, recall, remember } from "./memory.js";
import { counted } from "./words.js";

const MOST_WARNINGS = 200;

const item = (words, ...buttons) => element("li", {}, element("span", {}, words), ...buttons);

function countWords({ rows, total }) {
  if (!total) return "There are no warnings.";
  const cut = rows.length < total ? ` These are the first ${rows.length}; notes.csv has all.` : "";
  return `${counted(total, "warning")}, the gravest first. Each is a reason to look, and no proof.${cut}`;
}

// "Wheat" is followed by "Wheat (2)", and that by "Wheat (3)".
function nextName(name) {
  const [, stem, number] = name.match(/^(.*?)(?: \((\d{1,3})\))?$/s);
  return name ? `${stem.slice(0, 190)} (${Number(number ?? 1) + 1})` : "";
}

export async function showSignOff(screen, analysis, submission) {
  const { part } = screen;
  const path = ["analyses", analysis.id];
  const memoryKey = `decisions:${analysis.id}`;
  const mayDecide = !screen.session.read_only;
  let pending = recall(memoryKey, []);

  function setPending(decisions) {
    pending = decisions;
    if (pending.length) remember(memoryKey, pending);
    else forget(memoryKey);
    const line = (decision) => {
      const undo = () => setPending(pending.filter((other) => other !== decision));
      return item(decision.words, button("Undo", decision.words, undo));
    };
    part("pending").replaceChildren(...pending.map(line));
    part("rerun").hidden = !pending.length || !mayDecide;
  }

  function decide(decision) {
    setPending([...pending.filter((other) => other.words !== decision.words), decision]);
    part("run-again").focus();
  }

  const [warnings, manifest, plan] = await Promise.all([
    get([...path, "warnings"], { limit: MOST_WARNINGS }),
    get([...path, "files", "manifest.json"]),
    post(["plans"], { text: submission.plan_text }),
  ]);
  const { traits } = manifest.plan;
  const dialog = decisionDialog(part, analysis.id, traits, decide);

  function warningItem(warning) {
    const words = warning.trait ? `${warning.trait}: ${warning.message}` : warning.message;
    const isRejected = plan.keys.stage1?.trials?.[warning.trial]?.exclude;
    if (!warning.trial || isRejected || !mayDecide) return item(words);
    return item(
      words,
      button("Reject the trial", warning.trial, () => dialog.reject(warning.trial)),
      button("Set a plot aside", warning.trial, () => dialog.setAside(warning)),
    );
  }

  function inForceItem({ words, undoing }) {
    const takeBack = () => decide({ words: `Take back: ${words}`, edit: undoing });
    return item(words, mayDecide ? button("Take back", words, takeBack) : null);
  }

  part("to-sign-off").textContent = `Sign off (${counted(warnings.total, "warning")})`;
  part("to-sign-off").hidden = false;
  onClick(part("to-sign-off"), () => {
    part("sign-off").scrollIntoView();
    part("sign-off-heading").focus();
  });
  part("warning-count").textContent = countWords(warnings);
  part("warnings").replaceChildren(...warnings.rows.map(warningItem));
  const inForce = decisionsIn(plan.keys);
  part("in-force").replaceChildren(...inForce.map(inForceItem));
  part("in-force-part").hidden = !inForce.length;
  part("rerun-name").value = nextName(analysis.name);
  setPending(pending);
  onSubmit(part("rerun"), async () => {
    const edits = pending.map((decision) => decision.edit);
    const { text } = await post(["plans"], { text: submission.plan_text, edits });
    const name = part("rerun-name").value.trim();
    const next = await submit({ ...submission, plan_text: text, name, previous_id: analysis.id });
    forget(memoryKey);
    location.hash = `#/analysis/${next.id}`;
  });

  const trials = await get([...path, "tables", "trials"], { trait: traits[0] });
  const names = new Set(trials.rows.map((row) => row.trial));
  part("any-trial").replaceChildren(...[...names].map((name) => option(name)));
  onClick(part("reject-any"), () => dialog.reject(part("any-trial").value));
  onClick(part("set-aside-any"), () => dialog.setAside({ trial: part("any-trial").value }));
}
