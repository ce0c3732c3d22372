// The table of varieties by traits, and the page of one variety.

const UPRIGHT_FROM = 18;

function seasonView(season) {
  const hint = element("span.hint", {}, "Choose a variety for its own page. Click a heading to sort.");
  const view = tableView(season.table, { opensVarieties: true, tools: [hint] });
  view.classList.add("season");
  view.classList.toggle("upright", season.table.columns.length >= UPRIGHT_FROM);
  return [view];
}

function varietyView({ parts, is_whole }, name) {
  const own = parts.map(({ variety, table }) => [table, rowsWith(variety.values, name)]).filter(([, rows]) => rows.length);
  return [
    ...own.map(([table, rows]) => tableBlock(table, { rows })),
    !is_whole && element("p.aside", {}, "This page has no room for all that is known of every variety. means.csv and trial_means.csv have the rest."),
  ].filter(Boolean);
}
