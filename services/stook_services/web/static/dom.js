// Making elements. Text only ever becomes a text node, so no name or label can be markup.

export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) made[name] = value;
    else if (value !== false) made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...children.filter((child) => child !== null));
  return made;
}

export const paragraph = (text, kind = "") => element("p", { class: kind }, text);

export const option = (value, label = value) => element("option", { value }, label);

// `context` tells a screen reader which of several like buttons this is.
export function button(label, context, action) {
  const properties = { type: "button", "aria-label": `${label}: ${context}` };
  const made = element("button", properties, label);
  onClick(made, action);
  return made;
}

// Each column is { heading, cell(row), isNumber }.
export function table(caption, columns, rows) {
  const kind = (column) => (column.isNumber ? "number" : "");
  const heading = (column) => element("th", { scope: "col", class: kind(column) }, column.heading);
  const line = (row) =>
    element(
      "tr",
      {},
      ...columns.map((each) => element("td", { class: kind(each) }, each.cell(row))),
    );
  const whole = element(
    "table",
    {},
    caption ? element("caption", {}, caption) : null,
    element("thead", {}, element("tr", {}, ...columns.map(heading))),
    element("tbody", {}, ...rows.map(line)),
  );
  return element("div", { class: "scroll" }, whole);
}

// A control whose action is under way looks so, and a second press does nothing.
async function once(control, action) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true";
  try {
    await action();
  } finally {
    control.ariaDisabled = null;
  }
}

export function onClick(control, action) {
  control.onclick = () => once(control, action);
}

export function onSubmit(form, action) {
  form.onsubmit = (event) => {
    event.preventDefault();
    return once(event.submitter ?? form, action);
  };
}

export function saveText(name, text) {
  const address = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
