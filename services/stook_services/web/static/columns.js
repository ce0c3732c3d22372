// Each sheet's columns with their first cells, what each is taken for, and corrections to that.

import { element, paragraph, table } from "./dom.js";
import { edit } from "./draft.js";
import { counted } from "./words.js";

// The uses that are no role, with the plan's list that gives each.
const LISTS = { by: ["by"], ignore: ["input", "ignore"] };
const TRAIT = "trait";

const traitName = (column) => column.trait ?? column.header;

function useOf(column, keys, traits) {
  if (keys.input?.ignore?.includes(column.header)) return "ignore";
  if (keys.by?.includes(column.header)) return "by";
  if (column.role) return column.role;
  return traits.includes(traitName(column)) ? TRAIT : "";
}

function undoing({ column, use }) {
  if (use === "" || use === TRAIT) return [];
  return [
    use in LISTS ? edit("remove", LISTS[use], column.header) : edit("unset", ["columns", use]),
  ];
}

function doing({ column, select }) {
  const use = select.value;
  if (use === TRAIT) return [];
  if (use in LISTS) return [edit("add", LISTS[use], column.header)];
  return [edit("set", ["columns", use], column.header)];
}

function traitEdits(changed, traits) {
  const gained = changed.filter(({ select }) => select.value === TRAIT);
  const lost = changed.filter(({ use }) => use === TRAIT);
  // A plan that names one trait has only that, so the others must be named too.
  const named = gained.length ? [...traits, ...gained.map(({ column }) => traitName(column))] : [];
  return [
    ...named.map((name) => edit("add", ["traits"], name)),
    ...lost.map(({ column }) => edit("remove", ["traits"], traitName(column))),
    ...lost.map(({ column }) => edit("unset", ["trait", traitName(column)])),
  ];
}

function readingEdits(fields, input) {
  const changed = fields.filter((field) => field.value !== String(input[field.name] ?? ""));
  return changed.map(({ name, value }) => edit(value ? "set" : "unset", ["input", name], value));
}

// Fill in the form, and return a function that gives the edits for what has been changed in it.
export function columnsForm(part, findings, keys) {
  const traits = findings.contents?.traits.map((trait) => trait.name) ?? keys.traits ?? [];
  const choosers = [];

  function chooser(column) {
    const select = part("column-uses").content.querySelector("select").cloneNode(true);
    const use = useOf(column, keys, traits);
    select.ariaLabel = `Column ${column.header}`;
    select.value = use;
    if (column.is_used) select.options[0].textContent = "Used by the plan";
    choosers.push({ column, use, select });
    return select;
  }

  function sheetBlock(sheet) {
    const firstRows = [...(sheet.columns[0]?.cells.keys() ?? [])];
    // The sheet is turned on its side, so that none of its columns is out of sight.
    const columns = [
      { heading: "Column", cell: (column) => element("b", {}, column.header) },
      { heading: "Taken for", cell: chooser },
      ...firstRows.map((row) => ({ heading: `Row ${row + 1}`, cell: ({ cells }) => cells[row] })),
    ];
    return element(
      "div",
      {},
      element("h3", {}, sheet.name),
      paragraph(`Read as ${sheet.form}; ${counted(sheet.rows, "row")}.`, "hint"),
      table("", columns, sheet.columns),
    );
  }

  part("sheets").replaceChildren(...findings.sheets.map(sheetBlock));
  const unshown = findings.sheet_count - findings.sheets.length;
  if (unshown) part("sheets").append(paragraph(`And ${counted(unshown, "more sheet")}.`));
  if (!findings.sheet_count) part("sheets").append(paragraph("No columns could be read."));
  const input = keys.input ?? {};
  const fields = [...part("reading").querySelectorAll("[name]")];
  for (const field of fields) field.value = input[field.name] ?? "";

  return () => {
    const changed = choosers.filter(({ use, select }) => select.value !== use);
    // All are undone first, so that two columns can swap their roles.
    return [
      ...changed.flatMap(undoing),
      ...changed.flatMap(doing),
      ...traitEdits(changed, traits),
      ...readingEdits(fields, input),
    ];
  };
}
