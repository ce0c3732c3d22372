// The frame of the page: the choice of analysis, the tabs, and printing.

const PRINTED_WIDTH = 700;
const [header, main] = [document.querySelector("header"), document.querySelector("main")];
let tabs = [];
let current = "Variety list";

function partsOf(analysis) {
  const list = () => [...blockViews(analysis.cautions), ...listView(analysis), ...blockViews([...analysis.after_list, ...REPORT.overview])];
  const others = Object.entries(analysis.sections).filter(([, blocks]) => blocks.length);
  return [["Variety list", list], ["Trials", () => trialsView(analysis)], ...others.map(([name, blocks]) => [name, () => blockViews(blocks)])];
}

function showAnalysis(analysis) {
  tabs = partsOf(analysis).map(([name, build], index) => {
    const warnings = name === "Notes" && analysis.warnings > 0;
    const button = element("button", { role: "tab", id: `tab-${index}`, "aria-controls": `part-${index}`, onclick: () => showTab(name) },
      name, warnings && element("span.count", {}, `${counted(analysis.warnings)} warning${analysis.warnings > 1 ? "s" : ""}`));
    const section = element("section", { role: "tabpanel", id: `part-${index}`, "aria-labelledby": `tab-${index}` });
    return { name, build, button, section };
  });
  header.querySelector("h1").textContent = analysis.list.title;
  header.querySelector(".lead").textContent = analysis.list.lead;
  header.querySelector("nav").replaceChildren(...tabs.map((tab) => tab.button));
  main.replaceChildren(...tabs.map((tab) => tab.section));
  showTab(tabs.some((tab) => tab.name === current) ? current : tabs[0].name);
}

function reveal(tab) {
  tab.section.hidden = false;
  if (!tab.section.firstChild) tab.section.append(element("h2", {}, tab.name), ...tab.build());
}

function showTab(name) {
  current = name;
  for (const tab of tabs) {
    tab.button.setAttribute("aria-selected", tab.name === name);
    tab.button.tabIndex = tab.name === name ? 0 : -1;
    if (tab.name === name) reveal(tab);
    else tab.section.hidden = true;
  }
  drawFigures();
}

function stepTab(event) {
  const at = tabs.findIndex((tab) => tab.name === current);
  const next = { ArrowLeft: at - 1, ArrowRight: (at + 1) % tabs.length, Home: 0, End: -1 }[event.key];
  if (next === undefined) return;
  event.preventDefault();
  showTab(tabs.at(next).name);
  tabs.at(next).button.focus();
}

// Paper gets every part of the analysis and every row, with wide tables shrunk to fit.
function preparePrint() {
  tabs.forEach(reveal);
  for (const view of main.querySelectorAll(".table")) view.dispatchEvent(new Event("showall"));
  drawFigures();
  main.classList.add("measuring");
  const tables = [...main.querySelectorAll(".table table")];
  const widths = tables.map((table) => table.offsetWidth);
  tables.forEach((table, index) => table.style.setProperty("--fit", Math.min(1, PRINTED_WIDTH / widths[index])));
  main.classList.remove("measuring");
}

const chooser = REPORT.analyses.length > 1 && element("label", {}, `Choose among ${REPORT.analyses.length} analyses `,
  element("select", { onchange: (event) => showAnalysis(REPORT.analyses[event.target.selectedIndex]) },
    REPORT.analyses.map((analysis) => element("option", {}, analysis.list.title))));
header.append(
  element("div.tools", {}, chooser, element("button", { onclick: () => print() }, "Print")),
  element("p.kicker", {}, "Variety trial results"), element("h1"), element("p.lead"),
  element("nav", { role: "tablist", "aria-label": "Parts of the report", onkeydown: stepTab }));
showAnalysis(REPORT.analyses[0]);
addEventListener("load", drawFigures);
addEventListener("beforeprint", preparePrint);
addEventListener("afterprint", () => showTab(current));
