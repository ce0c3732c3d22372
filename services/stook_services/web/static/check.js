// Step 2: what the check found, and the question that it may have.

import { checker } from "./checker.js";
import { columnsForm } from "./columns.js";
import { element, onClick, onSubmit, paragraph, table } from "./dom.js";
import { editPlan } from "./draft.js";
import { planEditor } from "./plan_editor.js";
import { counted, figure, whole } from "./words.js";

const count = (heading, key) => ({ heading, cell: (row) => whole(row[key]), isNumber: true });
const TRAIT_COLUMNS = [
  { heading: "Trait", cell: (trait) => trait.name },
  count("Values", "values"),
  count("Missing", "missing"),
  { heading: "Lowest", cell: (trait) => figure(trait.lowest), isNumber: true },
  { heading: "Highest", cell: (trait) => figure(trait.highest), isNumber: true },
];
const TRIAL_COLUMNS = [
  { heading: "Trial", cell: ({ name, levels }) => (levels ? `${name} (${levels})` : name) },
  count("Plots", "plots"),
  count("Varieties", "genotypes"),
  { heading: "Replicates", cell: (trial) => String(trial.replicates || ""), isNumber: true },
  { heading: "Design", cell: (trial) => trial.design },
  { heading: "Field positions", cell: (trial) => (trial.has_positions ? "yes" : "no") },
];

function remarkParagraphs(remarks, kind) {
  const paragraphs = remarks.flatMap(({ messages, count }) => {
    const rest = count - messages.length;
    const texts = rest ? [...messages, `And ${whole(rest)} more of this kind.`] : messages;
    return texts.map((text) => paragraph(text, kind));
  });
  return paragraphs.length ? paragraphs : [paragraph("Nothing.")];
}

function showContents(part, contents) {
  part("warnings-card").hidden = contents === null;
  part("contents").hidden = contents === null;
  if (contents === null) return;
  const warnings = contents.remarks.filter((remarks) => remarks.is_warning);
  const notes = contents.remarks.filter((remarks) => !remarks.is_warning);
  part("warnings").replaceChildren(...remarkParagraphs(warnings, "box warning"));
  part("notes").replaceChildren(...remarkParagraphs(notes, ""));
  part("traits").replaceChildren(table("", TRAIT_COLUMNS, contents.traits));
  const isCut = contents.trials.length < contents.trial_count;
  const caption = isCut ? `The first ${contents.trials.length} trials` : "";
  part("trials").replaceChildren(table(caption, TRIAL_COLUMNS, contents.trials));
  part("text").textContent = contents.text;
}

function questionForm({ question, message }, onAnswer) {
  const choice = ({ label }, number) => {
    const radio = element("input", {
      type: "radio",
      name: "answer",
      value: number,
      required: true,
    });
    return element("label", { class: "option" }, radio, ` ${label}`);
  };
  const legend = element("legend", {}, question.text);
  const form = element(
    "form",
    { class: "card" },
    element("fieldset", { class: "plain" }, legend, ...question.answers.map(choice)),
    element("div", { class: "row" }, element("button", { class: "primary" }, "Answer")),
    element("details", {}, element("summary", {}, "Why Stook asks"), paragraph(message, "hint")),
  );
  onSubmit(form, () => onAnswer(question.answers[new FormData(form).get("answer")].edits));
  return form;
}

function refusalBlock(refusal, onAnswer) {
  if (refusal === null) return "";
  return refusal.question
    ? questionForm(refusal, onAnswer)
    : paragraph(refusal.message, "box error");
}

function summary({ contents, refusal }) {
  if (refusal?.question) return "Stook has a question, since it will not guess.";
  if (refusal) return "This cannot be analysed as it is.";
  const sizes = [
    counted(contents.plots, "plot"),
    counted(contents.trial_count, "trial"),
    counted(contents.genotypes.length, "variety", "varieties"),
    counted(contents.traits.length, "trait"),
  ];
  return `${sizes.join(", ")}.`;
}

export async function showCheck(screen) {
  const { part } = screen;
  const check = checker(screen, show);
  const showPlan = planEditor(screen, { onTyped: () => {}, onApplied: () => checkAfter([]) });
  let corrections = () => [];

  async function checkAfter(edits) {
    await editPlan(edits);
    part("findings").hidden = true;
    part("next").hidden = true;
    screen.root.querySelector("h1").focus();
    await check();
  }

  function show({ plan, findings }) {
    showPlan(plan);
    part("status").textContent = summary(findings);
    part("refusal").replaceChildren(refusalBlock(findings.refusal, checkAfter));
    corrections = columnsForm(part, findings, plan.keys);
    showContents(part, findings.contents);
    showButtons();
    part("findings").hidden = false;
    part("next").hidden = findings.refusal !== null;
  }

  // A correction that has been chosen is never passed over on the way to the next step.
  function showButtons() {
    const isCorrected = corrections().length > 0;
    part("correct").hidden = !isCorrected;
    part("next").textContent = isCorrected ? "Check again, corrected" : "Go on to the choices";
  }

  part("columns-form").oninput = showButtons;
  onSubmit(part("columns-form"), () => checkAfter(corrections()));
  onClick(part("next"), async () => {
    if (corrections().length) await checkAfter(corrections());
    else location.hash = "#/choices";
  });
  await check();
}
