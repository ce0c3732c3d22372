// Step 1: the files of the draft.

import { Refusal, post } from "./api.js";
import { button, element, onClick } from "./dom.js";
import { changeDraft, draft, edit, editPlan, newDraft } from "./draft.js";
import { readPlan } from "./plan_editor.js";
import { uploader } from "./uploads.js";
import { baseName, counted } from "./words.js";

// A plot is set aside by its line, which in another file may hold another plot.
async function forgetPlotsOf(file) {
  const { keys } = await editPlan();
  const name = baseName(file.name);
  // A workbook's sheet is called "FILE [SHEET]".
  const isOfFile = (plot) => !plot.file || `${baseName(plot.file)} [`.startsWith(`${name} [`);
  const plots = (keys.set_aside ?? []).filter(isOfFile);
  if (!plots.length) return "";
  await editPlan(plots.map((plot) => edit("remove", ["set_aside"], plot)));
  return (
    `The plan no longer sets aside ${counted(plots.length, "plot")} of ${name}, ` +
    "since lines can move between files. Look at the warnings again after the run."
  );
}

export function showFiles(screen) {
  const { part } = screen;
  const uploads = uploader(screen, add);

  function tell(words) {
    if (words) part("notice").append(element("span", {}, `${words} `));
  }

  function draw() {
    const item = (file) =>
      element(
        "li",
        {},
        element("span", {}, file.name),
        button("Remove", file.name, () => remove(file)),
      );
    part("files").replaceChildren(...draft.files.map(item));
    part("origin").hidden = !draft.previousId;
    part("example").hidden = draft.files.length > 0;
  }

  async function remove(file) {
    tell(await forgetPlotsOf(file));
    changeDraft({ files: draft.files.filter((other) => other !== file) });
    draw();
  }

  async function add(file) {
    // A terminal sends names with their folders. Of several alike, none is known to be meant.
    const alike = draft.files.filter((other) => baseName(other.name) === file.name);
    const namesake = alike.length === 1 ? alike[0] : alike.find(({ name }) => name === file.name);
    // An upload's id starts with the hash of its content.
    const hashOf = (upload) => upload.file_id.split("-")[0];
    if (namesake && hashOf(namesake) !== hashOf(file)) {
      tell(`${file.name} replaces the earlier file of that name. To have both, rename one.`);
      tell(await forgetPlotsOf(namesake));
    }
    changeDraft({ files: [...draft.files.filter((other) => other !== namesake), file] });
    draw();
  }

  async function take(files) {
    part("notice").replaceChildren();
    const isPlan = (file) => file.name.toLowerCase().endsWith(".toml");
    files.filter((file) => !isPlan(file)).forEach(uploads.send);
    for (const file of files.filter(isPlan)) {
      const plan = await post(["plans"], { text: await readPlan(file) });
      changeDraft({ planText: plan.text });
      tell(`${file.name} is taken as the plan.`);
    }
  }

  part("choose").onchange = ({ target }) => {
    const files = [...target.files];
    target.value = "";
    return take(files);
  };
  screen.root.ondragover = () => part("drop").classList.add("over");
  screen.root.ondragleave = () => part("drop").classList.remove("over");
  screen.root.ondrop = (event) => {
    part("drop").classList.remove("over");
    return take([...event.dataTransfer.files]);
  };
  onClick(part("example"), async () => {
    const example = await post(["example"]);
    newDraft({ name: "The example", files: example.plots, planText: example.plan_text });
    location.hash = "#/check";
  });
  onClick(part("next"), () => {
    uploads.requireSettled();
    if (!draft.files.length) throw new Refusal("Add a file first, or take the example.");
    location.hash = "#/check";
  });
  draw();
}
