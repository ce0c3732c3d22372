// The overview of the trials, and the one that is open.

function records(table, trial) {
  return rowsWith(table.trial, trial).map((row) => Object.fromEntries(Object.entries(table).map(([name, values]) => [name, values[row]])));
}

function trialsView(analysis) {
  const { about } = analysis.trials;
  const worstFirst = ["excluded", "warning", "ok"];
  const panel = element("div.trial", { tabindex: -1, role: "region", "aria-label": "The open trial" });
  const words = { ok: "used without a warning", warning: "used with a warning", excluded: "excluded" };
  const tally = Object.entries(words).map(([status, word]) => statusBadge(status, `${counted(rowsWith(about.status, status).length)} ${word}`));
  const tiles = about.trial.map((trial, row) => {
    const { sign, word } = STATUSES[about.status[row]];
    const properties = { "data-trial": trial, title: about.reason[row], "aria-label": `${trial}: ${word}`, "aria-pressed": "false" };
    return element(`button.tile.${about.status[row]}`, properties, element("b", {}, sign), trial);
  });

  function open(row) {
    panel.replaceChildren();
    tiles.forEach((tile, index) => tile.setAttribute("aria-pressed", index === row));
    if (row < 0) return;
    const close = element("button.close", { onclick: () => (open(-1), tiles[row].focus()) }, "Close");
    panel.append(close, ...trialView(analysis.trials, row));
    drawFigures();
    panel.focus({ preventScroll: true });
    panel.scrollIntoView();
  }

  function onclick(event) {
    const button = event.target.closest("[data-trial]");
    if (button) open(about.trial.indexOf(button.dataset.trial));
  }

  return [element("div", { onclick },
    element("p.tally", {}, tally, element("span.hint", {}, "Choose a trial to see its field, residuals and models.")),
    element("div.tiles", {}, worstFirst.flatMap((status) => pick(tiles, rowsWith(about.status, status)))),
    panel, blockViews(analysis.trial_blocks))];
}

function trialView({ about, overview, tables, plots, variogram, decimals }, row) {
  const trial = about.trial[row];
  const facts = overview.columns.slice(2).filter((column) => !isEmpty(column.values[row])).map((column) =>
    element("div", {}, element("dt", {}, column.heading), element("dd", {}, formatted(column, column.values[row]))));
  const own = tables.map(([trials, table]) => [table, rowsWith(trials, trial)]).filter(([, rows]) => rows.length);
  return [
    element("h3", {}, `Trial ${trial} `, statusBadge(about.status[row])),
    about.reason[row] && element("p.alert", {}, about.reason[row]),
    about.unconverged[row] && element("p.alert", {}, "The fit of this trial did not converge. Treat its figures as provisional."),
    element("dl.facts", {}, facts),
    !about.shown[row] && element("p.aside", {},
      `This page holds at most ${counted(REPORT.limits.plots)} plots, and those of this trial are not among them. `,
      "They are in plots.csv; a run of fewer traits or years will draw them."),
    trialFigures(records(plots, trial), records(variogram, trial), about.positions[row], decimals),
    ...own.map(([table, rows]) => tableBlock(table, { rows })),
  ].filter(Boolean);
}
