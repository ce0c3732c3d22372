// One analysis: its progress, and then its results.

import { Refusal, address, call, get, post } from "./api.js";
import { showChanges } from "./changes.js";
import { element, onClick, paragraph, saveText, table } from "./dom.js";
import { draftFrom } from "./draft.js";
import { showSignOff } from "./sign_off.js";
import { hasEnded, watch } from "./watch.js";
import { listing, moment, runCommand, titleOf, whole } from "./words.js";

const REPORT = "report.html";
const WORKBOOK = "results.xlsx";
const STAGES = {
  markers: "Reading the markers",
  stage1: "Fitting each trial",
  stage2: "Combining the trials",
  stage3: "Combining them further",
  single: "Fitting all plots at once",
  series: "Studying the series",
  cv: "Cross-validating",
  gwas: "Scanning the markers",
  genomic: "Predicting from the markers",
  results: "Gathering the tables",
  report: "Writing the report and the workbook",
};
const stageName = ({ stage }) => STAGES[stage] ?? stage;
const STAGE_COLUMNS = [
  { heading: "Stage", cell: stageName },
  {
    heading: "Progress",
    cell: (stage) =>
      element("progress", { max: stage.total, value: stage.done, "aria-label": stageName(stage) }),
  },
  {
    heading: "Done",
    cell: ({ done, total }) => `${whole(done)} of ${whole(total)}`,
    isNumber: true,
  },
];

function refitWords(analysis) {
  const fits = analysis.stages.find(({ stage }) => stage === "stage1");
  if (!fits?.reused) return "";
  const anew = `${whole(fits.total - fits.reused)} of ${whole(fits.total)}`;
  return ` Trial fits made anew: ${anew}. The others had not changed, and were reused.`;
}

function statusWords(analysis) {
  if (analysis === null) return "The server does not answer. Nothing is lost; trying again…";
  if (analysis.delay) return `Waiting. ${analysis.delay}`;
  return {
    queued: "Waiting for a worker…",
    running: "Running…",
    succeeded: `Done.${refitWords(analysis)}`,
    failed: "The analysis failed. To mend its files or choices, start from this one.",
    cancelled: "The analysis was cancelled.",
  }[analysis.state];
}

function showProgress({ part, setTitle }, analysis) {
  const words = statusWords(analysis);
  // A screen reader would read the same words out again.
  if (part("status").textContent !== words) part("status").textContent = words;
  if (analysis === null) return;
  setTitle(titleOf(analysis));
  part("about").textContent =
    `Started ${moment(analysis.created)}, from ${listing(analysis.plots)}`;
  part("progress").hidden = hasEnded(analysis);
  const { stages, running, fits } = analysis;
  part("stages").replaceChildren(stages.length ? table("", STAGE_COLUMNS, stages) : "");
  part("running").textContent = running.length ? `Now: ${running.slice(0, 4).join("; ")}` : "";
  part("fits").replaceChildren(...fits.slice(0, 4).map((fit) => paragraph(fit, "hint")));
  part("failure").hidden = analysis.failure === null;
  part("failure").textContent = analysis.failure?.message ?? "";
}

function showResults({ part }, analysis) {
  const file = (name) => address(["analyses", analysis.id, "files", name]);
  const hasReport = analysis.files.includes(REPORT);
  part("workbook").href = file(WORKBOOK);
  part("workbook").hidden = !analysis.files.includes(WORKBOOK);
  part("everything").href = address(["analyses", analysis.id, "results.zip"]);
  part("open-report").href = file(REPORT);
  part("open-report").hidden = !hasReport;
  const sandbox = "allow-scripts allow-modals allow-downloads";
  part("results").hidden = false;
  part("report").append(
    hasReport
      ? element("iframe", { title: "The report", sandbox, src: file(REPORT) })
      : paragraph("Only tables were asked for. Start from this analysis to get its report.", "box"),
  );
}

async function showRequest({ part }, id) {
  const submission = await get(["analyses", id, "request"]);
  part("plan").textContent = submission.plan_text || "# Every choice was left to Stook.";
  part("command").textContent = runCommand(submission.plots);
  onClick(part("download-plan"), () => saveText("plan.toml", submission.plan_text));
  onClick(part("start-from"), async () => {
    if (!part("rerun").hidden) throw new Refusal("Run again with your decisions, or undo them.");
    const { state } = await get(["analyses", id]);
    // One without results cannot be compared with, but the one that it revised can.
    draftFrom(submission, state === "succeeded" ? id : submission.previous_id);
    location.hash = "#/files";
  });
  part("request").hidden = false;
  return submission;
}

export async function showAnalysis(screen, id) {
  const { part } = screen;
  onClick(part("cancel"), () => post(["analyses", id, "cancel"]));
  onClick(part("delete"), async () => {
    if (!confirm("Delete this analysis and its results? That cannot be undone.")) return;
    await call("DELETE", address(["analyses", id]));
    location.hash = "#/";
  });
  const watching = watch(id, screen.signal, (latest) => showProgress(screen, latest));
  const [analysis, submission] = await Promise.all([watching, showRequest(screen, id)]);
  if (analysis.state !== "succeeded") return;
  showResults(screen, analysis);
  await Promise.all([showChanges(screen, analysis), showSignOff(screen, analysis, submission)]);
}
