// Making elements. Text only ever enters the page as text nodes.

function element(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes);
  for (const [key, value] of Object.entries(properties)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value !== false && !isEmpty(value)) node.setAttribute(key, value);
  }
  for (const child of children.flat(Infinity)) if (child || child === 0) node.append(child);
  return node;
}

const STATUSES = {
  ok: { sign: "✓", word: "Used" },
  warning: { sign: "!", word: "Warning" },
  excluded: { sign: "✕", word: "Excluded" },
};

function statusBadge(status, words = STATUSES[status].word) {
  return element(`span.status.${status}`, {}, element("b", { "aria-hidden": "true" }, STATUSES[status].sign), words);
}

// "LSD: least significant difference" gets its first word in bold.
function notesList(notes) {
  const items = notes.map((note) => {
    const [, term, rest] = note.match(/^([^:.]{1,25}:)( .*)$/s) ?? [];
    return element("li", {}, term ? [element("b", {}, term), rest] : note);
  });
  return items.length > 0 && element(items.length > 4 ? "ul.notes.many" : "ul.notes", {}, items);
}
