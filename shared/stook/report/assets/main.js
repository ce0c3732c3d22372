// The frame of the page: the choice of analysis, the tabs, a variety's own page, and printing.

const PRINTED_WIDTH = 700;
const LANDSCAPE = { width: 1030, height: 560 };
const SMALLEST_IN_PORTRAIT = 0.75;
const SMALLEST_FOR_ONE_PAGE = 0.7;
const [header, main] = [document.querySelector("header"), document.querySelector("main")];
let tabs = [];
let current = null;
let shown = null;

const furtherParts = (sections) => Object.entries(sections).filter(([, blocks]) => blocks.length).map(([name, blocks]) => [name, () => blockViews(blocks)]);

function ofAnalysis(analysis) {
  const list = () => [...blockViews(analysis.cautions), ...listView(analysis), ...blockViews([...analysis.after_list, ...REPORT.overview])];
  const parts = [["Variety list", list], ["Trials", () => trialsView(analysis)], ...furtherParts(analysis.sections)];
  return { title: analysis.list.title, lead: analysis.list.lead, group: analysis.group, cautions: analysis.cautions, warnings: analysis.warnings, parts };
}

function ofSeason(season) {
  const table = () => [...blockViews(season.cautions), ...seasonView(season)];
  const parts = [["Varieties by traits", table], ...furtherParts(season.sections)];
  return { title: season.table.title, lead: season.table.lead, group: season.group, cautions: season.cautions, parts, printsOneTab: true };
}

const VIEWS = [...REPORT.seasons.map(ofSeason), ...REPORT.analyses.map(ofAnalysis)];

function show(view) {
  shown = view;
  tabs = view.parts.map(([name, build], index) => {
    const warnings = name === "Notes" && view.warnings > 0;
    const button = element("button", { role: "tab", id: `tab-${index}`, "aria-controls": `part-${index}`, onclick: () => showTab(name) },
      name, warnings && element("span.count", {}, `${counted(view.warnings)} warning${view.warnings > 1 ? "s" : ""}`));
    const section = element("section", { role: "tabpanel", id: `part-${index}`, "aria-labelledby": `tab-${index}` });
    return { name, build, button, section };
  });
  header.querySelector("h1").textContent = view.title;
  header.querySelector(".lead").textContent = view.lead;
  header.querySelector("nav").replaceChildren(...tabs.map((tab) => tab.button));
  main.replaceChildren(...tabs.map((tab) => tab.section));
  main.classList.toggle("one-tab", Boolean(view.printsOneTab));
  showTab(tabs.some((tab) => tab.name === current) ? current : tabs[0].name);
}

function showVariety(name) {
  const from = shown;
  function goBack() {
    show(from);
    [...main.querySelectorAll("[data-variety]")].find((button) => button.dataset.variety === name)?.focus();
  }
  const back = element("button.back.link", { onclick: goBack }, `← Back to ${from.title}`);
  const page = () => [back, ...blockViews(from.cautions), ...varietyView(REPORT.varieties[from.group], name)];
  show({ title: name, lead: from.lead, group: from.group, parts: [["Variety", page]], printsOneTab: true });
  scrollTo(0, 0);
  back.focus();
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

// Paper gets every part of an analysis and every row, with wide tables shrunk to fit.
function preparePrint() {
  if (!shown.printsOneTab) tabs.forEach(reveal);
  for (const view of main.querySelectorAll(".table")) view.dispatchEvent(new Event("showall"));
  drawFigures();
  main.classList.add("measuring");
  const tables = [...main.querySelectorAll(".table table")];
  const sizes = tables.map((table) => ({ width: table.offsetWidth, height: table.offsetHeight }));
  main.classList.remove("measuring");
  document.body.classList.remove("landscape");
  tables.forEach((table, index) => table.style.setProperty("--fit", fitOf(table, sizes[index])));
}

// A table of many traits turns the paper, and then shrinks a little more if that keeps it to one page.
function fitOf(table, { width, height }) {
  const inPortrait = Math.min(1, PRINTED_WIDTH / width);
  if (!table.closest(".season") || inPortrait >= SMALLEST_IN_PORTRAIT) return inPortrait;
  document.body.classList.add("landscape");
  const across = Math.min(1, LANDSCAPE.width / width);
  const onOnePage = Math.min(across, LANDSCAPE.height / height);
  return onOnePage >= SMALLEST_FOR_ONE_PAGE ? onOnePage : across;
}

const chooser = VIEWS.length > 1 && element("label", {}, `Choose among ${REPORT.analyses.length} analyses `,
  element("select", { onchange: (event) => show(VIEWS[event.target.selectedIndex]) }, VIEWS.map((view) => element("option", {}, view.title))));
header.append(
  element("div.tools", {}, chooser, element("button", { onclick: () => print() }, "Print")),
  element("p.kicker", {}, "Variety trial results"), element("h1"), element("p.lead"),
  element("nav", { role: "tablist", "aria-label": "Parts of the report", onkeydown: stepTab }));
main.addEventListener("click", (event) => {
  const button = event.target.closest("[data-variety]");
  if (button) showVariety(button.dataset.variety);
});
show(VIEWS[0]);
addEventListener("load", drawFigures);
addEventListener("beforeprint", preparePrint);
addEventListener("afterprint", () => showTab(current));
