// Rejecting a trial and setting a plot aside: the dialog that asks, and the plan's keys for each.

import { get } from "./api.js";
import { onSubmit, option } from "./dom.js";
import { edit } from "./draft.js";
import { figure } from "./words.js";

const trialPath = (trial) => ["stage1", "trials", trial];
const rejectionWords = (trial, reason) => `Trial ${trial} is rejected: ${reason}`;

function setAsideWords({ genotype, trial, line, trait, reason }) {
  const scope = trait ?? "every trait";
  return `The plot of ${genotype} in trial ${trial}, line ${line}, is set aside for ${scope}: ${reason}`;
}

// Return what a plan leaves out, each with the edit that takes it back.
export function decisionsIn(keys) {
  const decisions = [];
  for (const [trial, options] of Object.entries(keys.stage1?.trials ?? {})) {
    if (!options.exclude) continue;
    const hasOtherKeys = Object.keys(options).length > 1;
    const path = hasOtherKeys ? [...trialPath(trial), "exclude"] : trialPath(trial);
    decisions.push({ words: rejectionWords(trial, options.exclude), undoing: edit("unset", path) });
  }
  for (const plot of keys.set_aside ?? []) {
    decisions.push({ words: setAsideWords(plot), undoing: edit("remove", ["set_aside"], plot) });
  }
  return decisions;
}

function plotWords(plot) {
  const facts = [`line ${plot.line} of ${plot.file}`];
  if (plot.rep !== null) facts.push(`replicate ${plot.rep}`);
  if (plot.treatment) facts.push(`treatment ${plot.treatment}`);
  if (plot.left_out) facts.push(`left out already (${plot.left_out})`);
  else if (plot.studentised !== null) facts.push(`residual ${plot.studentised.toFixed(1)} SD`);
  return `${plot.genotype}: ${figure(plot.value) || "no value"} · ${facts.join(" · ")}`;
}

// The plot on the warning's line comes first, then its variety's others, then the largest residuals.
function byDoubt(plots, line) {
  const named = new Set(plots.filter((plot) => plot.line === line).map((plot) => plot.genotype));
  const nearness = (plot) => Number(plot.line === line) + Number(named.has(plot.genotype));
  const size = (plot) => Math.abs(plot.studentised ?? 0);
  return plots.toSorted((one, other) => nearness(other) - nearness(one) || size(other) - size(one));
}

// `decide` gets each decision that is confirmed.
export function decisionDialog(part, analysisId, traits, decide) {
  const dialog = part("decide");

  function ask({ title, hint, isAboutPlot, decisionFor }) {
    part("decide-title").textContent = title;
    part("decide-hint").textContent = hint;
    part("plot-choice").hidden = !isAboutPlot;
    part("plot-choice").disabled = !isAboutPlot;
    part("reason").value = "";
    onSubmit(part("decide-form"), () => {
      dialog.close();
      decide(decisionFor(part("reason").value.trim()));
    });
    dialog.showModal();
  }

  function reject(trial) {
    ask({
      title: `Reject trial ${trial}`,
      hint: "It will be left out of every trait. Your file is not changed.",
      isAboutPlot: false,
      decisionFor: (reason) => ({
        words: rejectionWords(trial, reason),
        edit: edit("set", [...trialPath(trial), "exclude"], reason),
      }),
    });
  }

  async function setAside({ trial, trait, line, message }) {
    let plots = [];

    async function loadPlots() {
      const chosen = part("plot-trait").value;
      part("plot").replaceChildren();
      const { rows } = await get(["analyses", analysisId, "tables", "plots"], {
        trait: chosen,
        trial,
      });
      if (chosen !== part("plot-trait").value) return;
      plots = byDoubt(
        rows.filter((plot) => plot.genotype !== null),
        line,
      );
      part("plot").replaceChildren(...plots.map((plot, number) => option(number, plotWords(plot))));
    }

    function decisionFor(reason) {
      const plot = plots[part("plot").value];
      const entry = { trial, genotype: plot.genotype, line: plot.line, file: plot.file, reason };
      if (!part("every-trait").checked) entry.trait = plot.trait;
      return { words: setAsideWords(entry), edit: edit("add", ["set_aside"], entry) };
    }

    part("plot-trait").value = trait ?? traits[0];
    part("plot-trait").onchange = loadPlots;
    part("every-trait").checked = false;
    await loadPlots();
    const hint = message ?? "Your file is not changed.";
    ask({ title: `Set a plot of trial ${trial} aside`, hint, isAboutPlot: true, decisionFor });
  }

  part("plot-trait").replaceChildren(...traits.map((trait) => option(trait)));
  part("decide-back").onclick = () => dialog.close();
  return { reject, setAside };
}
