// A table that can be sorted and searched. A long one shows its first rows until the rest are asked for.

const FIRST_ROWS = 250;
const SEARCH_FROM = 15;
const isNumeric = (column) => ["fixed", "significant", "chance", "small", "p"].includes(column.style);

// `rows` limits it to some rows; `choice.box(row)` gives a tick box to stand before each.
function tableView(table, { rows = range(table.columns[0].values.length), choice = null, tools = [], opensVarieties = false } = {}) {
  const state = { sort: null, descending: false, query: "", all: false, relative: false };
  const columns = table.columns.filter((column) => column.group || rows.some((row) => !isEmpty(column.values[row])));
  const shown = (column) => (state.relative && column.relative) || column;
  const named = columns.filter((column) => column.style === "name");
  const searched = named.length ? named : columns.filter((column) => !isNumeric(column));
  const grid = element("table", { "aria-label": table.title });
  const more = element("p.more", { role: "status" });

  function visibleRows() {
    const matches = (row) => searched.some((column) => column.values[row]?.toLowerCase().includes(state.query));
    const found = state.query ? rows.filter(matches) : [...rows];
    if (!state.sort) return found;
    const { values } = shown(state.sort);
    const order = isNumeric(state.sort) || state.sort.style === "figure" ? (a, b) => a - b : natural;
    return found.sort((i, j) => {
      const [a, b] = [values[i], values[j]];
      return isEmpty(a) || isEmpty(b) ? isEmpty(a) - isEmpty(b) : order(a, b) * (state.descending ? -1 : 1);
    });
  }

  function sortBy(column) {
    state.descending = state.sort === column ? !state.descending : isNumeric(column) && column.heading !== "Rank";
    state.sort = column;
    draw();
    grid.querySelector("[aria-sort] button").focus();
  }

  function draw() {
    const found = visibleRows();
    const listed = state.all ? found : found.slice(0, FIRST_ROWS);
    const view = columns.map(shown);
    const sorted = state.descending ? "descending" : "ascending";
    const headings = columns.map((column, index) =>
      element(`th.${cellClass(view, index)}`, { scope: "col", "aria-sort": state.sort === column && sorted },
        element("button", { onclick: () => sortBy(column), title: "Sort" }, column.heading)));
    const tick = choice && element("th.tick", { scope: "col", "aria-label": "Compare" });
    grid.replaceChildren(
      element("thead", {}, groupRow(view, choice), element("tr", {}, tick, headings)),
      element("tbody", {}, listed.map((row) => bodyRow(table, view, row, choice, opensVarieties))),
      element("tfoot", {}, table.footers.map((label, index) => footerRow(view, label, index, choice))),
    );
    const rest = listed.length < found.length && [
      `The first ${listed.length} of ${counted(found.length)} rows. `,
      element("button", { onclick: () => update({ all: true }) }, "Show all"),
    ];
    const matching = state.query && `${counted(found.length)} of ${counted(rows.length)} rows match “${state.query}”.`;
    more.replaceChildren(...(rest || [matching]));
  }

  function update(change) {
    Object.assign(state, change);
    draw();
  }

  const search = (opensVarieties || rows.length >= SEARCH_FROM) && element("input", {
    type: "search",
    placeholder: named.length ? `Find a ${named[0].heading.toLowerCase()}` : "Search",
    "aria-label": `Search in ${table.title}`,
    oninput: (event) => update({ query: event.target.value.trim().toLowerCase() }),
  });
  const groups = new Set(columns.filter((column) => column.relative).map((column) => `${column.group.split(" ").pop()}s`));
  const relative = groups.size > 0 && element("label", {},
    element("input", { type: "checkbox", onchange: (event) => update({ relative: event.target.checked }) }),
    ` Show ${[...groups].join(" and ")} as % of controls`);
  draw();
  const view = element("div.table", {},
    (search || relative) && element("div.tools", {}, search, relative, tools),
    element("div.scroll", { tabindex: 0, role: "region", "aria-label": table.title }, grid), more, notesList(table.notes));
  view.addEventListener("showall", () => state.all || update({ all: true }));
  return view;
}

function cellClass(columns, index) {
  const column = columns[index];
  const starts = index > 0 && column.group !== columns[index - 1].group;
  const kind = isNumeric(column) || column.style === "figure" ? "number" : `is-${column.style}`;
  return [kind, column.strong && "strong", starts && "starts"].filter(Boolean).join(".");
}

function groupRow(columns, choice) {
  if (!columns.some((column) => column.group)) return null;
  const cells = choice ? [element("td.tick")] : [];
  columns.forEach((column, index) => {
    if (index > 0 && column.group === columns[index - 1].group) cells.at(-1).colSpan += 1;
    else cells.push(column.group ? element("th.starts", { scope: "colgroup" }, column.group) : element("td"));
  });
  return element("tr.groups", {}, cells);
}

function bodyRow(table, columns, row, choice, opensVarieties) {
  const marks = [...(table.marks[row] ?? "")];
  const cells = columns.map((column, index) => {
    const value = column.values[row];
    const kind = cellClass(columns, index);
    if (isEmpty(value)) return element(`td.absent.${kind}`, {}, column.absent);
    if (column.style === "status") return element(`td.${kind}`, {}, statusBadge(value));
    if (column.style === "trial") return element(`td.${kind}`, {}, element("button.link", { "data-trial": value }, value));
    if (column.style !== "name") return element(`td.${kind}`, {}, formatted(column, value));
    const signs = marks.map((sign) => element(sign === "C" ? "span.mark.control" : "span.mark", {}, sign));
    const name = element("bdi", {}, value);
    return element(`th.${kind}`, { scope: "row" }, opensVarieties ? element("button.link", { "data-variety": value }, name) : name, signs);
  });
  const tick = choice && element("td.tick", {}, choice.box(row));
  return element(marks.includes("C") ? "tr.control" : "tr", {}, tick, cells);
}

function footerRow(columns, label, footer, choice) {
  const span = columns.findIndex((column) => column.style === "name") + 1;
  const written = (column) => formatted({ ...column, decimals: Math.max(column.decimals, column.footer_decimals) }, column.footer[footer]);
  const cells = columns.map((column, index) => element(`td.${cellClass(columns, index)}`, {}, written(column)));
  return element("tr", {}, choice && element("td.tick"), element("th", { scope: "row", colspan: span }, label), cells.slice(span));
}
