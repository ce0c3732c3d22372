// Step 3: the usual choices as controls. Each edits the plan, and is then set from the plan.

import { Refusal, submit } from "./api.js";
import { checker } from "./checker.js";
import { button, element, onSubmit, option, table } from "./dom.js";
import { changeDraft, draft, edit, editPlan, inputsFor, newDraft } from "./draft.js";
import { planEditor } from "./plan_editor.js";
import { listing } from "./words.js";

const BETTER = { high: "Higher is better", low: "Lower is better", neither: "Neither" };

const checkbox = (value) => element("input", { type: "checkbox", value });
const labelled = (box) => element("label", { class: "option" }, box, ` ${box.value}`);

function ticked(boxes, noun) {
  const values = boxes.filter((box) => box.checked).map((box) => box.value);
  if (!values.length) throw new Refusal(`Keep at least one ${noun}.`);
  return values;
}

// Each of these draws a group of controls, and returns what sets them from a plan's keys.
// `change` takes a function that gives the edits.

function traitControls({ part, contents, checkedKeys, change }) {
  const rows = contents.possible_traits.map(({ name, key }) => {
    const directions = Object.entries(BETTER).map(([value, label]) => option(value, label));
    const better = element(
      "select",
      { "aria-label": `Which way ${name} is better` },
      ...directions,
    );
    better.onchange = () => change(() => [edit("set", ["trait", key, "better"], better.value)]);
    return { name, key, box: checkbox(name), better };
  });
  const boxes = rows.map((row) => row.box);
  for (const box of boxes) {
    box.onchange = () => change(() => [edit("set", ["traits"], ticked(boxes, "trait"))]);
  }
  const columns = [
    { heading: "Analyse", cell: (row) => labelled(row.box) },
    { heading: "Ranking", cell: (row) => row.better },
  ];
  part("traits").replaceChildren(table("", columns, rows));
  return (keys) => {
    // The plan that was checked may call a trait by another spelling than the check does.
    const isAsChecked = JSON.stringify(keys.traits) === JSON.stringify(checkedKeys.traits);
    const traits = isAsChecked ? contents.traits.map(({ name }) => name) : keys.traits;
    for (const { name, key, box, better } of rows) {
      box.checked = traits.includes(name);
      better.value = keys.trait?.[key]?.better ?? "high";
      better.hidden = !box.checked;
    }
  };
}

function controlControls({ part, contents, change }) {
  let controls = [];
  const choose = (names) => {
    controls = [...new Set(names)];
    return change(() => [edit("set", ["controls"], controls)]);
  };
  const chip = (name) => {
    const removing = button("Remove", name, () => {
      part("genotypes").focus();
      return choose(controls.filter((other) => other !== name));
    });
    removing.textContent = `${name} ✕`;
    return element("li", {}, removing);
  };
  part("genotypes").replaceChildren();
  for (const name of contents.genotypes) part("genotypes").append(option(name));
  part("add-control").onclick = () => choose([...controls, part("genotypes").value]);
  return (keys) => {
    controls = keys.controls ?? contents.controls;
    const chips = controls.length ? controls.map(chip) : [element("li", {}, "None")];
    part("controls").replaceChildren(...chips);
  };
}

function yearControls({ part, contents, change }) {
  const { years } = contents;
  const boxes = years.map(checkbox);
  function edits() {
    const chosen = ticked(boxes, "year");
    // With all of them, the plan names none, and so takes in next season's too.
    const action = chosen.length < years.length ? "set" : "unset";
    return [edit("unset", ["last_years"]), edit(action, ["years"], chosen)];
  }
  for (const box of boxes) box.onchange = () => change(edits);
  part("years").replaceChildren(...boxes.map(labelled));
  part("years-card").hidden = !years.length;
  return (keys) => {
    const chosen = keys.years ?? years.slice(-(keys.last_years ?? years.length));
    for (const box of boxes) box.checked = chosen.includes(box.value);
    const leftOut = years.filter((year) => !chosen.includes(year));
    part("years-hint").textContent = leftOut.length ? `Left out: ${listing(leftOut, 30)}.` : "";
  };
}

function spatialControls({ part, contents, change }) {
  const radios = [...part("spatial").querySelectorAll("input")];
  for (const radio of radios) {
    radio.onchange = () => change(() => [edit("set", ["stage1", "select"], radio.value)]);
  }
  part("no-positions").hidden = contents.trials.some((trial) => trial.has_positions);
  return (keys) => {
    for (const radio of radios) radio.checked = radio.value === (keys.stage1?.select ?? "none");
  };
}

export async function showChoices(screen) {
  const { part } = screen;
  const check = checker(screen, show);
  const showPlan = planEditor(screen, { onTyped, onApplied: check });
  let setters = [];
  let latest = null;
  let changesUnderWay = 0;

  function onTyped() {
    part("choices").disabled = true;
    part("status").textContent = "Apply the plan's text to see it in the choices.";
  }

  function setControls() {
    showPlan(latest);
    for (const set of setters) set(latest.keys);
  }

  async function change(edits) {
    changesUnderWay += 1;
    try {
      latest = await editPlan(edits());
    } finally {
      changesUnderWay -= 1;
      if (changesUnderWay === 0) setControls();
    }
  }

  function show({ plan, findings }) {
    if (findings.refusal !== null) {
      location.replace("#/check");
      return;
    }
    const groups = [traitControls, controlControls, yearControls, spatialControls];
    const setting = { part, contents: findings.contents, checkedKeys: plan.keys, change };
    setters = groups.map((draw) => draw(setting));
    latest = plan;
    setControls();
    const names = inputsFor(plan).plots.map((file) => file.name);
    part("status").textContent = `From ${listing(names)}.`;
    part("choices").disabled = false;
  }

  part("name").value = draft.name;
  part("name").oninput = () => changeDraft({ name: part("name").value });
  onSubmit(part("run"), async () => {
    const inputs = inputsFor(await editPlan());
    const name = draft.name.trim();
    const analysis = await submit({ ...inputs, name, previous_id: draft.previousId });
    newDraft();
    location.hash = `#/analysis/${analysis.id}`;
  });
  await check();
}
